"""Finding the table in text: with a delimiter, as JSON Lines, or in labelled lines."""

import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

from fusion_sources.cells import either, quantity, state
from fusion_sources.flags import flag
from fusion_sources.formats import json_lines
from fusion_sources.formats.decoding import Decoder
from fusion_sources.formats.endings import without_cut_line
from fusion_sources.formats.grid import HEAD, Grid, Record, Rows, from_line
from fusion_sources.formats.labelled import alternating, labelled
from fusion_sources.formats.records import Records
from fusion_sources.formats.series import SeriesNames, first_of_each
from fusion_sources.formats.splitting import split
from fusion_sources.formats.wrapping import common_tag, unwrapped, without_noise
from fusion_sources.layout.header import PATIENCE, Head, Layout, Merit, best_layout
from fusion_sources.layout.two_lines import with_two_lines
from fusion_sources.names import first_named, is_position
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally
from fusion_sources.transport.stream import Stream

_DELIMITERS = "\t;,| "
# A file with long lines is judged on fewer of them: once it has given this many characters.
_ENOUGH = 2**17

Parser = Callable[[Iterator[list[str]]], Iterator[Rows]]
Lines = Callable[[], Iterator[list[str]]]


class _Form(NamedTuple):
    layout: Layout
    parser: Parser
    delimiter: str | None = None
    beside: Collection[int] = ()
    note: str = ""


def text_grid(stream: Stream, reading: Reading) -> Grid:
    """Read no further than it takes to know the layout: a device may send a line a minute."""
    decoder = Decoder(reading.encoding, [*reading.wanted, *reading.anchors])
    blocks, head = decoder.lines(stream.chunks()), list[str]()
    found, whole = None, None if stream.live else lambda: decoder.lines(stream.chunks())
    while found is None:
        more = next(blocks, None)
        head += more or ()
        final = more is None or len(head) >= HEAD
        if final or stream.live or sum(map(len, head)) > _ENOUGH:
            found = _recognise(head[:HEAD], reading, final, whole)
    layout, parser, delimiter, beside, note = found

    def rows(tally: Tally) -> Iterator[Rows]:
        layout.count_lost(tally)
        lines = chain([head], blocks) if stream.live else decoder.lines(stream.chunks())
        return from_line(layout.first, parser(without_cut_line(lines, delimiter, tally)))

    def ahead() -> Iterator[Rows]:
        lines = iter([head]) if stream.live else decoder.lines(stream.chunks())
        return from_line(layout.first, parser(lines))

    notes = layout.notes(any(line.strip() for line in head[: layout.top - 1]))
    notes += [note] if note else []
    guessed = decoder.encoding and not decoder.encoding.startswith("utf") and not reading.encoding
    if guessed and not "".join(layout.names).isascii():
        notes.append(
            f"names are read as {decoder.encoding}; if they look wrong, give {flag('encoding')}"
        )
    return Grid(
        names=layout.names,
        rows=rows,
        ahead=ahead,
        above=layout.above,
        beside=beside,
        delimiter=delimiter,
        notes=notes,
    )


def _recognise(
    lines: list[str], reading: Reading, final: bool, whole: Lines | None
) -> _Form | None:
    """None asks for more lines. A source that is not live can be read as a `whole`."""
    kind, choosing = json_lines.kind(lines), reading.columns is None
    impatient = final or len(lines) >= PATIENCE
    if kind is dict:
        reading.allow("JSON Lines", "decimal", "encoding")
        records = Records(lines, json_lines.record, "JSON", choosing)
        return _keyed(records, records.rows) if impatient or _suffice(records, reading) else None
    table = _tabular(lines, reading, kind is list)
    measured = partial(_measured, reading.anchors)
    headed = table and _is_headed(table) and not measured(lines[table.layout.top - 1])
    if not (kind or headed or reading.delimiter or reading.header is not None):
        records = Records(lines, measured, "labelled", choosing)
        if _are_labelled(lines, records, reading, live=whole is None):
            return _labelled(lines, records, reading, impatient, whole)
    if table is None and final:
        raise _no_table(lines, reading)
    if table is None or not (final or table.layout.sure):
        return None
    return table._replace(layout=table.layout.checked())


