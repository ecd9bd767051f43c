"""Predicting row by row, where a model's own predictions stand in for the y that is not known.

The errors of those predictions carry over to later ones. They are followed by linearisation: beside
the state of the lags and means run variants of it, each moved a little by one independent error.
The squares of what the variants change in a prediction add up to the variance that it inherits.
"""

import logging
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from fusion_sources.files import FileSource
from fusion_sources.layout.table import Values
from fusion_sources.rows.building import places_of
from fusion_sources.terms.evaluation import State, in_range
from protocol.arrays import Array

log = logging.getLogger(__name__)

# A variant is moved by this share of a standard deviation.
_NUDGE = 0.01
# A variant that differs by less, relative to the state, has died away.
_FADED = 1e-12
# Where y comes on its own clock: the share of its usual interval after which it is due, and the
# share within which a measured y replaces the prediction that stood in for it.
_DUE, _SAME_STEP = 0.9, 0.5


class Predicted(NamedTuple):
    rows: Array  # (M,) indices
    mean: Array  # (M,)
    std: Array  # (M,) NaN if the estimate has no error bars


# From g (M, K), how many instances ahead each row lies, and the rows themselves.
Predict = Callable[[Array, Array, Values, Array], Predicted]


@dataclass
class _Pace:
    """When one sensor's y came."""

    measured: deque[int] = field(default_factory=lambda: deque(maxlen=10))
    stepped: int = 0  # the time of the latest step, measured or predicted
    before: State | None = None  # the state before that step, if it was predicted

    def share(self, time: int) -> float:
        """The time since the latest step, in usual intervals."""
        usual = median(np.diff(self.measured).tolist()) if len(self.measured) > 1 else 0
        return (time - self.stepped) / usual if usual else 0.0


class Forecast:
    def __init__(self, source: FileSource, predict: Predict, *, stepless: bool) -> None:
        """The rows of a `stepless` source are changes of any input, and only y marks the steps."""
        self._source, self._builder, self._predict = source, source.builder, predict
        target, program = source.recipe.target, source.builder.program
        self._fed_back = source.builder.y if source.target and target in program.columns else None
        self._paces: dict[str, _Pace] | None = defaultdict(_Pace) if stepless else None
        self._uncertain: set[str] = set()  # the sensors whose state has variants
        self._diverged: set[str] = set()  # and those whose forecast has left all bounds
        self.needed = np.ones(source.features, bool)  # the columns of g that must have a value
        # Each sensor's rows since the estimate. An instance has one row of each at most.
        self.steps: Counter[str] = Counter()

    def run(self, values: Values) -> Predicted:
        """Predict the source's next rows."""
        if self._fed_back is None:
            return self._together(values)
        count, start, parts = len(values.lines), 0, [_NOTHING]
        singly = np.isnan(values.numbers[:, -1]) | (self._paces is not None)
        stops = np.append(np.flatnonzero(singly), count)
        while start < count:
            end = start if self._uncertain else int(stops[np.searchsorted(stops, start)])
            part = values.take(np.arange(start, max(end, start + 1)))
            rows, mean, std = self._together(part) if end > start else self._alone(part)
            parts.append(Predicted(start + rows, mean, std))
            start += len(part.lines)
        return Predicted(*map(np.concatenate, zip(*parts, strict=True)))

    def _together(self, values: Values) -> Predicted:
        g = self._builder.build(values)
        rows = np.flatnonzero(self._builder.usable(g, values, self._source.tally, self.needed))
        ahead = np.zeros(len(rows), int)
        sensors = [""] * len(rows) if values.sensors is None else values.sensors[rows]
        for at, sensor in enumerate(sensors):
            ahead[at] = self.steps[sensor] = self.steps[sensor] + 1
        return self._predict(g[rows], ahead, values, rows) if len(rows) else _NOTHING

    def _alone(self, row: Values) -> Predicted:
        builder, sensor = self._builder, "" if row.sensors is None else row.sensors[0]
        known = not np.isnan(row.numbers[0, -1])
        state, is_step = self._place(row, sensor, known)
        g, after = builder.run(row, state)
        g, predicted = g.reshape(-1, g.shape[-1]), _NOTHING
        if (
            not self._has_diverged(g[0], row, sensor)
            and (builder.usable(g[:1], row, self._source.tally, self.needed)[0])
        ):
            same = np.zeros(len(g), int)
            _, means, stds = self._predict(g, same + self.steps[sensor] + 1, row, same)
            inherited = np.linalg.norm(means[1:] - means[0]) / _NUDGE
            predicted = Predicted(same[:1], means[:1], np.hypot(stds[:1], inherited))
            self.steps[sensor] += is_step
            if is_step and not known:
                y = np.append(means, means[0] + _NUDGE * np.nan_to_num(stds[0], posinf=0))
                _, after = builder.run(row, _branched(state), {str(self._fed_back): y[:, None]})
        state = builder.states[sensor] = _compacted(after) if is_step else state
        uncertain = any(own.ndim > 1 for own in state.values())
        (self._uncertain.add if uncertain else self._uncertain.discard)(sensor)
        return predicted

    def _has_diverged(self, g: Array, row: Values, sensor: str) -> bool:
        """Whether a row has no prediction since the forecast has grown too large. It is counted."""
        tally, lacking = self._source.tally, g[self.needed & ~in_range(g)]
        if not len(lacking) or not np.isnan(row.numbers[0, -1]):
            self._diverged.discard(sensor)
        elif sensor in self._uncertain and not np.isnan(lacking).all():
            if not self._diverged:
                log.warning(
                    "%s: the forecast diverges, and has grown beyond all bounds: the model is "
                    "unstable from these values, so forecast fewer steps or choose other terms",
                    tally.label,
                )
            self._diverged.add(sensor)
        if sensor in self._diverged and not row.tallied[0]:
            tally.skip("in a forecast that has diverged", places_of(row).tolist())
        return sensor in self._diverged

    def _place(self, row: Values, sensor: str, known: bool) -> tuple[State, bool]:
        """The state from which a row goes on, and whether it is a step that later rows follow."""
        state = self._builder.states.get(sensor, {})
        if self._paces is None or row.times is None:
            return state, True
        pace, time = self._paces[sensor], int(row.times[0])
        if not known and pace.share(time) < _DUE:
            return state, False
        if known:
            if pace.before is not None and pace.share(time) < _SAME_STEP:
                state = pace.before
            pace.measured.append(time)
        pace.stepped, pace.before = time, None if known else state
        return state, True


_NOTHING = Predicted(np.zeros(0, int), np.zeros(0), np.zeros(0))


def _branched(state: State) -> State:
    """The state with one more variant, which has not moved yet."""
    return {key: np.vstack([own, own[:1]]) if own.ndim > 1 else own for key, own in state.items()}


def _compacted(state: State) -> State:
    """The same covariance from fewer variants, or from none once they have died away."""
    varied = {key: own for key, own in state.items() if own.ndim > 1}
    with np.errstate(invalid="ignore"):
        moves = {
            key: np.nan_to_num(own[1:] - own[0], posinf=0, neginf=0) for key, own in varied.items()
        }
    if not any((np.abs(moves[key]) > _FADED * np.abs(own[0])).any() for key, own in varied.items()):
        return {**state, **{key: own[0] for key, own in varied.items()}}
    flat = np.hstack([move.view(float) for move in moves.values()])
    if len(flat) <= 2 * flat.shape[1]:
        return state
    turn = np.linalg.qr(flat)[0].T
    return {**state, **{k: np.vstack([v[0], v[0] + turn @ moves[k]]) for k, v in varied.items()}}
