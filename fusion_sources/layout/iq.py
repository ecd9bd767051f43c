"""Text files with the columns I and Q, as recordings: what was played, and what came back."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

import numpy as np

from fusion_sources.cells import as_text, is_number
from fusion_sources.formats.binary.signals import RECORDED, is_signal, unequal
from fusion_sources.formats.binary.stored import Stored, in_memory
from fusion_sources.formats.grid import Grid, Row, Rows, filled
from fusion_sources.layout.table import Picks
from fusion_sources.layout.tables import CellTable
from fusion_sources.layout.text import text_grid
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally
from fusion_sources.transport.stream import Stream
from protocol.arrays import Array

_PLAYED = "played"
# What programs write for a value that they lack. A dash is also how people write "no unit".
_LACKING = re.compile(r".*nan.*|<?n[./]?a\.?>?|null|#n/a")


def is_recording(path: str) -> bool:
    return is_signal(path) or _is_iq(path)


def iq_signals(stream: Stream, reading: Reading) -> Stored | None:
    """None unless the settings take the file for a recording. It may also be a plain table."""
    target = reading.target if is_recording(reading.target or "") else None
    if not (target or _PLAYED in reading.wanted) or not _is_iq(stream.path):
        return None
    reading.allow("a file of I and Q", "delimiter", "decimal", "encoding")
    notes: list[str] = []
    signals = [_read(stream, reading, notes)]
    if target:
        if not _is_iq(target):
            raise SourceError(f"is a table of I and Q, so its recording {target} must be one too")
        try:
            signals.append(_read(Stream(target), reading, notes))
        except SourceError as error:
            raise SourceError(f"its recording {target}: {error}") from None
        notes += unequal(len(signals[0]), len(signals[1]), target)
    names, length = [_PLAYED, RECORDED][: len(signals)], min(map(len, signals))
    return replace(in_memory(names, [own[:length] for own in signals], notes), unit="frame")


def _is_iq(path: str) -> bool:
    """Other columns, such as a count, may stand beside the two."""
    with suppress(OSError, ValueError):
        if os.path.isfile(path) and not is_signal(path):
            names = {name.lower() for name in text_grid(Stream(path), Reading(target="I")).names}
            return {"i", "q"} <= names and _PLAYED not in names
    return False


def _read(stream: Stream, reading: Reading, notes: list[str]) -> Array:
    """A row without its two numbers keeps its place, as NaN."""
    own = Reading(
        target="I",
        missing=reading.missing,
        delimiter=reading.delimiter,
        decimal=reading.decimal,
        encoding=reading.encoding,
    )
    table = CellTable(grid := text_grid(stream, own), stream, own)
    places = [at for part in "iq" for at, name in enumerate(table.names) if name.lower() == part]
    if len(places) != 2:
        raise SourceError("has no columns I and Q")
    table.survey(places[0], choosing=False)
    blocks = table.values(Picks(places, ["I", "Q"]), Tally(table.label))
    if caption := _last_caption(grid, own):
        notes.append(
            f"the frames of {stream.label} start below line {caption}, which has no number"
        )
    frames = (block.numbers[block.lines > caption] for block in blocks)
    parts = np.concatenate([np.empty((0, 2)), *frames])
    parts[np.isin(parts, own.missing_numbers)] = np.nan
    return np.ascontiguousarray(parts).view(complex)[:, 0]


def _last_caption(grid: Grid, reading: Reading) -> int:
    """The last line of units or the like between the names and the frames, or else 0."""

    def is_no_frame(row: Row) -> bool:
        words = {as_text(cell).strip().casefold() for cell in row} - {""}
        lacking = words & reading.missing_words or any(map(_LACKING.fullmatch, words))
        return not (lacking or any(map(is_number, row)))

    rows = zip(*next(grid.ahead(), Rows([], [])), strict=True)
    above = takewhile(lambda pair: is_no_frame(pair[1]), rows)
    return max((line for line, row in above if filled(row)), default=0)
