"""Applying some models to a source: which they are, and which of them each row is for."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fusion_sources.layout.table import Values
from fusion_sources.names import folded
from fusion_sources.rows.building import places_of
from fusion_sources.rows.sensors.groups import label_in, model_name, target_part
from fusion_sources.rows.sensors.labels import by_sensor
from fusion_sources.tally import listed
from fusion_sources.terms.history import History
from fusion_sources.transport.several import open_each
from fusion_sources.transport.stream import Stream
from protocol.arrays import Array
from protocol.models import matches, shown
from sparse_fusion.options.files import FileOptions
from sparse_fusion.results.predictions import Predictor
from sparse_fusion.results.reopening import open_for
from sparse_fusion.results.result import Saved

Columns = dict[str, Any]


class Family(NamedTuple):
    """Models that one reading of a source serves: those of a target's groups, or a single one."""

    models: Mapping[str, Saved]
    files: FileOptions
    prefix: str  # what comes before a group in a model's name, or without groups all of the name
    part: str = ""  # and what comes after it


def is_chosen(name: str, pattern: str, files: FileOptions) -> bool:
    """A `pattern` chooses the models that it matches, and those whose names go on from it."""
    if not pattern:
        return bool(name) or not files.several
    return matches(pattern, name) or matches(f"{pattern}/*", name)


def chosen(models: Mapping[str, Saved], pattern: str, files: FileOptions) -> dict[str, Saved]:
    if not (
        found := {name: own for name, own in models.items() if is_chosen(name, pattern, files)}
    ):
        asked = repr(pattern) if pattern else "of a group or of a second target"
        raise ValueError(
            f"there is no model {asked}: there is {listed([*map(shown, models)]) or 'none'}"
        )
    return found


def families(models: Mapping[str, Saved], pattern: str, files: FileOptions) -> list[Family]:
    """Of the chosen models. With several targets, `--target` chooses among them."""
    by_target: dict[str, dict[str, Saved]] = defaultdict(dict)
    for name in sorted(models):
        by_target[_target_of(name, models[name], files)][name] = models[name]
    asked_for = dict.fromkeys(by_target, files.targets)
    if (len(by_target) > 1 and files.targets) or len(files.targets) > 1:
        known = {folded(own): own for own in by_target}
        if unknown := [own for own in files.targets if folded(own) not in known]:
            raise ValueError(f"no model has the target {unknown[0]!r}, but {listed([*by_target])}")
        asked_for = {known[folded(own)]: [own] for own in files.targets}
    found = []
    for target, given in asked_for.items():
        own, others = by_target[target], by_target.keys() - {target}
        part = target_part(target, others or [""], grouped=True)
        part = part if (any if others else all)(n.endswith(f"/{part}") for n in own) else ""
        group, is_one = files.group, pattern in own or model_name(pattern, part) in own
        if not is_one and group is None:
            group, *further = {_local(saved).get("group") for saved in own.values()}
            if further:
                names = listed([*map(shown, own)])
                raise ValueError(f"{names} are not grouped alike: choose some with --model-name")
        options = replace(files, target=given, group=group)
        if group is None:
            found += [Family({name: saved}, options, name) for name, saved in own.items()]
        else:
            whole = not (is_one or "*" in pattern)
            prefix = (
                pattern
                if whole
                else pattern.removesuffix(f"/{part}").partition("*")[0].rpartition("/")[0]
            )
            found.append(Family(own, options, prefix, part))
    return found


def open_all(path: str, found: Sequence[Family], *, changing: bool) -> list["Applier"]:
    """`changing` models are a center's. It blocks until live input has begun."""
    openers = [partial(Applier, path, family, changing) for family in found]
    appliers = open_each(openers, live=found[0].files.is_live([path]))
    for applier in appliers:
        applier.shows_residuals = any(own.source.target is not None for own in appliers)
    return appliers


