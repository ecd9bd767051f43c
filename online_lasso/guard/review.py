"""Judging the first samples again, with what has been learnt since.

Nothing can be judged at first. So the first samples are kept, and as their number grows they are
reviewed. If that changes verdicts or weights enough to matter, the model learns them afresh.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from online_lasso.guard.judge import MEDIAN, judge
from online_lasso.guard.ranges import FAR
from online_lasso.guard.sensors import NOISE_MEMORY, count_verdict, find_sensor
from online_lasso.guard.standing import PERIOD
from online_lasso.guard.state import STUCK, USED, WILD_G, Guard, clear
from online_lasso.kernels.jit import Array, lean_kernel
from online_lasso.state import fill

# The first review comes at this many samples, and each later one at half as many again.
_FIRST, _GROWTH = 8, 1.5
# The last comes at twice K, but no sooner than this, unless the samples would fill 2²² numbers.
_LAST, _MOST_NUMBERS = 1024, 2**22
# A peer can have instances without samples, and those must not pile up for ever.
_MOST_INSTANCES = 2**14
_MOST_ROUNDS = 4
# Wrong weights are mended once they raise the estimate's variance by this share.
_WASTE = 0.02
# A prediction with this leverage is none.
_UNSURE = 1e3
# A median says as much as a mean of this share of the samples.
_MEDIAN_WORTH = 0.37


class Samples(NamedTuple):
    """Consecutive instances, with what the guard made of them."""

    rows: Array  # (samples, K)
    y: Array
    keys: Array  # each one's sensor
    verdicts: Array
    weights: Array  # 0 if set aside
    sizes: Array  # (instances,)

    def part(self, instances: slice, samples: slice) -> "Samples":
        return Samples._make([*(array[samples] for array in self[:-1]), self.sizes[instances]])


class Hindsight(NamedTuple):
    """What a model now makes of the kept samples: the arguments of `judge`."""

    x: Array
    predictions: Array
    # These two are as if each sample had not been learnt.
    residuals: Array
    leverages: Array
    rounding: float
    drifting: bool


class Learner(Protocol):
    def hindsight(self, samples: Samples) -> Hindsight: ...

    def relearn(self, samples: Samples) -> None:
        """Forget everything, and learn these with the verdicts and weights that they have."""


class EarlySamples:
    """The samples so far, until the last review."""

    def __init__(self, k: int, dtype: np.dtype[Any], *, keeping: bool) -> None:
        self._k, self._dtype = k, dtype
        self._last = max(_FIRST, min(max(_LAST, 2 * k), _MOST_NUMBERS // k))
        self._due = np.array([_FIRST * keeping])  # the count at the next review, or 0 after all
        self._parts = [self._empty(0, 0)]
        self._count, self._instances, self.keeping = 0, 0, keeping

    def stretches(self, sizes: Array) -> Iterator[tuple[slice, slice]]:
        """Cut instances where a review falls due. Yield slices of instances and of samples."""
        first = start = 0
        while self.keeping and first < len(sizes):
            room = self._due[0] - self._count
            ends = sizes[first : first + room].cumsum()
            count = min(int(ends.searchsorted(room)) + 1, len(ends))
            yield slice(first, first + count), slice(start, start + int(ends[count - 1]))
            first, start = first + count, start + int(ends[count - 1])
        if first < len(sizes):
            yield slice(first, None), slice(start, None)

    def add(self, samples: Samples, guard: Guard, learner: Learner) -> bool:
        """Keep a stretch that has just been learnt. Say whether that led to a review."""
        if not self.keeping:
            return False
        self._parts.append(Samples._make(array.copy() for array in samples))
        self._count += len(samples.y)
        self._instances += len(samples.sizes)
        if self._instances > _MOST_INSTANCES:
            self.stop()
            return False
        if self._count < self._due[0]:
            return False
        _review(self._kept(), guard, learner)
        self._due[0] = min(_GROWTH * self._count, self._last)
        if self._count >= self._last:
            self.stop()
        return True

    def stop(self) -> None:
        self._due[0], self._parts, self._count, self.keeping = 0, [self._empty(0, 0)], 0, False

    def arrays(self) -> dict[str, Array]:
        kept = self._kept()._asdict() | {"due": self._due}
        return {f"early.{name}": array for name, array in kept.items()}

    def reserve(self, state: Mapping[str, Any]) -> None:
        """Make room for the samples of a stored state."""
        self._count, self._instances = (
            _stored_length(state, f"early.{name}") for name in ("y", "sizes")
        )
        self._parts = [self._empty(self._count, self._instances)]
        fill({"early.due": self._due}, state)
        self.keeping = bool(self._due[0])

    def is_consistent(self) -> bool:
        kept, due = self._kept(), self._due[0]
        fits = self._count < due or self._count == due == 0
        whole = (kept.sizes >= 0).all() and sum(kept.sizes.tolist()) == self._count
        return bool(fits and whole and (kept.verdicts < 5).all())

    def _kept(self) -> Samples:
        if len(self._parts) > 1:
            self._parts = [Samples._make(map(np.concatenate, zip(*self._parts, strict=True)))]
        return self._parts[0]

    def _empty(self, count: int, instances: int) -> Samples:
        rows, y = np.zeros((count, self._k), self._dtype), np.zeros(count, self._dtype)
        keys, verdicts = np.zeros(count, np.uint64), np.zeros(count, np.uint8)
        return Samples(rows, y, keys, verdicts, np.zeros(count), np.zeros(instances, np.int64))


def _stored_length(state: Mapping[str, Any], name: str) -> int:
    """The length of a stored array. A state that lacks it is refused later, by name."""
    shape = np.shape(state[name]) if name in state else ()
    return shape[0] if shape else 0


def _review(kept: Samples, guard: Guard, learner: Learner) -> None:
    centre = _median(kept.rows)
    distances = np.abs(kept.rows - centre)
    reach = (3 * np.partition(distances, place := 3 * len(kept.y) // 4, axis=0)[place]) ** 2
    # Wild rows that are alike would vouch for each other, so all far ones must earn their place.
    far = ((distances**2 > FAR * reach) & (reach > 0)).any(axis=1) & (kept.verdicts == USED)
    if 0 < far.sum() < len(far) / 4:
        kept.verdicts[far], kept.weights[far] = WILD_G, 0
        learner.relearn(kept)
    order = np.argsort(kept.keys, kind="stable")
    by_sensor = np.split(order, np.flatnonzero(np.diff(kept.keys[order])) + 1)
    slots = np.zeros(len(kept.y), np.int64)
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        seen = learner.hindsight(kept)
        # A wild sample has shifted all residuals alike.
        seen.residuals[:] -= _median(seen.residuals)
        clear(guard)
        guard.centre[:], guard.reach[:], guard.totals["armed"] = centre, reach, 1
        guard.moved[:] = -len(kept.y)
        sizes = np.maximum(np.abs(seen.residuals) ** 2 / (1 + seen.leverages), seen.rounding)
        verdicts, weights = np.zeros_like(kept.verdicts), np.zeros_like(kept.weights)
        fresh = kept._replace(verdicts=verdicts, weights=weights)
        # What could not be predicted at all says nothing of the noise.
        unsure = seen.leverages > _UNSURE
        sizes[unsure] = _median(sizes[~unsure]) if not unsure.all() else 0
        starts = _starting_noise(kept, by_sensor, sizes)
        _judge_all(guard, fresh, seen, starts, kept.verdicts, slots)
        # A sensor's first samples were weighed before the others were known.
        np.minimum(weights, guard.sensors["weight"][slots], out=weights)
        if len(by_sensor) > 1 and (verdicts >= STUCK).any():
            _backdate(fresh, by_sensor)
        if not rounds_left or not _matters(kept, fresh):
            return
        kept.verdicts[:], kept.weights[:] = verdicts, weights
        learner.relearn(kept)


def _median(values: Array) -> Array:
    """The upper middle value down each column: of a complex one, by parts."""
    if np.iscomplexobj(values):
        return _median(values.real) + 1j * _median(values.imag)
    return np.asarray(np.partition(values, len(values) // 2, axis=0)[len(values) // 2])


def _starting_noise(kept: Samples, by_sensor: list[Array], sizes: Array) -> Array:
    """At each sensor's first sample: its noise variance, and how many samples that is worth."""
    starts, pooled = np.zeros((len(sizes), 2)), _median(sizes)
    for own in by_sensor:
        # A repeated y says nothing of the noise.
        telling = sizes[own[1:][np.diff(kept.y[own]) != 0]]
        if len(telling) >= 4:
            # A sensor that broke later was better at first.
            noise = min(_median(telling), 4 * _median(telling[:32]))
            starts[own[0]] = noise / MEDIAN, min(_MEDIAN_WORTH * len(telling), NOISE_MEMORY)
        elif len(own) < len(sizes) / 2:
            starts[own[0]] = pooled / MEDIAN, 2
    return starts


