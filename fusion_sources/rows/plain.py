"""Samples from one table in which each row is a sample."""

import logging
from collections import Counter
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.layout.columns import Columns, Names
from fusion_sources.layout.contents import Contents
from fusion_sources.layout.table import Picks, Table, Values
from fusion_sources.reading import Reading
from fusion_sources.rows.screening import Screen
from fusion_sources.rows.sensors.labels import Labels, Naming
from fusion_sources.rows.sensors.turns import in_turn, runs
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally, listed
from protocol.arrays import Array

log = logging.getLogger(__name__)

# Fewer rows say little about how often a column is empty.
_FEWEST_ROWS = 10
_COSTLY = 0.1


class Reader(Protocol):
    """The chosen columns of a source, step by step."""

    names: list[str]  # the target last
    aliases: dict[str, str]  # what the source calls those that it calls otherwise
    units: list[str]  # of each, if its cells have one
    complex: bool
    many: bool  # whether each row has a label
    notes: list[str]  # what the user should know about the choices made

    def new_tally(self) -> Tally: ...

    def values(self, tally: Tally) -> Iterator[Values]:
        """Every row that has a NaN is tallied, unless that is in an optional column."""

    def report(self) -> list[str]:
        """What there is to say besides the tally."""


class Plain:
    def __init__(self, table: Table, reading: Reading) -> None:
        self._table, self._reading = table, reading
        columns = Columns(table.names, reading)
        contents = table.survey(columns.target, choosing=reading.columns is None)
        target = contents[columns.target]
        if not target.values and reading.target in reading.optional:
            # All rows are a forecast's, so another column must tell which they are.
            contents = table.survey(columns.beside_target(), choosing=False)
        # A live source may have sent its first samples without their target.
        elif not target.values and (not table.live or not any(c.values for c in contents)):
            found = target.unfit(table.live) if target.texts else "nothing"
            raise SourceError(f"has no usable row: the target {reading.wanted[0]!r} holds {found}")
        unfit = {i: why for i, seen in enumerate(contents) if (why := seen.unfit(table.live))}
        self._naming = Naming.of(table.names, reading)
        self.many = bool(self._naming.columns)
        for role, at in self._naming._asdict().items():
            name = getattr(reading, role)
            if at == columns.target:
                raise SourceError(f"{name!r} cannot be both the target and the {role}")
            if at is not None:
                unfit[at] = f"the {role}"
            elif name is not None and not reading.sensor_optional:
                raise Names(table.names).lacking(name)
        sparse = {i: why for i, seen in enumerate(contents) if (why := _sparse(seen, target))}
        # Few rows are better than no columns.
        if not any(i not in unfit | sparse for i in range(len(contents)) if i != columns.target):
            sparse = {}
        indices, self.names, notes, self.aliases = columns.choose(sparse | unfit)
        self.complex = reading.as_complex or any(contents[i].complex for i in indices)
        self.units, self.notes = [contents[i].unit for i in indices], notes
        self._picks = Picks(indices, self.names, self.complex, apart=bool(reading.optional))
        if reading.columns is None and sparse.keys() - unfit.keys():
            self.notes.append(f"to use a column that was left out, name all with {flag('columns')}")

    def new_tally(self) -> Tally:
        return Tally(self._table.label, self._table.unit, self._table.live)

    def values(self, tally: Tally) -> Iterator[Values]:
        screen = Screen(self.names, self._reading, tally, watchful=self._table.unit != "frame")
        costs = _Costs(self.names, tally) if self._reading.columns is None else None
        # Without a target, the last column has no name, and only repeats the first.
        optional = {"", *self._reading.optional}
        needed = np.array([name not in optional for name in self.names])
        for values in self._rows(tally):
            skipped = values.tallied
            for reason, faults in screen.faults(values.numbers):
                for column in np.flatnonzero(faults.any(axis=0) & needed).tolist():
                    new = faults[:, column] & ~skipped
                    tally.skip(reason, values.lines[new].tolist(), self.names[column])
                    skipped = skipped | new
            if costs:
                costs.add(values.numbers)
            yield values._replace(tallied=skipped)
        if costs:
            costs.warn()

    def report(self) -> list[str]:
        return []

    def _rows(self, tally: Tally) -> Iterator[Values]:
        if not self.many:
            return self._table.values(self._picks, tally)
        if not (self._table.live or self._reading.in_order or self._naming.sensor is None):
            blocks = self._labelled(Picks([], []), self.new_tally())
            sensors = runs(sensor for _, labels in blocks for sensor in labels)
        else:
            sensors = 0
        rows = (
            values._replace(sensors=labels).take(np.flatnonzero(labels != ""))
            for values, labels in self._labelled(self._picks, tally)
            if labels.any()
        )
        return in_turn(rows, sensors, len(self.names)) if sensors > 1 else rows

    def _labelled(self, picks: Picks, tally: Tally) -> Iterator[tuple[Values, Array]]:
        labels, count = Labels(self._reading, tally), len(picks.verbatim)
        picks = picks._replace(verbatim=[*picks.verbatim, *self._naming.columns])
        for values in self._table.values(picks, tally):
            others, cells = values.verbatim[:count], values.verbatim[count:]
            yield values._replace(verbatim=others), labels.read(cells, values.lines, values.tallied)


def _sparse(seen: Contents, target: Contents) -> str:
    """Why a column would cost most of the rows, if it would."""
    if target.values < _FEWEST_ROWS or 2 * seen.values >= min(seen.cells, target.values):
        return ""
    return f"a value in only {seen.values} of {seen.cells} rows"


class _Costs:
    """Tells when columns that the user did not choose cost many of the rows that have a target."""

    def __init__(self, names: list[str], tally: Tally) -> None:
        self._names, self._tally = names, tally
        self._rows = self._lost = 0
        self._gaps: Counter[str] = Counter()
        self._warned = False

    def add(self, numbers: Array) -> None:
        gaps = np.isnan(numbers[~np.isnan(numbers[:, -1])])
        self._rows, self._lost = self._rows + len(gaps), self._lost + int(gaps.any(axis=1).sum())
        for column in np.flatnonzero(gaps.any(axis=0)).tolist():
            self._gaps[self._names[column]] += int(gaps[:, column].sum())
        if self._tally.live and self._rows >= 2 * _FEWEST_ROWS:
            self.warn()

    def warn(self) -> None:
        if self._lost > max(1, _COSTLY * self._rows) and not self._warned:
            self._warned = True
            log.warning(
                "%s: %d of %d rows are lost to gaps in %s: "
                f"to keep them, choose others with {flag('columns')}",
                self._tally.label,
                self._lost,
                self._rows,
                listed([f"{name} ({count})" for name, count in self._gaps.most_common()], 5),
            )
