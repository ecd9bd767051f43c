"""Tables in text: with a delimiter, or as JSON Lines."""

import re
from collections.abc import Callable, Iterator
from itertools import chain

from sensor_agent.sources.formats import json_lines
from sensor_agent.sources.formats.decoding import Decoder
from sensor_agent.sources.formats.grid import Grid, Rows, from_line
from sensor_agent.sources.formats.splitting import split
from sensor_agent.sources.formats.stream import Stream
from sensor_agent.sources.layout.header import HEAD, Head, Layout, Merit, best_layout
from sensor_agent.sources.reading import Reading
from sensor_agent.sources.source import SourceError

_DELIMITERS = "\t;,| "
# Live JSON may bring this many lines before one has the target.
_PATIENCE = 20

Parser = Callable[[Iterator[list[str]]], Iterator[Rows]]


def text_grid(stream: Stream, reading: Reading) -> Grid:
    """Read no further than it takes to know the layout: a device may send a line a minute."""
    decoder = Decoder(reading.encoding, reading.wanted)
    blocks, head = decoder.lines(stream.chunks()), list[str]()
    found = None
    while found is None:
        more = next(blocks, None)
        head += more or ()
        found = _recognise(head[:HEAD], reading, more is None or len(head) >= HEAD, stream.live)
    layout, parser, delimiter = found

    def rows() -> Iterator[Rows]:
        lines = chain([head], blocks) if stream.live else decoder.lines(stream.chunks())
        return from_line(layout.first, parser(lines))

    def ahead() -> Iterator[Rows]:
        return from_line(layout.first, parser(iter([head]))) if stream.live else rows()

    notes = layout.notes(any(line.strip() for line in head[: layout.top - 1]))
    guessed = decoder.encoding and not decoder.encoding.startswith("utf") and not reading.encoding
    if guessed and not "".join(layout.names).isascii():
        notes.append(f"names are read as {decoder.encoding}; if they look wrong, give --encoding")
    return Grid(names=layout.names, rows=rows, ahead=ahead, delimiter=delimiter, notes=notes)


def _recognise(
    lines: list[str], reading: Reading, final: bool, live: bool
) -> tuple[Layout, Parser, str | None] | None:
    """The layout, how to parse lines, and the delimiter. None asks for more lines."""
    kind = json_lines.kind(lines)
    if kind is dict:
        reading.allow("JSON Lines", "decimal", "encoding")
        records = json_lines.Records(lines, reading)
        ready = final or records.has_target or not live or len(lines) >= _PATIENCE
        return (Layout(Merit(), records.names, 1, 1, True), records.rows, None) if ready else None
    heads: dict[str | None, Head]
    if kind is list:
        reading.allow("JSON Lines", "decimal", "encoding", "header")
        heads = {None: Head(next(json_lines.lists(iter([lines]))), reading)}
    else:
        reading.allow("a text table", "delimiter", "decimal", "encoding", "header")
        heads = {
            delimiter: Head(Rows.plus(*split([lines], delimiter)), reading, delimiter)
            for delimiter in _delimiters(lines, reading)
        }
    if (found := best_layout(heads, reading)) is None:
        if final:
            raise _no_table(lines, reading)
        return None
    delimiter, layout = found
    if not (final or layout.sure):
        return None
    parser: Parser = json_lines.lists if delimiter is None else lambda b: split(b, delimiter)
    return layout.checked(), parser, delimiter


def _delimiters(lines: list[str], reading: Reading) -> str:
    declared = re.fullmatch(r'"?sep=([^"])"?', lines[0]) if lines else None
    if given := reading.delimiter or (declared and declared[1]):
        return given
    text = "".join(lines).replace("\t", "\t ")
    return "".join(delimiter for delimiter in _DELIMITERS if delimiter in text) or ","


def _no_table(lines: list[str], reading: Reading) -> SourceError:
    if not any(line.strip() for line in lines):
        return SourceError("is empty")
    if reading.header:
        return SourceError(f"has no line {reading.header} among its first {HEAD}: check --header")
    start = next(line for line in lines if line.strip())
    return SourceError(
        f"has no usable row: no column {reading.anchor!r} and no numbers were found in what "
        f"begins {start[:60]!r}. If it is a table, give its --delimiter or --encoding"
    )
