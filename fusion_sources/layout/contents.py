"""What kind of values a column holds."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from fusion_sources.cells import Cell, as_text, either, is_blank, quantity, state
from fusion_sources.layout.decimals import Column, plain_numbers
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.tally import listed

_ENOUGH_TEXT = 500
_MOST_UNITS = 8


@dataclass
class Contents:
    """What was seen in one column."""

    cells: int = 0
    numbers: int = 0
    states: int = 0  # on, off, true and false
    units: Counter[str] = field(default_factory=Counter)  # of the numbers that have one
    texts: int = 0
    example: str = ""  # the first text
    marked_missing: bool = False
    complex: bool = False
    beside: bool = False  # it tells of a line, and is no measurement

    @property
    def values(self) -> int:
        return self.numbers + self.states + self.units.total()

    @property
    def unknown(self) -> bool:
        return not (self.values or self.texts)

    @property
    def switch(self) -> bool:
        """Among measurements, `off` is a device's excuse and no 0."""
        return self.states > 0 and 2 * self.states >= self.values

    @property
    def unit(self) -> str:
        return next(iter(self.units)) if self._has_units and len(self.units) == 1 else ""

    @property
    def _has_units(self) -> bool:
        return 2 * self.units.total() > self.values

    def add(self, cells: Column, reading: Reading) -> None:
        if self.texts > _ENOUGH_TEXT + 10 * self.values:
            return
        self.cells += len(cells)
        for mark in ".,":
            if (plain := plain_numbers(cells, mark)) is not None:
                absent = np.isnan(plain)
                for value in reading.missing_numbers:
                    absent |= plain == value
                missing = int(np.count_nonzero(absent))
                self.numbers += len(cells) - missing
                self.marked_missing |= missing > 0
                return
        for cell, count in Counter(cells).items():
            self._add(cell, count, reading)

    def unfit(self, live: bool) -> str:
        """Why the column is not numeric, if it is not. In a live source, NA promises numbers."""
        if self.beside:
            return "a time or a tag"
        if self.unknown:
            return "" if live and self.marked_missing else "empty"
        if self.values < self.texts + self._has_units:
            return f"text such as {self.example.strip()[:24]!r}"
        return f"mixed units, {listed([*self.units], 3)}" if self._mixed else ""

    def check_units(self, name: str) -> None:
        if self._mixed:
            raise SourceError(f"{name!r} mixes the units {listed([*self.units], 3)}: convert them")

    def bare(self, cells: Column) -> Column:
        """The cells with 1 and 0 for on and off, and without the column's unit."""
        if self.switch:
            return [cell if (value := state(cell)) is None else value for cell in cells]
        if unit := self.unit:
            return [_without(unit, cell) for cell in cells]
        return cells

    @property
    def _mixed(self) -> bool:
        return self._has_units and len(self.units) > 1

    def _add(self, cell: Cell, count: int, reading: Reading) -> None:
        value = either(cell)
        if as_text(cell).strip().casefold() in reading.missing_words or (
            value is not None and (value != value or value in reading.missing_numbers)
        ):
            self.marked_missing |= not is_blank(cell)
        elif value is not None:
            self.numbers += count
            self.complex |= isinstance(value, complex)
        elif state(cell) is not None:
            self.states += count
        elif (found := quantity(cell)) and (
            found[1] in self.units or len(self.units) < _MOST_UNITS
        ):
            self.units[found[1]] += count
        else:
            self.texts, self.example = self.texts + count, self.example or as_text(cell)


def _without(unit: str, cell: Cell) -> Cell:
    found = quantity(cell)
    if found and found[1] == unit:
        return found[0]
    # A bare number may be in any unit, or have been cut off, so it is made text.
    value = either(cell)
    return cell if value is None or value != value else f"{as_text(cell).strip()} without {unit}"
