"""What an executor does with the rows of one group. It is made on the driver, and sent along."""

import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cache
from typing import Any

import msgpack
import numpy as np
import pandas

from fusion_sources.terms.inputs import Table
from fusion_sources.terms.recipe import Recipe
from sparse_fusion.models import frames
from sparse_fusion.models.model import Model
from sparse_fusion.models.models import Models


class Worker:
    def __init__(
        self,
        models: Models,
        names: Sequence[str],
        numeric: Sequence[str],
        distinct: Callable[[str], Any],
        *,
        instants: Collection[str],
        zone: str | None,
    ) -> None:
        """Settle for all groups what `Models` leaves to its first frame.

        The frame has columns of these `names`, and `distinct` gives a column's different values.
        `instants` come as microseconds since 1970, and are shown on the clock of `zone`.
        """
        roles, actual = models._roles, Table({name: name for name in names}).__getitem__
        if roles.time is None:
            raise ValueError("Spark keeps no order of rows: name their times, with Models(time=…)")
        if models._dtype.kind == "c":
            raise ValueError("Spark has no complex numbers")
        self._blank = blank = copy(models)
        blank._models, self._states = (
            {},
            {name: own.state() for name, own in models._models.items()},
        )
        self._time = actual(roles.time)
        blank._zone = blank._zone or (zone if self._time in instants else None)
        self._instants = [*instants]
        if not blank._targets:
            levels = {actual(name) for name in Recipe(terms=models._terms).unlisted()}
            first = {name: distinct(name) if name in levels else () for name in names}
            blank._targets = blank._new_targets(Table(first), numeric)
        else:
            blank._targets = blank._targets_of([own.recipe for own in blank._targets])
        inputs = [own.inputs for own in blank._targets]
        numbers = [*(name for own in inputs for name in own.program.columns), roles.weight]
        texts = [*(name for own in inputs for name in own.texts), *roles[:3]]
        self.numbers = {*map(actual, filter(None, numbers))} - {*map(actual, filter(None, texts))}
        used = dict.fromkeys(map(actual, filter(None, [*texts, *numbers])))
        # What Spark calls each column: the key of the groups, and those that a result keeps.
        self.columns = {name: f"c{index}" for index, name in enumerate(used)}
        self.key = "all" if roles.group is None else self.columns[actual(roles.group)]
        kept = map(actual, filter(None, [roles.time, roles.sensor]))
        self.kept = {name: self.columns[name] for name in kept}

    def fit(self, key: tuple[Any, ...], rows: pandas.DataFrame) -> pandas.DataFrame:
        models = self._models(key)
        self._learn(models, rows)
        return models.table() if len(models) else pandas.DataFrame()

    def update(self, key: tuple[Any, ...], rows: pandas.DataFrame) -> pandas.DataFrame:
        return self._learn(self._models(key), rows)

    def go_on(
        self, key: tuple[Any, ...], parts: Iterable[pandas.DataFrame], state: Any
    ) -> Iterator[pandas.DataFrame]:
        """`state` is Spark's, and holds a list of the states of the group's models."""
        models = self._models(key, msgpack.unpackb(state.get[0]) if state.exists else None)
        found = self._learn(models, pandas.concat(parts, ignore_index=True))
        state.update((msgpack.packb([own.state() for own in models._models.values()]),))
        yield found

    def _models(self, key: tuple[Any, ...], states: Iterable[bytes] | None = None) -> Models:
        models = copy(self._blank)
        _compile_in_turn(*sorted(models._options.items()))
        if states is None:
            group = frames.name_of(key[0]) if models._roles.group else ""
            names = [own.model_names([group])[0] for own in models._targets]
            states = [self._states[name] for name in names if name in self._states]
        models._models = {}
        return models._adopt(map(Model.from_state, states))

    def _learn(self, models: Models, rows: pandas.DataFrame) -> pandas.DataFrame:
        if rows.duplicated([*self.kept.values()]).any():
            # Rows of one time get an order that does not depend on the shuffle.
            rows = rows.sort_values([*self.columns.values()], ignore_index=True)
        frame = rows[[*self.columns.values()]].set_axis([*self.columns], axis=1)
        for name in self.columns.keys() & self._instants:
            frame[name] = pandas.to_datetime(frame[name], unit="us", utc=models._zone is not None)
        found = pandas.DataFrame(*models._update(frame))
        kept = rows.loc[found.index, [*self.kept.values()]]
        return pandas.concat([found.reset_index(drop=True), kept.reset_index(drop=True)], axis=1)


@cache
def _compile_in_turn(*options: tuple[str, Any]) -> None:
    """Of a machine's processes, one compiles the kernels. The others wait, and then load them."""
    G = np.random.default_rng(0).standard_normal((1200, 9))
    with _alone():
        Models("0", **dict(options)).update(pandas.DataFrame(G).rename(columns=str))


@contextmanager
def _alone() -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    import fcntl

    # All of them can read this module, so the lock needs no file of its own.
    descriptor = os.open(__file__, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
