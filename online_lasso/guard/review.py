"""Judging the first samples again, with what has been learnt since.

Nothing can be judged at first. So the first samples are kept, and as their number grows they are
reviewed. If that changes verdicts or weights enough to matter, the model learns them afresh.

Each sample is judged by its leave-one-out residual e / (1 − h), where h is its leverage, against
scales that medians give: Rousseeuw and Leroy, "Robust Regression and Outlier Detection", 1987.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from online_lasso.guard.census import ESTABLISHED, take_census
from online_lasso.guard.judge import SLOW, Forecast, judge
from online_lasso.guard.ranges import FAR
from online_lasso.guard.roster import arrive, depart
from online_lasso.guard.state import CAUSES, STUCK, WILD_G, Guard, Samples, clear, known, new_notes
from online_lasso.guard.traits import MEDIAN, NOISE_MEMORY, set_weight, shrink_offset
from online_lasso.kernels.jit import Array, lean_kernel, square
from online_lasso.limits import HUGE_ROOT, SMALL
from online_lasso.state import fill, stored_length

# The first review comes at this many samples, and each later one at twice as many.
_FIRST, _GROWTH = 8, 2.0
# The last comes at so many samples for each column or for each sensor, within these bounds.
_PER_COLUMN, _PER_SENSOR, _SOONEST, _LATEST = 8, 128, 256, 1024
# A large K has it at twice K, unless the samples would fill this many numbers.
_MOST_NUMBERS = 2**22
# A review within this factor of the last is left to that one.
_NEARLY = 1.25
# A peer can have instances without samples, and those must not pile up for ever.
_MOST_INSTANCES = 2**14
_MOST_ROUNDS = 4
# The samples of so many calls are joined, since a small array takes more room than its numbers.
_MOST_PARTS = 16
# The columns' ranges are taken from this many rows, or from more if those have few numbers.
_ENOUGH_ROWS, _ENOUGH_NUMBERS = 128, 2**15
# The errors' correlation is taken from no fewer pairs.
_ENOUGH_PAIRS = 128
_GOLDEN = (5**0.5 - 1) / 2
# Wrong weights are mended once they raise the estimate's variance by this share.
_WASTE = 0.02
# A prediction with this leverage is none.
_UNSURE = 1e3
# A median says as much as a mean of this share of the samples.
_MEDIAN_WORTH = 0.37


class Hindsight(NamedTuple):
    """What a model now makes of the kept samples, as in a `Forecast`."""

    x: Array
    # These two are as if each sample had not been learnt.
    residuals: Array
    leverages: Array
    rounding: float
    correlation: complex


class Learner(Protocol):
    def hindsight(self, samples: Samples) -> Hindsight: ...

    def relearn(self, samples: Samples) -> None:
        """Forget everything, and learn these with the notes that they have."""


class EarlySamples:
    """The samples so far, until the last review."""

    def __init__(
        self, k: int, dtype: np.dtype[Any], *, keeping: bool, signal: bool = False
    ) -> None:
        self._k, self._dtype, self._signal = k, dtype, signal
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

    def add(self, samples: Samples, guard: Guard, learner: Learner) -> Array | None:
        """Keep a stretch that has just been learnt.

        If that leads to a review, return how far each sensor's offset now is from that of its
        latest sample.
        """
        if not self.keeping:
            return None
        self._parts.append(Samples._make(array.copy() for array in samples))
        if len(self._parts) > _MOST_PARTS:
            self._kept()
        self._count += len(samples.y)
        self._instances += len(samples.sizes)
        if self._instances > _MOST_INSTANCES:
            self.stop()
            return None
        if self._count < self._due[0]:
            return None
        shifts = _review(self._kept(), guard, learner, self._signal)
        due, last = _GROWTH * self._count, _last_review(self._k, len(known(guard)))
        self._due[0] = due if _NEARLY * due < last else last
        if self._count >= last:
            self.stop()
        return shifts

    def stop(self) -> None:
        self._due[0], self._parts, self._count, self.keeping = 0, [self._empty(0, 0)], 0, False

    def arrays(self) -> dict[str, Array]:
        kept = self._kept()._asdict() | {"due": self._due}
        return {f"early.{name}": array for name, array in kept.items()}

    def reserve(self, state: Mapping[str, Any]) -> None:
        """Make room for the samples of a stored state."""
        self._count, self._instances = (
            stored_length(state, f"early.{name}") for name in ("y", "sizes")
        )
        self._parts = [self._empty(self._count, self._instances)]
        fill({"early.due": self._due}, state)
        self.keeping = bool(self._due[0])

    def is_consistent(self, sensors: int) -> bool:
        kept, due = self._kept(), self._due[0]
        fits = self._count < due or self._count == due == 0
        whole = (kept.sizes >= 0).all() and sum(kept.sizes.tolist()) == self._count
        slots, verdicts = kept.notes["slot"], kept.notes["verdict"]
        named = (slots >= 0) & (slots < sensors) & (verdicts >= 0) & (verdicts <= len(CAUSES))
        return bool(fits and whole and named.all())

    def _kept(self) -> Samples:
        if len(self._parts) > 1:
            self._parts = [Samples._make(map(np.concatenate, zip(*self._parts, strict=True)))]
        return self._parts[0]

    def _empty(self, count: int, instances: int) -> Samples:
        rows, y = np.zeros((count, self._k), self._dtype), np.zeros(count, self._dtype)
        return Samples(rows, y, new_notes(count, self._dtype), np.zeros(instances, np.int64))


def _last_review(k: int, sensors: int) -> int:
    wanted = min(max(_PER_COLUMN * k, _PER_SENSOR * sensors, _SOONEST), _LATEST)
    return max(_FIRST, min(max(wanted, 2 * k), _MOST_NUMBERS // k))


def _review(kept: Samples, guard: Guard, learner: Learner, signal: bool) -> Array:
    (centre, reach, far), notes = _ranges(kept.rows, signal), kept.notes
    # Wild rows that are alike would vouch for each other, so all far ones must earn their place.
    far &= (notes["weight"] > 0) & (known(guard)["varies"][notes["slot"]] > 0)
    far &= far.sum() < len(far) / 4
    # Offsets and x would vouch for each other too, so offsets get only what x leaves over.
    if far.any() or notes["offset"].any():
        notes["verdict"][far], notes["weight"][far], notes["offset"] = WILD_G, 0, 0
        learner.relearn(kept)
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        seen = learner.hindsight(kept)
        seen.residuals[:] += notes["offset"]
        seen = _prime(guard, kept, seen)
        guard.centre[:], guard.reach[:], guard.moved[:] = centre, reach, -len(kept.y)
        fresh = notes.copy()
        _judge_all(guard, kept._replace(notes=fresh), seen, notes)
        if not rounds_left or not _matters(notes, fresh, guard.totals["usual"][0]):
            break
        notes[:] = fresh
        learner.relearn(kept)
    sensors, used = known(guard), notes[notes["weight"] > 0]
    applied = np.zeros_like(sensors["offset"])
    applied[used["slot"]] = used["offset"]
    return np.asarray(sensors["offset"] * sensors["varies"] - applied)


def _ranges(rows: Array, signal: bool) -> tuple[Array, Array, Array]:
    """Each column's centre and squared reach, and which rows have a value far beyond that."""
    count = max(_ENOUGH_ROWS, _ENOUGH_NUMBERS // rows.shape[1])
    # Steps of the golden ratio spread evenly, and keep time with no cycle of sensors.
    spread = np.arange(count) * _GOLDEN % 1 * len(rows) if count < len(rows) else range(len(rows))
    some = rows[np.asarray(spread, int)]
    centre, place = _median(some), 3 * len(some) // 4
    # In place, since fresh memory of this size costs more than the arithmetic.
    some -= centre
    distances = np.abs(some)
    distances.partition(place, axis=0)
    reach = (3 * distances[place]) ** 2
    far = np.zeros(len(rows), bool)
    if signal:
        # The columns are one signal, of which the last have seen least. The rows are far whenever
        # a voice sets in, and are never alike.
        reach[:] = reach.max()
    else:
        _mark_far(rows, centre, reach, far)
    return centre, reach, far


@lean_kernel
def _mark_far(rows: Array, centre: Array, reach: Array, far: Array) -> None:
    for i in range(len(rows)):
        count = 0
        for k in range(len(reach)):
            count += (square(rows[i, k] - centre[k]) > FAR * reach[k]) & (reach[k] > 0)
        far[i] = count > 0


def _median(values: Array) -> Array:
    """The upper middle value down each column: of a complex one, by parts."""
    if np.iscomplexobj(values):
        return _median(values.real) + 1j * _median(values.imag)
    return np.array(np.partition(values, len(values) // 2, axis=0)[len(values) // 2])


def _medians(values: Array, slots: Array, sensors: int) -> Array:
    """The same for each sensor's values. One with too few gets that of all."""
    if np.iscomplexobj(values):
        return _medians(values.real, slots, sensors) + 1j * _medians(values.imag, slots, sensors)
    if not len(values):
        return np.zeros(sensors)
    if sensors == 1:
        return _median(values)[None]
    counts = np.bincount(slots, minlength=sensors)
    middles = np.minimum(counts.cumsum() - (counts + 1) // 2, len(values) - 1)
    own = values[np.lexsort((values, slots))[middles]]
    return np.where(counts >= ESTABLISHED, own, _median(values))


def _prime(guard: Guard, kept: Samples, seen: Hindsight) -> Hindsight:
    """Start the guard afresh, with robust estimates of each sensor's mean error and noise.

    Return the hindsight with the errors' correlation over all these samples, if that is higher.
    """
    old, unit, slots = known(guard).copy(), guard.totals["unit"][0], kept.notes["slot"]
    clear(guard)
    totals, priors = guard.totals, kept.notes["prior"] / (unit or 1)
    totals["sensors"], totals["armed"], totals["unit"] = len(old), 1, unit
    sensors, order = known(guard), np.argsort(slots, kind="stable")
    previous = np.arange(len(slots))
    follows = np.diff(slots[order]) == 0
    previous[order[1:][follows]] = order[:-1][follows]
    later = previous < np.arange(len(slots))
    # A repeated y says nothing of the noise, nor does what could not be predicted at all.
    predicted = (seen.leverages < _UNSURE) & (priors > 0)
    informative = predicted & ~(later & (kept.y == kept.y[previous]))
    # A wild sample has shifted all residuals alike.
    seen.residuals[:] -= _median(seen.residuals)
    means = _medians(seen.residuals[informative], slots[informative], len(old)) * (len(old) > 1)
    errors = seen.residuals - means[slots]
    if len(old) > 1:
        # It decides how far a sound sensor may be from the others.
        seen = _with_correlation(
            seen, errors[informative & later], errors[previous][informative & later]
        )
    innovations = errors - seen.correlation * errors[previous] * later
    for name, values in ("variance", errors), ("noise", innovations):
        sizes = np.minimum(np.abs(values), HUGE_ROOT) ** 2 * priors / (1 + seen.leverages * priors)
        # Where y mostly rests, its few changes may all be spikes.
        moving, both = (_medians(sizes[at], slots[at], len(old)) for at in (informative, predicted))
        sensors[name] = np.maximum(np.minimum(moving, both) / MEDIAN, max(seen.rounding, SMALL))
    counts = np.bincount(slots[informative], minlength=len(old))
    worth = np.where(counts >= ESTABLISHED, _MEDIAN_WORTH * counts, 2 * (len(old) > 2))
    sensors["count"] = sensors["averaged"] = np.minimum(worth, NOISE_MEMORY)
    sensors["mean"], sensors["home"], sensors["recent"] = means, means, sensors["noise"]
    sensors["mass"] = _MEDIAN_WORTH * np.bincount(slots, kept.notes["weight"] > 0, len(old))
    sensors["weight"], sensors["rest"], totals["gauge"] = 1, -1, _median(means)
    for name in ("key", "varies", "pause", "step", "steps", "longest"):
        sensors[name] = old[name]
    # A sensor that has been stuck throughout need not prove it again, on samples that get in.
    stuck = (old["left_out"] == STUCK) & (old["rest"] >= np.bincount(slots, None, len(old)) - 1)
    for name in ("left_out", "rest", "y"):
        sensors[name][stuck] = old[name][stuck]
    totals["used"], totals["y_mean"] = len(kept.y), _median(kept.y)
    distances = np.minimum(np.abs(kept.y - totals["y_mean"]), HUGE_ROOT)
    most = 2 * np.partition(distances, place := int(0.95 * (len(distances) - 1)))[place]
    totals["y_variance"] = np.mean(np.minimum(distances, most) ** 2)
    return seen


def _with_correlation(seen: Hindsight, errors: Array, before: Array) -> Hindsight:
    """The model knows only its latest errors' correlation. This is a robust one, by medians."""
    if len(errors) < _ENOUGH_PAIRS:
        return seen
    alike, apart = (
        min(float(_median(np.abs(errors + side))), HUGE_ROOT) ** 2 for side in (before, -before)
    )
    found = (alike - apart) / (alike + apart + SMALL)
    higher = found > max(seen.correlation.real, SLOW)
    return seen._replace(correlation=errors.dtype.type(found)) if higher else seen


def _matters(applied: Array, fresh: Array, usual: float) -> bool:
    """Whether the fresh notes are worth learning everything again."""
    used = fresh["weight"] > 0
    if not used.any():
        return False
    if ((applied["weight"] > 0) != used).any():
        return True
    if np.mean(np.abs(applied["offset"] - fresh["offset"])[used] ** 2) > _WASTE * usual:
        return True
    # The variance of a mean with the applied weights, against that with the right ones.
    right, given = fresh["weight"][used], applied["weight"][used]
    return bool((given**2 / right).sum() * right.sum() >= (1 + _WASTE) * given.sum() ** 2)


@lean_kernel
def _judge_all(guard: Guard, fresh: Samples, seen: Hindsight, applied: Array) -> None:
    """Write fresh notes. What is counted is the notes that are `applied`."""
    x, residuals, leverages, rounding, correlation = seen
    take_census(guard)
    for slot in range(guard.totals[0]["sensors"]):
        shrink_offset(guard, slot, 1.0)
        set_weight(guard, slot, 1.0)
    for i in range(len(applied)):
        note = fresh.notes[i]
        arrive(guard, note)
        if note["weight"] > 0:
            foretold = correlation * guard.sensors[note["slot"]]["last"]
            residual = residuals[i] - note["offset"]
            forecast = Forecast(residual, foretold, leverages[i], rounding, correlation.real)
            judge(guard, note, fresh.rows[i], fresh.y[i], x, forecast)
        depart(guard, applied[i], fresh.y[i])
