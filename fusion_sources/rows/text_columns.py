"""Text columns as indicator columns, before any join, so that a mean is the share of a level."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath

import numpy as np

from fusion_sources.layout.columns import Names
from fusion_sources.layout.contents import Contents
from fusion_sources.layout.table import Picks, Table, Values
from fusion_sources.layout.tables import FileTable
from fusion_sources.names import first_named
from fusion_sources.reading import Reading
from fusion_sources.tally import Tally
from fusion_sources.terms.levels import Levels


def place_of(column: str, table: Table, known: Mapping[str, str] | None = None) -> int | None:
    """Among joined files, a column may have its file's name before it: roof.mode"""
    names = Names(table.names, known)
    found = names.whole(column) or names.whole(
        column.removeprefix(f"{PurePath(table.label).stem}.")
    )
    return found[0] if len(found) == 1 else None


def gather(table: FileTable, levels: Sequence[Levels], reading: Reading) -> None:
    """Show all of a table to those `levels` whose column it has."""
    places = {own: at for own in levels if (at := place_of(own.column, table)) is not None}
    if places:
        anchor = first_named(reading.anchors, table.names, whole=False) or 0
        for columns in table.distinct(anchor, [*places.values()]):
            for own, cells in zip(places, columns, strict=True):
                own.indicators([*cells])


def widened(table: Table, levels: Sequence[Levels], reading: Reading) -> Table:
    """The table with the columns that the reader is to make up."""
    target, known = reading.target or "", reading.known
    blank = [target] * (reading.forecasting and not Names(table.names, known).whole(target))
    return WithIndicators(table, levels, known, blank) if levels or blank else table


class WithIndicators:
    """A table, and to its right a column for each level of the text columns that it has.

    After those comes an empty one for each name of `blank`.
    """

    def __init__(
        self, table: Table, levels: Sequence[Levels], known: Mapping[str, str], blank: Sequence[str]
    ) -> None:
        self._blank = blank
        self._table = table
        self._places = {
            own: at for own in levels if (at := place_of(own.column, table, known)) is not None
        }
        self.names = [*table.names, *(name for own in self._places for name in own.names), *blank]
        self.label, self.unit, self.rate = table.label, table.unit, table.rate
        self.notes, self.live = table.notes, table.live

    @property
    def done(self) -> float | None:
        return self._table.done

    def survey(self, anchor: int, choosing: bool) -> list[Contents]:
        texts = [at for own, at in self._places.items() for _ in own.names]
        own = [*range(len(self._table.names)), *texts, *[0] * len(self._blank)][anchor]
        added = [Contents(cells=1, numbers=1) for _ in texts] + [Contents() for _ in self._blank]
        return [*self._table.survey(own, choosing), *added]

    def values(self, picks: Picks, tally: Tally) -> Iterator[Values]:
        width, indices = len(self._table.names), np.array(picks.indices, int)
        if not (added := indices >= width).any():
            yield from self._table.values(picks, tally)
            return
        own = picks._replace(
            indices=indices[~added].tolist(),
            names=[name for name, new in zip(picks.names, added, strict=True) if not new],
            verbatim=[*self._places.values(), *picks.verbatim],
        )
        for values in self._table.values(own, tally):
            texts = zip(self._places, values.verbatim, strict=False)
            blank = np.full((len(values.lines), len(self._blank)), np.nan)
            indicators = np.hstack([*(levels.indicators(cells) for levels, cells in texts), blank])
            numbers = np.empty((len(values.lines), len(indices)), values.numbers.dtype)
            numbers[:, ~added] = values.numbers
            numbers[:, added] = indicators[:, indices[added] - width]
            yield values._replace(numbers=numbers, verbatim=values.verbatim[len(self._places) :])