class Applier:
    """Predicts each row of a source by its own model of a family."""

    def __init__(
        self, path: str, family: Family, changing: bool, stream: Callable[..., Stream] = Stream
    ) -> None:
        self._family, saved = family, [*family.models.values()]
        if any(own.estimate.transmitters is not None for own in saved):
            raise ValueError("this estimate is a power map, which predict cannot apply to rows")
        self.source, stepless = open_for(path, family.files, saved, stream, changing=changing)
        # One recording is no sequel to another.
        if self.source.unit != "frame":
            self.source.builder.resume(self._history())
        self.label = family.prefix if family.files.group is None else family.part
        self.shows_residuals = self.source.target is not None
        self._doubts: Counter[str] = Counter()
        self._new = partial(Predictor, self.source, family.files, self._doubts, stepless=stepless)
        self._predictors: dict[str, Predictor] = {}
        self._count, self._error, self._power = 0, 0.0, 0.0

    def tables(self, models: Mapping[str, Saved]) -> Iterator[Columns | None]:
        """What to write for each part of the source, by the models as they then are. It blocks."""
        return (self._columns(models, values) for values in self.source.steps())

    def _columns(self, models: Mapping[str, Saved], values: Values) -> Columns | None:
        parts = []
        for name, rows in self._rows_by_model(values).items():
            own = values if len(rows) == len(values.lines) else values.take(rows)
            if (saved := models.get(name)) is None:
                places = places_of(own)[~own.tallied].tolist()
                self.source.tally.skip("of a group that has no model", places, example=name)
                continue
            if name not in self._predictors:
                self._predictors[name] = self._new(saved)
            predicted, doubts = self._predictors[name].run(saved.estimate, own)
            names = [name] * len(predicted.rows)
            parts.append((rows[predicted.rows], predicted.mean, predicted.std, doubts, names))
        if not any(len(part[0]) for part in parts):
            return None
        rows, *fields = (_together(own) for own in zip(*parts, strict=True))
        order = rows.argsort(kind="stable")
        self.source.tally.used += len(rows)
        return self._table(values, rows[order], *(own[order] for own in fields))

    def report(self) -> list[str]:
        lines = self.source.report()
        lines += [f"  {count} with the warning: {doubt}" for doubt, count in self._doubts.items()]
        if self._count:
            rms = math.sqrt(self._error / self._count)
            ratio = self._power and self._error / self._power
            level = f", {10 * math.log10(ratio):.2f} dB relative to y" if ratio else ""
            lines.append(f"error over the {self._count} rows with a y: RMS {rms:.4g}{level}")
        return lines

    def _rows_by_model(self, values: Values) -> dict[str, Array]:
        _, _, prefix, part = self._family
        if (groups := self.source.whose(values.sensors)[0]) is None:
            return {prefix: np.arange(len(values.lines))}
        return {
            model_name(prefix, own, part): np.array(at) for own, at in by_sensor(groups).items()
        }

    def _history(self) -> History:
        """That of all the models, under the labels that their rows have here."""
        models, files, prefix, part = self._family
        first = next(iter(models.values())).history
        if files.group is None:
            return first
        pasts = {}
        for name, (_, _, history) in models.items():
            group = name.removeprefix(f"{prefix}/" if prefix else "")
            group = group.removesuffix(f"/{part}" if part else "")
            for sensor, past in history.pasts.items():
                if files.sensor is not None or len(history.pasts) == 1:
                    pasts[label_in(group, sensor if files.sensor else "")] = past
        return replace(first, pasts=pasts)

    def _table(
        self, values: Values, rows: Array, mean: Array, std: Array, doubts: Array, names: Array
    ) -> Columns:
        source, columns = self.source, Columns(prediction=mean, std=std)
        if self.shows_residuals:
            y = values.numbers[rows, -1] if source.target else np.full(len(rows), np.nan)
            columns["residual"], known = y - mean, ~np.isnan(y)
            self._count += int(known.sum())
            self._error += float(np.sum(np.abs(columns["residual"][known]) ** 2))
            self._power += float(np.sum(np.abs(y[known]) ** 2))
        origin = source.origin(values, rows)
        columns[source.unit] = origin.rows
        if origin.times is not None:
            columns["time"] = origin.times
        if (sensors := source.whose(values.sensors)[1]) is not None:
            columns["sensor"] = sensors[rows].tolist()
        if len(doubts) and doubts[0] is not None:
            columns["warning"] = doubts.tolist()
        if names[0]:
            columns["model"] = names.tolist()
        return columns


def _together(parts: Sequence[Array | list[Any]]) -> Array:
    if isinstance(parts[0], list):
        return np.array([*chain(*parts)], object)
    return np.concatenate(parts)


def _local(saved: Saved) -> Mapping[str, Any]:
    """A program may give a model any data as its recipe."""
    local = (saved.estimate.recipe or {}).get("local")
    return local if isinstance(local, dict) else {}


def _target_of(name: str, saved: Saved, files: FileOptions) -> str:
    """As the recipe says, or else as the name does. It is empty if neither tells."""
    if isinstance(target := _local(saved).get("target"), str):
        return f"increase({target})" if _local(saved).get("counter") else target
    return next((own for own in files.targets if f"/{name}".endswith(f"/{own}")), "")