def _backdate(samples: Samples, by_sensor: list[Array]) -> None:
    """Set aside, too, the period of samples that showed a sensor to be broken."""
    for own in by_sensor:
        verdicts = samples.verdicts[own]
        for start in np.flatnonzero(
            np.diff(verdicts >= STUCK, prepend=False) & (verdicts >= STUCK)
        ):
            before = own[max(start - PERIOD, 0) : start]
            before = before[samples.verdicts[before] == USED]
            samples.verdicts[before], samples.weights[before] = verdicts[start], 0


def _matters(applied: Samples, fresh: Samples) -> bool:
    used = fresh.verdicts == USED
    if not used.any():
        return False
    if ((applied.verdicts == USED) != used).any():
        return True
    # The variance of a mean with the applied weights, against that with the right ones.
    right, given = fresh.weights[used], applied.weights[used]
    return bool((given**2 / right).sum() * right.sum() >= (1 + _WASTE) * given.sum() ** 2)


@lean_kernel
def _judge_all(
    guard: Guard, fresh: Samples, seen: Hindsight, starts: Array, applied: Array, slots: Array
) -> None:
    """Write fresh verdicts and weights. What is counted is the verdicts that are `applied`."""
    x, predictions, residuals, leverages, rounding, drifting = seen
    for i in range(len(slots)):
        slot = slots[i] = find_sensor(guard, fresh.keys[i])
        sensor, g, y = guard.sensors[slot], fresh.rows[i], fresh.y[i]
        if starts[i, 0] > 0:
            sensor["noise"], sensor["count"] = starts[i, 0], starts[i, 1]
            sensor["level"] = sensor["noise"]
        fresh.verdicts[i] = judge(
            guard, slot, g, y, x, predictions[i], residuals[i], leverages[i], rounding, drifting
        )
        fresh.weights[i] = sensor["weight"] if fresh.verdicts[i] == USED else 0.0
        count_verdict(guard, slot, applied[i])
