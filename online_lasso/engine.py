"""What a method must provide to stand behind the estimators' verbs."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from online_lasso.kernels.jit import Array, subkernel
from online_lasso.kernels.struct import Struct

# The running one-step-ahead error remembers about 200 instances.
ERROR_MEMORY = 0.995


class Trace(NamedTuple):
    """The estimate after each of T instances, and what each sample showed before it was used."""

    coef: Array  # (T, K)
    intercept: Array  # (T,)
    noise: Array  # (T,) estimated standard deviation of the noise
    error: Array  # (T,) running root mean square of the residuals
    gap: Array  # (T,) distance from optimality
    residuals: Array  # (samples,) y minus its one-step-ahead prediction


def new_trace(instances: int, samples: int, k: int, dtype: np.dtype[Any]) -> Trace:
    noise, error, gap = np.zeros((3, instances))
    coef, intercept = np.zeros((instances, k), dtype), np.zeros(instances, dtype)
    return Trace(coef, intercept, noise, error, gap, np.zeros(samples, dtype))


class Details(NamedTuple):
    """What auto mode knows beyond a `Trace`."""

    stderr: Array  # (T, K) infinite for a column of which nothing is known
    effect: Array  # (T, K) the size of a coefficient times its column's standard deviation
    spread: Array  # (T,) the standard deviation of a new y about a typical prediction
    memory: Array  # (T,) how many instances the estimate rests on
    set_aside: Array  # (T,) samples, so far
    verdicts: Array  # (samples,) 0 if the guard let it in at the time, else a key of its CAUSES


def new_details(instances: int, samples: int, k: int) -> Details:
    (stderr, effect), (spread, memory) = np.zeros((2, instances, k)), np.zeros((2, instances))
    set_aside, verdicts = np.zeros(instances, np.int64), np.zeros(samples, np.uint8)
    return Details(stderr, effect, spread, memory, set_aside, verdicts)


@dataclass(frozen=True, eq=False)
class Record(Struct):
    """A trace and its details, for a kernel to fill. The details may be empty, or both."""

    coef: Array
    intercept: Array
    noise: Array
    error: Array
    gap: Array
    stderr: Array
    effect: Array
    spread: Array
    memory: Array
    set_aside: Array
    residuals: Array

    def part(self, instances: slice, samples: slice) -> "Record":
        *columns, residuals = self.members().values()
        return Record(*[*(column[instances] for column in columns), residuals[samples]])


def new_record(trace: Trace, details: Details | None) -> Record:
    return Record(*[*trace[:-1], *(details or _NO_DETAILS)[:-1], trace.residuals])


_NO_DETAILS = new_details(0, 0, 0)


class Engine(Protocol):
    """One recursive method. Its input is checked, C-contiguous and of the dtype of `coef`."""

    @property
    def coef(self) -> Array: ...

    @property
    def intercept(self) -> complex: ...

    @property
    def t(self) -> int: ...

    def advance(self, rows: Array, y: Array, sizes: Array, trace: Trace | None) -> None:
        """Apply `len(sizes)` instances, each the next `sizes[i]` (int64) of `rows` and `y`.

        The bits of the result must not depend on how instances are split among calls, nor on
        whether a trace is taken: a center recovers by replaying its journal.
        """

    def quality(self) -> tuple[float, float, float]:
        """The present noise, error and gap, as in a `Trace`. All are finite."""

    def arrays(self) -> dict[str, Array]:
        """Every array that holds state, not copied. Filling them restores the state."""


@subkernel
def root_ratio(total: float, count: float) -> float:
    """√(total / count), kept finite whatever rounding or overflow did to either."""
    if not (total > 0 and count > 0):
        return 0.0
    return math.sqrt(min(total / count, 1e300))
