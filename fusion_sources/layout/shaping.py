"""Setting aside the rows of a table that are not samples."""

import logging
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fusion_sources.cells import as_text, either, is_blank, is_comment, is_number, is_word, state
from fusion_sources.formats.grid import Grid, Row, Rows, filled, spellings
from fusion_sources.formats.wrapping import without_noise
from fusion_sources.layout.settings import Settings
from fusion_sources.names import folded
from fusion_sources.tally import Tally, listed

log = logging.getLogger(__name__)

_SUMMARY = re.compile(
    r"\s*((grand |sub)?totals?|sum|summe|gesamt|somme|average|avg|mean|合计|合計|итого"
    r"|m(in|ax)(imum|\.)?|median|variance|st(an)?d(ard)?\.? ?(dev(iation|\.)?)?)\s*:?\s*",
    re.IGNORECASE,
)
_LONGEST_FOOTER = 10
_NO_NUMBER = re.compile(r"\n *[^-+.\d \n]")


def without_totals(blocks: Iterator[Rows], tally: Tally) -> Iterator[Rows]:
    """Hold a row labelled Total back: it is a sample only if ordinary rows follow."""
    held = Rows([], [])
    for block in blocks:
        block = held.plus(block)
        end = len(block.lines)
        for index in reversed(range(len(block.lines))):
            if _is_summary(block.cells[index]):
                end = index
            elif any(map(is_number, block.cells[index])):
                break
        if sum(map(_is_summary, block.cells[end:])) > _LONGEST_FOOTER:
            end = len(block.lines)
        held = block.part(end)
        yield block.part(0, end)
    totals = [line for line, row in zip(*held, strict=True) if filled(row)]
    tally.skip("of totals below the table", totals)


def _is_summary(row: Row) -> bool:
    label = next((cell for cell in row if isinstance(cell, str) and _is_label(cell)), "")
    return bool(_SUMMARY.fullmatch(label))


def _is_label(cell: str) -> bool:
    return not is_number(cell) and not is_blank(cell)


class Shaped(NamedTuple):
    rows: Rows  # those that are steps in time
    gaps: list[int]  # the indices of those that hold no sample
    fault: str = ""  # why nothing after them can be read


