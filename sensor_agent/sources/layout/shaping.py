"""Setting aside the rows of a table that are not samples."""

import re
from collections.abc import Iterator, Sequence

from sensor_agent.sources.cells import as_text, is_blank, is_comment, is_number
from sensor_agent.sources.formats.grid import Row, Rows, filled
from sensor_agent.sources.tally import Tally

_SUMMARY = re.compile(
    r"\s*((grand |sub)?totals?|sum|summe|gesamt|somme|average|avg|mean|合计|合計|итого)\s*:?\s*",
    re.IGNORECASE,
)
_LONGEST_FOOTER = 10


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
    return not is_blank(cell) and not is_number(cell)


class Shaper:
    """Gives every row the table's width. One that cannot have it becomes a gap in time."""

    def __init__(self, width: int, numeric: Sequence[int], tally: Tally) -> None:
        self._width, self._least, self._tally = width, max(numeric) + 1, tally
        self._gap: Row = [""] * width

    def shape(self, block: Rows) -> tuple[Rows, list[int]]:
        """Return the rows that are steps in time, and the indices of the gaps among them."""
        if {*map(len, block.cells)} == {self._width}:
            starts = "".join([row[0] for row in block.cells if isinstance(row[0], str)])
            if "#" not in starts and "//" not in starts:
                return block, []
        lines, rows, gaps = list[int](), list[Row](), list[int]()
        for line, row in zip(*block, strict=True):
            # Only in a table of one column is a blank line a missing value.
            if len(row) <= 1 < self._width and not filled(row):
                continue
            if row and (fault := self._fault(row)):
                example = as_text(row[0]) if len(row) == 1 else ""
                self._tally.skip(fault, [line], example=example)
                # A sample that was commented out leaves a gap. A remark does not.
                if is_comment(row[0]) and not (len(row) == self._width and is_number(row[-1])):
                    continue
                gaps.append(len(rows))
                row = self._gap
            lines.append(line)
            rows.append(row if len(row) == self._width else [*row, *self._gap][: self._width])
        return Rows(lines, rows), gaps

    def _fault(self, row: Row) -> str:
        if is_comment(row[0]):
            return "commented out"
        if len(row) < self._least and filled(row):
            return "with too few fields"
        if len(row) > self._width:
            # A number in a last column that has none elsewhere was pushed there.
            pushed = self._least < self._width and is_number(row[self._width - 1])
            if pushed or filled(row) > self._width:
                return "with too many fields"
        return ""
