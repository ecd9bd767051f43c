"""From columns of cells to numbers."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fusion_sources.cells import Cell, as_text, either, parse
from fusion_sources.flags import flag
from fusion_sources.layout import decimals
from fusion_sources.layout.contents import Contents
from fusion_sources.layout.decimals import MARK_NAMES, OTHER_MARK, Column
from fusion_sources.reading import Reading
from protocol.arrays import Array, wire_dtype


class Parsed(NamedTuple):
    numbers: Array  # (N, columns)
    texts: dict[int, tuple[str, Cell]]  # by row, the first column that has text, with that text
    fault: tuple[int, str] | None  # the first row at which reading must stop, and what it has


class Numbers:
    """Reads some columns, block after block, with the decimal marks that the first ones settle."""

    def __init__(
        self,
        names: Sequence[str],
        contents: Sequence[Contents],
        reading: Reading,
        *,
        is_complex: bool,
        live: bool,
        delimiter: str | None = None,
    ) -> None:
        for name, seen in zip(names, contents, strict=True):
            seen.check_units(name)
        self._names, self._contents, self._reading = names, contents, reading
        self._complex, self._live, self._delimiter = is_complex, live, delimiter
        self._marks = [reading.decimal] * len(names) if reading.decimal else None
        self._proven = False

    def read(
        self, count: int, columns: Sequence[Column], others: Callable[[], Iterable[list[Column]]]
    ) -> Parsed:
        """`others` gives more of the file's columns, should these prove no decimal mark."""
        chosen = [seen.bare(cells) for seen, cells in zip(self._contents, columns, strict=True)]
        if self._marks is None and any(map(decimals.has_marks, chosen)):
            self._marks = self._settle_marks(chosen, others())
        numbers = np.empty((count, len(chosen)), wire_dtype(self._complex))
        texts: dict[int, tuple[str, Cell]] = {}
        faults = []
        for column, cells in enumerate(chosen):
            mark = self._marks[column] if self._marks else "."
            if (plain := decimals.plain_numbers(cells, mark)) is not None:
                numbers[:, column] = plain
                continue
            parsed = [parse(cell, mark) for cell in cells]
            for index, value in enumerate(parsed):
                if value is None or (isinstance(value, complex) and not self._complex):
                    cell, parsed[index] = cells[index], math.nan
                    if (
                        as_text(columns[column][index]).strip().casefold()
                        in self._reading.missing_words
                    ):
                        continue
                    texts.setdefault(index, (self._names[column], cell))
                    if why := self._other_number(cell, mark):
                        faults.append((index, f"has {cell!r} in {self._names[column]}, {why}"))
            numbers[:, column] = parsed
        return Parsed(numbers, texts, min(faults, default=None))

    def _settle_marks(self, chosen: list[Column], others: Iterable[list[Column]]) -> list[str]:
        own = decimals.proven_marks(chosen)
        proven = {*filter(None, own)}
        for columns in () if proven else others:
            if proven := {*filter(None, decimals.proven_marks(columns))}:
                break
        self._proven = bool(proven)
        proven = proven or {decimals.customary_mark(chosen, self._delimiter)}
        pairs = zip(own, chosen, strict=True)
        return [mark or decimals.inherited_mark(cells, proven) for mark, cells in pairs]

    def _other_number(self, cell: Cell, mark: str) -> str:
        """Skipping every number of another kind would bias the estimate."""
        if isinstance(either(cell), complex) and not self._complex:
            return f"after real numbers only: give {flag('as_complex')}"
        # One garbled line must not stop a device whose own mark is beyond doubt.
        settled = self._reading.decimal or (self._live and self._proven)
        if settled or parse(cell, OTHER_MARK[mark]) is None:
            return ""
        return (
            f"but the numbers before it were read with a decimal {MARK_NAMES[mark]}: "
            f"mend the file, or give {flag('decimal')} comma or {flag('decimal')} point"
        )