def _labelled(
    lines: list[str], records: Records, reading: Reading, impatient: bool, whole: Lines | None
) -> _Form | None:
    reading.allow("labelled lines", "decimal", "encoding")
    note = ""
    if any(record.tags for record in records.head):
        measured, series = partial(_measured, reading.anchors), SeriesNames(reading)
        if whole and reading.timing.time:
            lines = [*lines, *first_of_each(whole())]
        note = series.survey(filter(None, map(measured, lines)))
        parse = partial(series.in_file, measured)
        records = Records(lines, parse, "labelled", reading.columns is None)
    if len(cycle := records.cycle()) > 1 and not reading.timing.time:
        note = f"a sample is taken to run from the line of {cycle[0]} to that of {cycle[-1]}"
        return _keyed(records, records.stacked_rows)._replace(note=note)
    complete = bool(records.head) and (len(records.head[-1].values) > 1 or cycle)
    ready = impatient or (complete and _suffice(records, reading))
    return _keyed(records, records.rows)._replace(note=note) if ready else None


def _keyed(records: Records, parser: Parser) -> _Form:
    return _Form(Layout(Merit(), records.names, 1, 1, True), parser, beside=records.beside)


def _suffice(records: Records, reading: Reading) -> bool:
    """Whether the keys so far are all that was asked for."""

    def has(*names: str) -> bool:
        found = first_named(names, records.names, whole=False) is not None
        return found or (is_position(names[0]) and len(records.head) > 1)

    return has(*reading.anchors) and (bool(reading.timing.join) or all(map(has, reading.wanted)))


def _measured(anchors: list[str], line: str) -> Record | None:
    """A line such as `Error: no sensor` has a label too, but measures nothing."""
    record = labelled(line)
    # A table's row may alternate too, so only a name that was asked for makes it labelled.
    if record is None and (found := alternating(line)):
        named = first_named(anchors, [key for key, _ in found.values], whole=True) is not None
        return found if named else None
    for _, cell in record.values if record else ():
        if either(cell) is not None or state(cell) is not None or quantity(cell):
            return record
    return None


def _are_labelled(lines: list[str], records: Records, reading: Reading, live: bool) -> bool:
    """Settings above a table are labelled too, but few of them, and each once."""
    data = [line for line in lines if re.search(r"\d", line)]
    if not records.head or not data:
        return False
    keys = [key for record in records.head for key, _ in record.values]
    named = first_named(reading.anchors, records.names, whole=False) is not None
    repeated = 2 * len({*keys}) <= len(keys)
    last = _measured(reading.anchors, data[-1]) is not None
    most = 2 * len(records.head) > len(data)
    return (named and (repeated or (last and (live or most)))) or (most and repeated)


def _tabular(lines: list[str], reading: Reading, in_json: bool) -> _Form | None:
    if in_json:
        reading.allow("JSON Lines", "decimal", "encoding", "header")
        head = Head(next(json_lines.lists(iter([lines]))), reading)
        best = best_layout({None: head}, reading)
        return _Form(best[1], json_lines.lists) if best else None
    reading.allow("a text table", "delimiter", "decimal", "encoding", "header")
    lines = [without_noise(line, reading.wanted) for line in lines]
    plain, numbers = _delimited(lines, reading, None)
    unwrap = partial(unwrapped, tag=common_tag(lines))
    changed = [line.strip(" ") != unwrap(line) for line in lines if line.strip()]
    if 2 * sum(changed) <= len(changed) and changed[-1:] != [True]:
        return plain
    # A first cell may look like a prefix, so it goes only if that brings numbers or names to light.
    bare, more = _delimited([*map(unwrap, lines)], reading, unwrap)
    return bare if (_is_headed(bare), more) > (_is_headed(plain), numbers) else plain


def _delimited(
    lines: list[str], reading: Reading, unwrap: Callable[[str], str] | None
) -> tuple[_Form | None, int]:
    """The best way to split these lines, and how many numbers a row then usually has."""
    heads = {
        delimiter: Head(Rows.plus(*split([lines], delimiter)), reading, delimiter)
        for delimiter in _delimiters(lines, reading)
    }
    if (found := best_layout(heads, reading)) is None:
        return None, 0
    delimiter, layout = found
    layout = with_two_lines(layout, lines, delimiter, reading)
    form = _Form(layout, partial(_split, unwrap, delimiter), delimiter)
    return form, heads[delimiter].usual_numbers(layout)


def _is_headed(form: _Form | None) -> bool:
    return form is not None and form.layout.merit.has_anchor and form.layout.merit.numbers > 0


def _split(
    unwrap: Callable[[str], str] | None, delimiter: str, blocks: Iterator[list[str]]
) -> Iterator[Rows]:
    return split(([*map(unwrap, lines)] for lines in blocks) if unwrap else blocks, delimiter)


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
        return SourceError(
            f"has no line {reading.header} among its first {HEAD}: check {flag('header')}"
        )
    start = next(line for line in lines if line.strip())
    return SourceError(
        f"has no usable row: no column {reading.anchors[0]!r} and no numbers were found in what "
        f"begins {start[:60]!r}. If it is a table, give its {flag('delimiter')} or "
        f"{flag('encoding')}"
    )
