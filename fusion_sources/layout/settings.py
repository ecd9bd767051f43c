"""Telling rows of settings, such as `Offset,0.5,-4`, from samples by their first cell."""

import re
from collections import Counter
from itertools import takewhile
from statistics import median

from fusion_sources.cells import Cell, as_text, is_blank, is_comment, is_word
from fusion_sources.formats.grid import Grid, Row, Rows, filled
from fusion_sources.reading import Reading

_CUSTOMARY = re.compile(
    r".*[=:]\s*|(?:\w+ )?(?:gain|offset|range|scale|probe|units?|resolution|slope|factor|rate"
    r"|interval|samples|points|min(?:imum)?|max(?:imum)?)\b.*",
    re.IGNORECASE,
)
_DIGITS = re.compile(r"\d+")
_FEWEST_ROWS_OF_AN_ID = 10


class Settings:
    """Where samples start with a number or a time, any word marks a setting.

    Where they start with a word or with nothing, it must be a customary one at the top of the
    table, or one that also stands above the header. Above samples that start with nothing, several
    words in a row are settings too. Without a `grid`, nothing is a setting.
    """

    def __init__(self, reading: Reading, grid: Grid | None = None) -> None:
        self._missing = reading.missing_words
        self.labels: set[Cell] = set()
        self.any_word = False
        self._worded = True  # whether samples start with a word, as the date Mar 1 2024 does
        if grid is None or grid.above is None:
            return
        self._name = [*filter(None, grid.names[:1])]
        block = next(grid.ahead(), Rows([], []))
        rows = [row for row in block.cells if filled(row) > 1 and not is_comment(row[0])]
        self._worded = 2 * sum(is_word(row[0]) for row in rows) >= len(rows)
        above = {row[0] for row in grid.above if row and self._is_label(row[0])}
        rest = [row for row in rows if row[0] not in above and row[0] not in self._name]
        if self._has_ids(rest, filled(grid.names)):
            return
        top = list(takewhile(lambda row: self._is_label(row[0]), rest))
        body = rest[len(top) :]
        if body and 5 * sum(not self._is_figure(row[0]) for row in body) <= len(body):
            self.any_word, self.labels = True, above | {row[0] for row in top}
            return
        if len(top) < 2 or not body or not all(is_blank(row[0]) for row in body):
            top = list(takewhile(lambda row: _CUSTOMARY.fullmatch(as_text(row[0])), rest))
            body = rest[len(top) :]
        if _mostly_blank(body, 0):
            self.labels |= above
        # With a column of their own for their values, settings stand beside samples.
        if len(body) > len(top) and not _mostly_blank(body, 1):
            self.labels |= {row[0] for row in top} - {row[0] for row in body[: len(top) + 1]}

    def __contains__(self, first: Cell) -> bool:
        return first in self.labels

    def marks(self, first: Cell, below_names: bool) -> bool:
        """Whether it is a word that no sample would start with, though it was not seen before."""
        # Among samples, A12 may be one's name.
        numbered = not below_names and _DIGITS.search(as_text(first))
        return self.any_word and self._is_label(first) and not numbered

    def _has_ids(self, rows: list[Row], width: int) -> bool:
        """Whether first cells name who measured: then they repeat, and a word as often as any."""
        counts = Counter(row[0] for row in rows if filled(row) == width)
        figures = [count for first, count in counts.items() if self._is_figure(first)]
        usual = median(figures or [0])
        return usual >= _FEWEST_ROWS_OF_AN_ID and any(
            2 * count >= usual
            and self._is_label(first)
            and not _CUSTOMARY.fullmatch(as_text(first))
            for first, count in counts.items()
        )

    def _is_label(self, cell: Cell) -> bool:
        text = as_text(cell).strip()
        known = text.casefold() in self._missing or text in self._name
        dated = self._worded and len(_DIGITS.findall(text)) > 1
        return is_word(cell) and not known and not dated

    def _is_figure(self, cell: Cell) -> bool:
        return not self._is_label(cell) and bool(_DIGITS.search(as_text(cell)))


def _mostly_blank(rows: list[Row], column: int) -> bool:
    return 2 * sum(is_blank(row[column]) for row in rows) > len(rows)
