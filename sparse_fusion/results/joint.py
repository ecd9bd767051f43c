"""Fitting several targets with one support, from the rows that have them all."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from fusion_center.monitoring.score import Score
from fusion_sources import Batch
from fusion_sources.files import FileSource
from fusion_sources.rows.sensors.groups import model_name
from fusion_sources.source import Origin
from online_lasso import JointLasso, Settings
from protocol.arrays import Array, wire_dtype
from protocol.estimate import Estimate
from sparse_fusion.results import report
from sparse_fusion.results.fitting import histories, until_stopped
from sparse_fusion.results.result import Result

log = logging.getLogger(__name__)


def fit_jointly(targets: Sequence[dict[str, FileSource]], settings: Settings) -> dict[str, Result]:
    """There are sources by their ids for each target. Each group has a support of its own."""
    sources = [(at, id, source) for at, own in enumerate(targets) for id, source in own.items()]
    first = sources[0][2]
    if any(source.names != first.names for *_, source in sources):
        raise ValueError("--joint needs the same columns for every target, so none can be an input")
    dtype = wire_dtype(any(source.complex for *_, source in sources))
    options = settings.forgetting, dtype, settings.intercept
    models: dict[str, JointLasso] = defaultdict(
        lambda: JointLasso(first.features, len(targets), *options)
    )
    rows, counts = _Rows(len(targets)), Counter[str]()
    reads = until_stopped([source.traced() for *_, source in sources], [own for *_, own in sources])
    with report.progress() as show:
        for index, (batch, origin) in reads:
            for group, whole in rows.add(*sources[index], batch, origin).items():
                g, y, weight = map(np.array, zip(*whole, strict=True))
                models[group].update_many(g, y, weight=None if batch.weight is None else weight)
                counts[group] += len(y)
            show(counts.total(), None)
    if rows.count and not models:
        raise ValueError("--joint needs rows that have every target, and there are none")
    if lacking := rows.count - counts.total():
        log.info("%d rows are skipped, since they lack some of the targets", lacking)
    return dict(_results(targets, models))


class _Rows:
    """Brings together what the targets' sources make of each row."""

    def __init__(self, targets: int) -> None:
        self._targets, self.count = targets, 0
        # By source and group, the rows that wait for further targets, and the y that they have.
        self._waiting: dict[tuple[str, str], dict[Any, dict[int, complex]]] = defaultdict(dict)

    def add(
        self, target: int, id: str, source: FileSource, batch: Batch, origin: Origin
    ) -> dict[str, list[tuple[Array, list[complex], float]]]:
        """By group, the g, y and weight of the rows that are now whole."""
        whole = defaultdict(list)
        weights = repeat(1.0) if batch.weight is None else batch.weight
        places = zip(origin.times or origin.rows.tolist(), map(bytes, batch.g), strict=True)
        assert batch.model is not None
        for name, key, g, y, weight in zip(batch.model, places, *batch, weights, strict=False):
            group = name.removesuffix(source.target_part).removesuffix("/")
            waiting = self._waiting[id, group]
            while target in waiting.get(key, ()):
                key = (key, b"again")
            self.count += key not in waiting
            waiting.setdefault(key, {})[target] = y
            if len(known := waiting[key]) == self._targets:
                whole[group].append((g, [known[at] for at in range(self._targets)], weight))
                # Every target has passed the earlier rows, so those stay incomplete.
                while key in waiting:
                    del waiting[next(iter(waiting))]
        return whole


def _results(
    targets: Sequence[dict[str, FileSource]], models: dict[str, JointLasso]
) -> Iterator[tuple[str, Result]]:
    firsts, pasts = [own[min(own)] for own in targets], [*map(histories, targets)]
    for group, model in sorted(models.items()):
        for at, (source, spread) in enumerate(zip(firsts, model.spreads(), strict=True)):
            noise, name = float(model.noise_[at]), model_name(group, source.target_part)
            estimate = Estimate(
                t=model.t,
                samples=model.t,
                coef=model.coef_[at],
                intercept=model.intercept_[at].item(),
                names=source.names,
                noise=noise,
                error=noise,
                gap=0.0,
                stderr=model.stderr_[at],
                spread=spread.floor**0.5,
                covariance=spread,
                recipe=source.recipe.as_data(),
                model=name,
            )
            yield name, Result(estimate, Score(), {}, source.recipe, history=pasts[at].get(name))