class Shaper:
    """Gives every row the table's columns. One that cannot have them becomes a gap in time."""

    def __init__(
        self,
        grid: Grid,
        anchor: int,
        needed: Sequence[int],
        numeric: Sequence[int],
        settings: Settings,
        tally: Tally,
    ) -> None:
        self._grid, self._keys = grid, [folded(name) for name in grid.names]
        self._anchor, self._needed, self._numeric = anchor, needed, {*needed, *numeric}
        self._settings, self._tally = settings, tally
        self._gap: Row = [""] * len(grid.names)
        self._begun = False
        self._below_names = False  # no sample has come since the names were repeated
        self._captions: set[tuple[str, ...]] = set()  # rows of words, such as units, seen so far
        self._warned = False
        # Under the latest header: how many fields a row has at most and at least, and where each
        # of the table's columns stands, if they have moved.
        self._width, self._least = len(grid.names), max(self._numeric) + 1
        self._places: list[int | None] | None = None

    @property
    def moved(self) -> bool:
        """Whether the latest header has the columns in other places than the first."""
        return self._places is not None

    def shape(self, block: Rows) -> Shaped:
        if self._is_regular(block.cells):
            self._begun, self._below_names = True, False
            return Shaped(block, [])
        lines, rows, gaps = list[int](), list[Row](), list[int]()
        for line, row in zip(*block, strict=True):
            # Only in a table of one column is a blank line a missing value.
            if len(row) <= 1 < self._width and not filled(row):
                continue
            if row and (reason := self._reason(line, row)) is None:
                fault = f"{self._grid.unit} {line} starts a table with other columns"
                return Shaped(Rows(lines, rows), gaps, f"{fault}: give each table a file")
            if row and reason:
                self._tally.skip(reason, [line], example=as_text(row[0]) if len(row) == 1 else "")
                # A sample that was commented out leaves a gap. A remark does not.
                if is_comment(row[0]) and not (len(row) == self._width and is_number(row[-1])):
                    continue
                gaps.append(len(rows))
                row = self._gap
            elif self._places:
                row = [row[at] if at is not None and at < len(row) else "" for at in self._places]
            if any(map(is_number, row)):
                self._begun, self._below_names = True, False
            else:
                self._notice_caption(line, row, self._needed)
            lines.append(line)
            rows.append(row if len(row) == len(self._gap) else [*row, *self._gap][: len(self._gap)])
        return Shaped(Rows(lines, rows), gaps)

    def _notice_caption(self, line: int, row: Row, columns: Sequence[int]) -> None:
        """Words in place of every value may be the names or the units of another table."""
        words = tuple(as_text(row[index]).strip() for index in columns if index < len(row))
        if self._warned or any(either(w) is not None or state(w) is not None for w in words):
            return
        if not self._begun:
            self._captions.add(words)
        # A device that fails says the same in every column.
        elif words not in self._captions and (self._below_names or len({*words}) > 1):
            self._warned = True
            log.warning(
                "%s: %s %d has %s in place of values, and the rows below are read like those "
                "above: if names or units change there, give each table a file",
                *(self._tally.label, self._grid.unit, line, listed([*map(repr, words)], 4)),
            )

    def _is_regular(self, rows: Sequence[Row]) -> bool:
        """A quick look at a whole block, for anything that may be no sample."""
        if self._places or {*map(len, rows)} != {self._width}:
            return False
        firsts = [row[0] for row in rows if isinstance(row[0], str)]
        starts = "".join(firsts)
        if "#" in starts or "//" in starts or not self._settings.labels.isdisjoint(firsts):
            return False
        if self._settings.any_word and _NO_NUMBER.search("\n".join(["", *firsts])):
            return False
        anchors = [cell for row in rows if isinstance(cell := row[self._anchor], str)]
        return not _NO_NUMBER.search("\n".join(["", *anchors]))

    def _reason(self, line: int, row: Row) -> str | None:
        """Why the row is no sample, if it is none. None if the table ends here."""
        if row[0] in self._settings:
            return "of settings"
        for keys in self._as_header(row):
            if self._adopt(line, keys):
                self._below_names = True
                return "repeating the names"
            if self._begun and not is_comment(row[0]) and not any(map(is_number, row)):
                return None
        if is_comment(row[0]):
            return "commented out"
        # A header that has lost the anchor's name still has others of the table's.
        worded = self._begun and not self._below_names and self._is_worded(row)
        if worded and any(
            folded(as_text(c)) == key != "" for c, key in zip(row, self._keys, strict=False)
        ):
            return None
        if len(row) < self._least and filled(row):
            return "with too few fields"
        if 0 not in self._needed and self._settings.marks(row[0], self._below_names):
            if not self._below_names and self._is_worded(row):
                self._notice_caption(line, row, range(filled(row)))
            return "of settings"
        if len(row) > self._width:
            # A number in a last column that has none elsewhere was pushed there.
            pushed = self._least < self._width and is_number(row[self._width - 1])
            if pushed or filled(row) > self._width:
                return "with too many fields"
        return ""

    def _is_worded(self, row: Row) -> bool:
        """Whether it has a word for each column in use, as a header does, and no number."""
        if self._grid.above is None or filled(row) < max(2, self._least):
            return False
        cells = [row[index] for index in self._numeric if index < len(row)]
        return not any(map(is_number, row)) and all(is_word(c) for c in cells if not is_blank(c))

    def _as_header(self, row: Row) -> list[list[str]]:
        """The ways to take the row as names, among which the anchor's is."""
        at = self._places[self._anchor] if self._places else self._anchor
        key = self._keys[self._anchor]
        if (
            self._grid.above is None
            or not key
            or (len(row) == self._width and is_number(row[at or 0]))
        ):
            return []
        if key not in folded(" ".join(map(as_text, row))):
            return []
        row = [without_noise(as_text(row[0]), self._grid.names[:1]), *row[1:]]
        ways = [[*map(folded, names)] for names in spellings(row, self._grid.delimiter == " ")]
        return [keys for keys in ways if key in keys]

    def _adopt(self, line: int, keys: list[str]) -> bool:
        """A later header may gain and lose columns, but not lose or reorder those in use."""
        own = self._keys
        if all(i < len(keys) and keys[i] == own[i] for i in self._needed) and len(keys) == len(own):
            places = None
        else:
            places = [keys.index(key) if key and keys.count(key) == 1 else None for key in own]
            used = [at for index in self._needed if (at := places[index]) is not None]
            if len(used) < len(self._needed) or used != sorted({*used}):
                return False
            if {*keys} - {""} == {*own} - {""} and used == [*self._needed]:
                places = None
        if places and places != self._places and (new := [k for k in keys if k and k not in own]):
            where = f"{self._tally.label}: {self._grid.unit} {line}"
            log.warning("%s adds %s, which the rows above lack: left out", where, listed(new))
        reached = [places[index] if places else index for index in self._numeric]
        self._places, self._width = places, len(keys) if places else len(own)
        self._least = max(at for at in reached if at is not None) + 1
        return True
