"""Finding a table's header among the titles, comments and units around it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice, pairwise
from statistics import median_high
from typing import NamedTuple, TypeVar

from fusion_sources.cells import (
    as_text,
    either,
    is_comment,
    is_number,
    is_word,
    quantity,
    state,
)
from fusion_sources.flags import flag
from fusion_sources.formats.grid import HEAD, Row, Rows, filled, spellings
from fusion_sources.names import first_named, folded, is_position, numbered, position
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally

# A live source is judged on what it has sent by this many rows of numbers, at the latest.
PATIENCE = 20
_DATE, _TIME = re.compile(r"\d+[-./]\w+[-./]\d+"), re.compile(r"\d\d?:\d\d")

Key = TypeVar("Key")


class Merit(NamedTuple):
    """Compares the ways to read one head. What comes first counts most."""

    has_anchor: bool = False  # the target's name, or the time's
    regular: bool = False  # split evenly by a sign that is never part of a value
    numbers: int = 0  # in the rows that fit
    columns: bool = False  # there is more than one
    tiebreak: tuple[int, ...] = ()


class Layout(NamedTuple):
    merit: Merit
    names: list[str]
    top: int  # the line of the header, or of the first sample if there is none
    first: int  # the line below the header
    sure: bool  # whether a live source need not wait for more
    fault: str = ""  # why it cannot be used, if it is the best there is
    above: Sequence[Row] | None = None  # the rows above the table
    lost: Sequence[int] = ()  # the lines of those that look like samples

    def count_lost(self, tally: Tally) -> None:
        tally.skip("above the header", self.lost)

    def notes(self, titled: bool) -> list[str]:
        notes = [f"the table starts at line {self.top}"] if titled else []
        if self.names == numbered(len(self.names)):
            notes.append(f"no names were found, so the columns are c1 to {self.names[-1]}")
        return notes

    def checked(self) -> "Layout":
        if self.fault:
            raise SourceError(self.fault)
        return self


def best_layout(heads: Mapping[Key, "Head"], reading: Reading) -> tuple[Key, Layout] | None:
    """Choose among the heads that several delimiters give."""
    found = _best_layout(heads, reading)
    return found and (found[0], heads[found[0]].with_above(found[1]))


def _best_layout(heads: Mapping[Key, "Head"], reading: Reading) -> tuple[Key, Layout] | None:
    def best(layouts: Callable[[Head], Layout | None]) -> tuple[Key, Layout] | None:
        found = [(key, layout) for key, head in heads.items() if (layout := layouts(head))]
        return max(found, key=lambda pair: pair[1].merit, default=None)

    if reading.header:
        return best(Head.by_name)
    named = None if reading.header == 0 else best(Head.by_name)
    anchor = _sought(reading)[0]
    numeric = is_number(anchor)
    if named and not numeric and (named[1].merit.numbers or named[1].merit.columns):
        return named
    shaped = best(Head.by_shape)
    # A target such as 450 may be in any row. It is a name only at the top, and if no position.
    if named and shaped and numeric and named[1].top <= shaped[1].first:
        meant_as_position = position(anchor, len(shaped[1].names)) is not None
        if not meant_as_position and either(anchor) != 0:
            return named
    return shaped or named


def _sought(reading: Reading) -> list[str]:
    """The names by which a header is found. A column's number finds none."""
    if all(is_position(part) for name in reading.anchors for part in name.split("+")):
        return [name for name in reading.wanted[:1] if not is_number(name)] or reading.anchors
    return reading.anchors


