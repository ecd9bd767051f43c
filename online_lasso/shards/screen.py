"""A peer's guard, which judges that peer's own samples against the common estimate."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from online_lasso.guard import state as guard_state
from online_lasso.guard.judge import Forecast, judge
from online_lasso.guard.labels import SensorReport, sensor_reports
from online_lasso.guard.review import EarlySamples, Hindsight
from online_lasso.guard.roster import arrive, depart
from online_lasso.guard.state import Guard, Samples, new_guard, new_notes
from online_lasso.guard.upgrade import SINCE_3, early_state, read_guard
from online_lasso.kernels.jit import Array, bind, lean_kernel, square
from online_lasso.limits import HUGE, HUGE_ROOT, SMALL
from online_lasso.state import check_ranges, fill, plain_views, with_new_names

# A squared error below this share of y's variance is rounding.
_ROUNDING = 1e-12


class Screen:
    """It reads the common mean, the diagonal of S and the candidates where the shard keeps them.

    `relearn` must replace the peer's own sums by those of some instances.
    """

    def __init__(
        self, centre: Array, diagonal: Array, v: Array, relearn: Callable[[Samples], None]
    ) -> None:
        k = len(centre) - 1
        self._centre, self._diagonal, self._v, self.relearn = centre, diagonal, v, relearn
        self._guard = new_guard(k, centre.dtype)
        self._early = EarlySamples(k, centre.dtype, keeping=True)
        self._weight, self._unit = 0.0, 1.0
        example = centre[None], centre, centre, diagonal, 0.0
        self._predict = bind(_predict, *example, centre, diagonal)
        example = centre[None], centre, centre, diagonal, 0.0
        self._judge = bind(_judge, self._guard, *example, new_notes(0, centre.dtype))

    def report(self) -> SensorReport | None:
        return sensor_reports(self._guard, {0: 0}, [None]).get(None)

    def sift(self, rows: Array, priors: Array, shown: int, weight: float) -> Samples:
        """Judge an instance's rows (N, K + 1), where S sums `weight` samples of all peers."""
        self._weight, notes = weight, new_notes(len(rows), rows.dtype)
        if len(rows):
            # The guard counts weights in units of the first that it met.
            notes["prior"], self._unit = priors, self._guard.totals["unit"][0] or priors[0]
            v, errors = self._v[shown], self._errors(rows, shown)
            self._judge(self._guard, rows, v, *errors, self._rounding(), notes)
        return Samples(rows[:, :-1], rows[:, -1], notes, np.array([len(rows)]))

    def keep(self, samples: Samples) -> None:
        """Take an instance once it is in the estimate. A review may change the sums."""
        self._early.add(samples, self._guard, self)

    def hindsight(self, samples: Samples) -> Hindsight:
        # By the sparsest candidate, which is the least able to fit a wild sample.
        residuals, leverages = self._errors(np.column_stack([samples.rows, samples.y]), 0)
        fitted = min(np.count_nonzero(self._v[0]) / (self._weight + 1), 0.9)
        unseen = residuals / (1 - fitted * (samples.notes["weight"] > 0))
        return Hindsight(self._v[0], unseen, leverages, self._rounding(), unseen.dtype.type(0))

    def arrays(self) -> dict[str, Array]:
        return guard_state.stored_arrays(self._guard) | self._early.arrays()

    def restore(self, state: Mapping[str, Any], weight: float, noise: float) -> None:
        """A state from before the guard has none of its arrays. Then it starts from the sums."""
        variances = self._diagonal / max(weight, 1)
        if "early.due" not in state:
            self._early.stop()
            guard_state.arm(self._guard, self._centre, variances, noise**2)
            return
        self._early.reserve(state)
        if "guard.totals.unit" not in state:
            read_guard(self._guard, state, self._centre, variances)
            fill(plain_views(self._early.arrays()), early_state(self._guard, state))
            return
        added = () if "guard.peaks" in state else SINCE_3.added
        state = with_new_names(state, [SINCE_3] if added else [])
        fill(plain_views({"guard.totals": self._guard.totals}), state)
        check_ranges(guard_state.check_indices(self._guard))
        fill(plain_views({n: a for n, a in self.arrays().items() if n not in added}), state)
        check_ranges(guard_state.check_indices(self._guard))

    def _errors(self, rows: Array, candidate: int) -> tuple[Array, Array]:
        found = np.zeros(len(rows), rows.dtype), np.zeros(len(rows))
        diagonal = self._diagonal / self._unit
        self._predict(rows, self._v[candidate], self._centre, diagonal, self._weight, *found)
        return found

    def _rounding(self) -> float:
        spread = self._diagonal[-1] / self._unit / (self._weight + 1)
        return float(_ROUNDING * (spread + _ROUNDING * abs(self._centre[-1]) ** 2))


@lean_kernel
def _predict(
    rows: Array,
    v: Array,
    centre: Array,
    diagonal: Array,
    weight: float,
    residuals: Array,
    leverages: Array,
) -> None:
    """No peer has the matrix, so a leverage is as if the columns were unrelated."""
    for i in range(len(rows)):
        residual, inside, outside = v.dtype.type(0), 1 / (weight + 1), 0.0
        for k in range(len(v)):
            deviation = rows[i, k] - centre[k]
            residual -= deviation * v[k]
            share = square(deviation) / (diagonal[k] + SMALL) if k < len(v) - 1 else 0.0
            inside += share if v[k] != 0 else 0.0
            outside = max(outside, share)
        residuals[i] = residual if square(residual) < HUGE_ROOT * HUGE_ROOT else HUGE_ROOT
        leverages[i] = min(inside + 4 * outside, HUGE)


@lean_kernel
def _judge(
    guard: Guard,
    rows: Array,
    v: Array,
    residuals: Array,
    leverages: Array,
    rounding: float,
    notes: Array,
) -> None:
    for i in range(len(rows)):
        note, g, y = notes[i], rows[i, : len(v) - 1], rows[i, len(v) - 1]
        arrive(guard, note)
        forecast = Forecast(residuals[i], v.dtype.type(0), leverages[i], rounding, 0.0)
        judge(guard, note, g, y, v, forecast)
        depart(guard, note, y)
