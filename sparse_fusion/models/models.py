"""A model for each group and target, from data frames."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from fusion_arrays.reading import Data
from fusion_sources.names import folded, tidy
from fusion_sources.rows.sensors.groups import target_part
from fusion_sources.spans import zone_named
from fusion_sources.tally import listed
from fusion_sources.terms.inputs import Table, settled
from fusion_sources.terms.recipe import Recipe
from fusion_sources.terms.syntax import counter_in
from online_lasso import OnlineLasso
from online_lasso.forecasting import Forecasts, named
from protocol.arrays import Array
from sparse_fusion.models import frames, table
from sparse_fusion.models.frames import Roles
from sparse_fusion.models.model import Model
from sparse_fusion.models.target import Outcome, Target

log = logging.getLogger(__name__)


class Models(Mapping[str, OnlineLasso]):
    """A model for each group and target, which learn from pandas or Polars frames.

    It is a mapping from the models' names to `OnlineLasso`s. A name is the group's value, and with
    several targets `/` and the target. With one target and no groups it is "".

    Parameters
    ----------
    target : str or list of str
        The column of y, or several. No target is an input of another, unless it is named as one.
    group : str, optional
        Each value of this column has models, lags and means of its own.
    columns : list of str, optional
        The columns of g. With neither these nor `terms`, they are the first frame's numeric columns
        that have no other use.
    terms : str or list of str
        Further columns of g, such as ``"lags(sun, 0, 6)"``. See docs/terms.md.
    time : str, optional
        The column of times. A frame's rows are then learnt in the order of time, and a row that is
        earlier than one that its model has had is late: it is counted, and not learnt.
    sensor : str, optional
        The column that says who measured each row, within its group.
    weight : str, optional
        The column of each sample's weight, which is one over its noise's variance.
    zone : str, optional
        The zone whose clock the terms follow, where times have a zone. By default it is UTC.
    **options
        Those of `OnlineLasso`, such as ``forgetting="auto"``.

    Examples
    --------
    >>> import pandas as pd
    >>> sun = np.random.default_rng(0).uniform(0, 1, 100)
    >>> roofs = pd.DataFrame({"roof": ["a", "b"] * 50, "sun": sun, "power": sun * ([2, 3] * 50)})
    >>> models = Models("power", group="roof")
    >>> models.update(roofs).columns.tolist()
    ['model', 'prediction', 'std', 'residual', 'set_aside']
    >>> models["b"].coef_.round(6)
    array([3.])
    >>> models.predict(pd.DataFrame({"roof": ["b", "a"], "sun": 1})).prediction.round(6).tolist()
    [3.0, 2.0]
    """

    def __init__(
        self,
        target: str | Sequence[str],
        *,
        group: str | None = None,
        columns: Sequence[str] | None = None,
        terms: str | Sequence[str] = (),
        time: str | None = None,
        sensor: str | None = None,
        weight: str | None = None,
        zone: str | None = None,
        **options: Any,
    ) -> None:
        self._given, self._terms = _texts(target, "target"), _texts(terms, "terms")
        self._columns = None if columns is None else _texts(columns, "columns")
        self._roles, self._zone, self._options = Roles(group, time, sensor, weight), zone, options
        used = [*self._given, *(name for name in self._roles if name is not None)]
        if not self._given or len({*map(folded, _texts(used, "a column's name"))}) < len(used):
            raise ValueError("give a target, and a different column for each target and role")
        if len(self._given) == 1 and {*self._given} & {*(self._columns or ())}:
            raise ValueError(f"{self._given[0]!r} is the target, so it cannot be in columns too")
        # Mistakes show now, and not with the first frame.
        Recipe(terms=self._terms).unlisted()
        zone_named(zone or "UTC")
        self._dtype = OnlineLasso(1, **options).coef_.dtype
        self._targets: list[Target] = []
        self._models: dict[str, Model] = {}
        self._library: str | None = None

    def __getitem__(self, name: str) -> OnlineLasso:
        return self._models[frames.name_of(name) if name not in self._models else name].lasso

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._models))

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        by = f" by {self._roles.group!r}" if self._roles.group else ""
        return f"<Models of {', '.join(map(repr, self._given))}{by}: {len(self)} so far>"

    @property
    def late(self) -> dict[str, int]:
        """For each model that has had late rows, how many."""
        return {name: own.late for name, own in self._models.items() if own.late}

    def update(self, frame: Data) -> Data:
        """Predict each row, and then learn from it. Bad input raises, and changes nothing.

        Parameters
        ----------
        frame : pandas or Polars DataFrame
            The next rows, of any groups. Lags and means go on from the frames before.

        Returns
        -------
        DataFrame
            Of the same kind, with a row for each row of `frame`, and in pandas its index. With
            several targets, all rows for one come before those for the next. The columns are
            `model`; `prediction`, and `std`, the standard deviation of y about it; `residual`,
            which is y less the prediction; and `set_aside`, which is true for a row that the guard
            left out or that was late. A row that lacks y is only predicted. One that lacks an
            input, its group, its time or its sensor has no prediction.
        """
        columns, index = self._update(frame)
        del columns["late"]
        return frames.new_frame(self._library, columns, index)

    def predict(self, frame: Data) -> Data:
        """Predict each row by its group's model. The models do not change.

        Parameters
        ----------
        frame : pandas or Polars DataFrame
            Rows that follow those that were learnt, since lags and means go on from those. It needs
            no y, but a row has no prediction if a lag of y has no value.

        Returns
        -------
        DataFrame
            As from `update`, with the columns `model`, `prediction` and `std`. The rows of an
            unknown group have no prediction, and their number is logged.
        """
        library, source = frames.library_of(frame), Table(frame)
        if not self._targets:
            raise ValueError("there are no models yet: call update or restore first")
        rows, codes = frames.read_rows(source, len(frame), self._roles._replace(weight=None))
        names, outcomes, optional = [], [], {own.recipe.target for own in self._targets}
        for target in self._targets:
            own = target.model_names(rows.groups)
            models = [*map(self._models.get, own)]
            outcomes.append(
                target.predict(models, rows, target.read(source, self._dtype, optional))
            )
            if unknown := [at for at, model in enumerate(models) if model is None]:
                missed = rows.counts[unknown].sum(), listed([repr(own[at]) for at in unknown], 5)
                log.warning("%d rows are of groups that have no model: %s", *missed)
            names += own
        found = _gathered(outcomes, len(frame))
        columns = {"prediction": found.forecasts.mean, "std": found.forecasts.std}
        return frames.new_frame(library, *self._named(frame, names, codes, columns))

    def table(self) -> Data:
        """A row for each model, in the order of their names.

        Returns
        -------
        DataFrame
            Of the kind that was last learnt from. Its columns are `model`, `samples`, the `names`
            of g's columns, `coef`, `stderr`, `intercept`, and `state`: bytes from which `restore`,
            `predict --model` and `center --start-from` go on, in this release or a later one.
        """
        return frames.new_frame(self._library, table.columns([self._models[n] for n in self]))

    def restore(self, saved: Data | str | os.PathLike[str]) -> Self:
        """Go on from a table of models, bit for bit. They replace any of the same names.

        Parameters
        ----------
        saved : DataFrame, or the path of a Parquet file or folder
            What `table`, `spark.fit` or `fit --output` made, with the same targets, terms and
            columns. A model keeps its own options, so any that were given must be the same.

        Returns
        -------
        Models
            This one.
        """
        library = self._library
        if isinstance(saved, str | os.PathLike):
            models = [*table.read(saved)]
        else:
            library, source = frames.library_of(saved), Table(saved)
            models = [*table.named(zip(source["model"], source["state"], strict=True))]
        for model in models:
            if argument := self._contradicted(model):
                raise ValueError(f"{model.name!r} was made with another value of `{argument}`")
        self._adopt(models)
        self._library = library
        return self

    def _contradicted(self, model: Model) -> str | None:
        """An argument that a stored model would not follow."""
        recipe, settings = model.recipe, model.lasso._settings
        if recipe.group and not self._roles.group and model.name not in ("", *self._given):
            return "group"
        asked = {*map(folded, self._columns or ())} - {folded(recipe.target or "")}
        if self._columns is not None and asked != {*map(folded, recipe.columns or ())}:
            return "columns"
        return next((k for k, v in self._options.items() if getattr(settings, k, v) != v), None)

    def _update(self, frame: Data) -> tuple[dict[str, Any], Any]:
        """The columns of `update` and `late`, and their index."""
        library, source = frames.library_of(frame), Table(frame)
        targets = self._targets or self._new_targets(source, frames.numeric_columns(frame))
        rows, codes = frames.read_rows(source, len(frame), self._roles)
        inputs = [target.read(source, self._dtype) for target in targets]
        self._targets, self._library, names, outcomes = targets, library, [], []
        for target, columns in zip(targets, inputs, strict=True):
            own = target.model_names(rows.groups)
            for name in {*own} - self._models.keys():
                lasso = named(OnlineLasso(len(target.names), **self._options), target.names)
                self._models[name] = Model(name, lasso, target.recipe)
            models = [*map(self._models.__getitem__, own)]
            outcomes.append(target.update(models, rows, columns))
            names += own
        _, (mean, std, set_aside), y, late = _gathered(outcomes, len(frame))
        if late.any():
            log.warning("%d rows came after later ones, and were not learnt", late.sum())
        found = {"prediction": mean, "std": std, "residual": y - mean}
        return self._named(
            frame, names, codes, found | {"set_aside": set_aside | late, "late": late}
        )

    def _named(
        self, frame: Data, names: Sequence[str], codes: Array, columns: Mapping[str, Array]
    ) -> tuple[dict[str, Any], Any]:
        """Put each row's model first. `names` has those of all groups, target after target."""
        count, index = len(self._targets), getattr(frame, "index", None)
        if count > 1:
            shifts = np.arange(count)[:, None] * (len(names) // count)
            codes = np.where(codes < 0, -1, codes + shifts).ravel()
            index = None if index is None else index.append([index] * (count - 1))
        return {"model": frames.texts(frames.library_of(frame), names, codes), **columns}, index

    def _new_targets(self, source: Table, numeric: Iterable[str]) -> list[Target]:
        """Settle what was left to the first frame."""
        counters = filter(None, map(counter_in, self._given))
        used = {*map(folded, [*self._given, *counters, *filter(None, self._roles)])}
        columns = self._columns or ()
        if self._columns is None and not self._terms:
            columns = tuple(tidy(name) for name in numeric if folded(name) not in used)
        time, recipes = self._roles.time, []
        for name in self._given:
            own = tuple(column for column in columns if folded(column) != folded(name))
            if not (own or self._terms):
                raise ValueError(f"there is no numeric column to predict {name!r} from")
            recipe = Recipe(terms=self._terms, columns=own, target=name, group=self._roles.group)
            recipe = recipe.changed(time=(time,) if time else (), zone=self._zone)
            recipes.append(settled(recipe, source))
        return self._targets_of(recipes)

    def _targets_of(self, recipes: Sequence[Recipe]) -> list[Target]:
        grouped, targets = self._roles.group is not None, []
        for name, recipe in zip(self._given, recipes, strict=True):
            part = target_part(name, {*self._given} - {name}, grouped=grouped)
            targets.append(Target(recipe, part, self._roles.time, self._zone or recipe.zone))
        return targets

    def _adopt(self, models: Iterable[Model]) -> Self:
        adopted = {model.name: model for model in models}
        recipes = {name: own.recipe for name, own in zip(self._given, self._targets, strict=False)}
        for model in adopted.values():
            recipe, lasso = model.recipe, model.lasso
            name = next((name for name in self._given if _is_for(recipe, name)), None)
            if name is None or recipe.every or _tight(recipe.terms) != _tight(self._terms):
                made = f"with the terms {[*recipe.terms]}{' and --every' * bool(recipe.every)}"
                raise ValueError(f"{model.name!r} is a model of {recipe.target!r}, made {made}")
            first = recipes.setdefault(name, recipe)
            if recipe != first and recipe.features() != first.features():
                raise ValueError(f"{model.name!r} has other columns than the other models")
            if lasso.details() is None or lasso.coef_.dtype != self._dtype:
                raise ValueError(f"{model.name!r} is in paper mode, or has another dtype")
        if adopted and (lacking := {*self._given} - recipes.keys()):
            raise ValueError(f"the table has no model of {min(lacking)!r}")
        if adopted and not self._targets:
            self._targets = self._targets_of([recipes[name] for name in self._given])
        self._models |= adopted
        return self


def _is_for(recipe: Recipe, target: str) -> bool:
    column = counter_in(target) if recipe.counter else target
    return folded(column or "") == folded(recipe.target or "")


def _tight(terms: Sequence[str]) -> set[str]:
    return {"".join(term.split()) for term in terms}


def _gathered(outcomes: Sequence[Outcome], length: int) -> Outcome:
    """For each target in turn, all rows in the order of the frame."""
    count, dtype = length * len(outcomes), outcomes[0].y.dtype
    found, y = Forecasts.unknown(count, dtype), np.full(count, np.nan, dtype)
    late = np.zeros(count, bool)
    for start, own in zip(range(0, count + 1, length or 1), outcomes, strict=False):
        found.put(start + own.places, own.forecasts)
        y[start + own.places], late[start + own.late] = own.y, True
    return Outcome(np.arange(count), found, y, late)


def _texts(given: str | Sequence[str], what: str) -> tuple[str, ...]:
    texts = (given,) if isinstance(given, str) or not isinstance(given, Iterable) else (*given,)
    if not all(isinstance(text, str) for text in texts):
        raise TypeError(f"{what} must be text, not {given!r}")
    return texts