class Head:
    """The first rows of a table."""

    def __init__(self, rows: Rows, reading: Reading, delimiter: str | None = None) -> None:
        self._lines, self._rows = rows.part(0, HEAD)
        self._reading, self._spaced = reading, delimiter == " "
        self._sought = _sought(reading)
        self._distinct = delimiter not in (" ", ",")

    def by_name(self) -> Layout | None:
        """The best layout whose header has the anchor's name, or is where `header` says."""
        whole = self._best(list(self._headed(whole=True)))
        if whole and whole.merit.numbers:
            return whole
        begun = self._best(list(self._headed(whole=False)))
        return begun if begun and begun.merit.numbers else whole

    def with_above(self, layout: Layout) -> Layout:
        count = sum(line < layout.top for line in self._lines)
        above = self._rows[:count]
        lost = [
            line
            for line, row, found in zip(self._lines, above, self._numbers, strict=False)
            if len(found) > 1 and not is_word(row[0])
        ]
        return layout._replace(above=above, lost=lost)

    def usual_numbers(self, layout: Layout) -> int:
        pairs = zip(self._lines, self._numbers, strict=True)
        return median_high([len(own) for line, own in pairs if own and line >= layout.first] or [0])

    def by_shape(self) -> Layout | None:
        """The layout that the numbers themselves suggest."""
        rows, numbers = self._rows, self._numbers
        weights: Counter[int] = Counter()
        for row, found in zip(rows, numbers, strict=True):
            weights[len(row)] += len(found)
        if not weights.total():
            return None
        ((width, weight),) = weights.most_common(1)
        body = [i for i, row in enumerate(rows) if len(row) == width and numbers[i]]
        counts = Counter(column for i in body for column in numbers[i])
        numeric = {column for column, count in counts.items() if 2 * count > len(body)}
        start = next((i for i in body if self._is_data(i, numeric)), body[0])
        used = max(filled(rows[i]) for i in body)
        header = self._header_above(start, used) if self._reading.header is None else None
        words = sum(either(cell) is None for cell in rows[start])
        # "Probe 1 of 2" is more likely a greeting than a sample.
        plain = len(numbers[start]) > 1 and not (self._spaced and words > 1 and len(body) < 3)
        findable = header is not None or self._reading.anchors[0].strip(" c-").isdigit()
        fault = ""
        counting = [*map(as_text, rows[start])] == [*map(str, range(width))]
        if counting and width > 2 and header is None and self._reading.header is None:
            line = self._lines[start]
            fault = (
                f"0, 1, 2 in line {line} may be names or data: "
                f"give {flag('header')} {line} or {flag('header')} 0"
            )
        sure = (plain and findable) or len(body) >= PATIENCE
        regular = self._distinct and len(numeric) > 1 and weight > 0.9 * weights.total()
        merit = Merit(False, regular, weight * (width > 1), width > 1, (-words,))
        if header is None:
            line = self._lines[start]
            return Layout(merit, numbered(used), line, line, sure, fault)
        return Layout(merit, header[1], header[0], header[0] + 1, sure)

    @cached_property
    def _numbers(self) -> list[set[int]]:
        """For each row, the columns that hold a number: bare, or with the column's unit."""
        rows = [row if row and not is_comment(row[0]) else () for row in self._rows]
        bare = [{at for at, cell in enumerate(row) if is_number(cell)} for row in rows]
        units = [
            {
                (at, found[1])
                for at, cell in enumerate(row)
                if at not in own and (found := quantity(cell))
            }
            for row, own in zip(rows, bare, strict=True)
        ]
        counts = Counter(pair for own in units for pair in own)
        filled_rows = sum(bool(own or more) for own, more in zip(bare, units, strict=True))
        return [
            own | {at for at, unit in more if 2 * counts[at, unit] > filled_rows}
            for own, more in zip(bare, units, strict=True)
        ]

    def _is_data(self, index: int, numeric: set[int]) -> bool:
        row, found = self._rows[index], self._numbers[index]
        textual = any(either(row[column]) is None for column in numeric - found)
        return not textual and 2 * len(found & numeric) >= len(numeric)

    def _header_above(self, start: int, width: int) -> tuple[int, list[str]] | None:
        """Its line and names. Of names, groups and units, the names differ most from each other."""
        above = [(index, row) for index, row in enumerate(self._rows[:start]) if filled(row)][-3:]
        fitting = [
            (not is_comment(row[0]), len({*names} - {""}), self._lines[index], names)
            for index, row in above
            for names in spellings(row, self._spaced)
            if filled(names) <= width <= len(names)
            and 2 * sum(map(bool, names)) > width
            and any(either(name) is None for name in names)
        ]
        return max(fitting, key=lambda found: found[:2])[2:] if fitting else None

    def _best(self, layouts: list[Layout]) -> Layout | None:
        best = None
        for layout in layouts:
            if best is None or layout.merit > best.merit:
                best = layout
            elif layout.merit == best.merit and layout.top != best.top:
                best = self._of_equals(best, layout)
        for layout in layouts:
            if best and layout.top < best.top and self._leads_to(layout, best):
                return layout._replace(merit=best.merit)
        return best

    def _leads_to(self, upper: Layout, lower: Layout) -> bool:
        """Whether one table changes its columns between these headers, but none that is asked."""
        own, later = ({*map(folded, layout.names)} - {""} for layout in (upper, lower))
        asked = {*map(folded, self._reading.wanted)}
        if 2 * len(own & later) <= min(len(own), len(later)) + 1 or not asked & later <= own:
            return False
        return any(
            upper.top < line < lower.top and len(found) > 1 and filled(row) <= len(upper.names)
            for line, row, found in zip(self._lines, self._rows, self._numbers, strict=True)
        )

    def _of_equals(self, upper: Layout, lower: Layout) -> Layout:
        """Above names there may be comments and titles, and below them units."""
        if is_comment(self._rows[self._lines.index(upper.top)][0]):
            return lower
        if self._anchor_in(upper.names) == self._anchor_in(lower.names) or not upper.merit.numbers:
            return upper
        return upper._replace(
            fault=f"lines {upper.top} and {lower.top} both name the target: "
            f"give the number of the right one with {flag('header')}"
        )

    def _anchor_in(self, names: list[str]) -> int | None:
        whole = first_named(self._sought, names, whole=True)
        return first_named(self._sought, names, whole=False) if whole is None else whole

    def _headed(self, whole: bool) -> Iterator[Layout]:
        """With `whole`, the header has the anchor's whole name, and else one that begins so."""
        anchors, line = [*map(folded, self._sought)], self._reading.header
        if line is None:
            texts = (folded(" ".join(map(as_text, row))) for row in self._rows)
            candidates = (
                index
                for index, text in enumerate(texts)
                if any(key in text for key in anchors) and (whole or not self._numbers[index])
            )
        else:
            candidates = (index for index, number in enumerate(self._lines) if number == line)
        found = (
            self._below(index, names)
            for index in candidates
            for names in spellings(self._rows[index], self._spaced)
            if line is not None or first_named(anchors, names, whole=whole) is not None
        )
        return islice(found, PATIENCE)

    def _below(self, index: int, names: list[str]) -> Layout:
        rows, numbers = self._rows, self._numbers
        body = [i for i in range(index + 1, len(rows)) if numbers[i]]
        if self._spaced and (extra := _unnamed([rows[i] for i in body], len(names))) is not None:
            names = [*names[:extra], "", *names[extra:]]
        width, at = filled(names), self._anchor_in(names)
        fitting = [i for i in body if len(rows[i]) >= width and filled(rows[i]) <= len(names)]
        # Rows may leave out empty fields at their end, unless spaces split names as well.
        short = [i for i in body if max(1, at or 0) < len(rows[i]) < width and not self._spaced]
        loose = len(short) > len(fitting)
        fitting += short if loose else []
        named = {column for column, name in enumerate(names) if name}
        fault, line = "", self._lines[index]
        if body and not fitting:
            fault = (
                f"line {line} has {width} names, but line {self._lines[body[0]]} has "
                f"{filled(rows[body[0]])} fields: mend the file, give its {flag('delimiter')}, "
                f"or give "
                f"{flag('header')} 0 and choose columns by number"
            )
        tiebreak = (
            len({*map(folded, self._reading.wanted)} & {*map(folded, names)}),
            0 if self._spaced else len(named),
        )
        count = sum(len(numbers[i] & named) for i in fitting)
        count = (count + 1) // 2 if loose else count
        # Tabs that only align put numbers where there is no name. An index may be first.
        even = sum(numbers[i] - {0} <= named for i in fitting) > 0.9 * len(body)
        merit = Merit(
            True, self._distinct and even and len(named) > 1, count, len(named) > 1, tiebreak
        )
        begun = any(at is None or self._has_value(i, at) for i in fitting)
        return Layout(merit, names, line, line + 1, begun or len(body) >= PATIENCE, fault)

    def _has_value(self, index: int, column: int) -> bool:
        cell = self._rows[index][column]
        if self._reading.timing.time:
            return any(map(str.isdigit, as_text(cell)))
        return column in self._numbers[index] or either(cell) is not None or state(cell) is not None


def _unnamed(body: list[Row], width: int) -> int | None:
    """Where rows that spaces split have one field more than the header, if that can be told."""
    rows = [[as_text(cell) for cell in row] for row in body if len(row) == width + 1]
    if 2 * len(rows) <= len(body):
        return None
    for index, (date, time) in enumerate(pairwise(rows[0]), 1):
        if _DATE.fullmatch(date) and _TIME.match(time):
            return index
    # R and pandas print a number before each row, and no name above it.
    labels = [row[0] for row in rows]
    counts = ([str(start + i) for i in range(len(rows))] for start in (0, 1))
    return 0 if len(rows) > 2 and labels in counts else None
