"""What a method must provide to stand behind the estimators' verbs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fusion_arrays.outlook import Outlook
from fusion_arrays.samples import Samples
from fusion_arrays.spread import Spread
from online_lasso.kernels.jit import Array, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.limits import HUGE
from online_lasso.settings import Settings
from online_lasso.state import fill, plain_views

# The running one-step-ahead error remembers about 200 instances.
ERROR_MEMORY = 0.995


class Trace(NamedTuple):
    """The estimate after each of T instances, and what each sample showed before it was used.

    Attributes
    ----------
    coef : ndarray of shape (T, K)
        The estimate of x.
    intercept : ndarray of shape (T,)
        The constant term.
    noise : ndarray of shape (T,)
        The estimated standard deviation of the noise.
    error : ndarray of shape (T,)
        The running root mean square of the residuals.
    gap : ndarray of shape (T,)
        The distance from the optimum, relative to the size of y.
    residuals : ndarray of shape (samples,)
        Each y, less its prediction by the estimate before its instance.

    Examples
    --------
    >>> from online_lasso import RLS
    >>> trace = RLS(1).trace([[1], [2]], [3, 6])
    >>> trace.coef.round(2).tolist(), trace.residuals.round(2).tolist()
    ([[3.0], [3.0]], [3.0, 0.0])
    """

    coef: Array
    intercept: Array
    noise: Array
    error: Array
    gap: Array
    residuals: Array


def new_trace(instances: int, samples: int, k: int, dtype: np.dtype[Any]) -> Trace:
    noise, error, gap = np.zeros((3, instances))
    coef, intercept = np.zeros((instances, k), dtype), np.zeros(instances, dtype)
    return Trace(coef, intercept, noise, error, gap, np.zeros(samples, dtype))


class _Details(NamedTuple):
    stderr: Array  # (T, K) infinite for a column of which nothing is known
    effect: Array  # (T, K) the size of a coefficient times its column's standard deviation
    spread: Array  # (T,) the standard deviation of a new y about a typical prediction
    memory: Array  # (T,) how many instances the estimate rests on
    set_aside: Array  # (T,) samples, so far
    verdicts: Array  # (samples,) 0 if the guard let it in at the time, else a key of its CAUSES


class Details(_Details):
    """What auto mode knows beyond a `Trace`."""

    # These are no fields of the tuple, since programs unpack that into six names.
    left_out: Array  # (samples,) why its sensor was left out once it was judged, or 0
    weights: Array  # (samples,) its sensor's weight then
    moves: Array  # (T,) 1 while x is seen to move further than the model follows
    jumps: Array  # (T,) of x, so far


def new_details(instances: int, samples: int, k: int) -> Details:
    (stderr, effect), (spread, memory) = np.zeros((2, instances, k)), np.zeros((2, instances))
    set_aside, verdicts = np.zeros(instances, np.int64), np.zeros(samples, np.uint8)
    details = Details(stderr, effect, spread, memory, set_aside, verdicts)
    details.left_out, details.weights = np.zeros(samples, np.uint8), np.ones(samples)
    details.moves, details.jumps = np.zeros((2, instances), np.int64)
    return details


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
    moves: Array
    jumps: Array
    # By sample.
    residuals: Array
    left_out: Array
    weights: Array

    def part(self, instances: slice, samples: slice) -> "Record":
        columns = list(self.members().values())
        by_instance, by_sample = columns[:-3], columns[-3:]
        return Record(*[c[instances] for c in by_instance], *[c[samples] for c in by_sample])


def new_record(trace: Trace, details: Details | None) -> Record:
    more = details or _NO_DETAILS
    by_instance = *trace[:-1], *more[:-1], more.moves, more.jumps
    return Record(*by_instance, trace.residuals, more.left_out, more.weights)


def part_of(
    trace: Trace, details: Details | None, instances: slice, samples: slice
) -> tuple[Trace, Details | None]:
    """Views of some instances, and of their samples."""
    trace = Trace._make([*(column[instances] for column in trace[:-1]), trace.residuals[samples]])
    if details is None:
        return trace, None
    part = Details._make([*(c[instances] for c in details[:-1]), details.verdicts[samples]])
    part.left_out, part.weights = details.left_out[samples], details.weights[samples]
    part.moves, part.jumps = details.moves[instances], details.jumps[instances]
    return trace, part


_NO_DETAILS = new_details(0, 0, 0)


class Engine(ABC):
    """One recursive method. Its input is checked, C-contiguous and of the dtype of `coef`.

    Callers ask an engine for what they need, and never for its class. What a method lacks has a
    default here that says so.
    """

    # Whether it gives `Details`.
    detailed = False

    @property
    @abstractmethod
    def coef(self) -> Array: ...

    @property
    def intercept(self) -> complex:
        return 0.0

    @property
    @abstractmethod
    def t(self) -> int: ...

    @property
    def moves(self) -> bool:
        """Whether x has been seen to move further than the method follows."""
        return False

    @property
    def jumps(self) -> int:
        """How many jumps of x it has found."""
        return 0

    @property
    def restorations(self) -> tuple[Any, ...]:
        """The latest times that it has replaced a spoilt model."""
        return ()

    @abstractmethod
    def advance(
        self, samples: Samples, sizes: Array, trace: Trace | None, details: Details | None = None
    ) -> None:
        """Apply `len(sizes)` instances, each the next `sizes[i]` (int64) of the samples.

        Their sensors are keys, from `sensor_keys`. `details` goes with a trace. The bits of the
        result must not depend on how instances are split among calls, nor on whether a trace is
        taken: a center recovers by replaying its journal.
        """

    @abstractmethod
    def quality(self) -> tuple[float, float, float]:
        """The present noise, error and gap, as in a `Trace`. All are finite."""

    def details(self) -> Details | None:
        """The present details, as of one instance with no samples."""
        return None

    def write_latest(self, record: Record) -> None:
        """Make a record's last instance show the present estimate, which has changed since."""
        if not len(record.coef):
            return
        record.coef[-1], record.intercept[-1] = self.coef, self.intercept
        record.noise[-1], record.error[-1], record.gap[-1] = self.quality()
        if len(record.stderr) and (details := self.details()):
            for name in (*Details._fields[:-1], "moves", "jumps"):
                getattr(record, name)[-1:] = getattr(details, name)

    def spread(self) -> Spread | None:
        """What a prediction's standard deviation follows from."""
        return None

    def outlook(self) -> Outlook | None:
        """How a prediction differs further ahead, and from sensor to sensor."""
        return None

    def sensor_reports(self, labels: Iterable[Hashable]) -> dict[Any, Any]:
        """A report on each of these sensors that it knows."""
        return {}

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """Every array that holds state, not copied."""

    def restore(self, state: Mapping[str, Any], version: int) -> None:
        """Take the arrays of a state that has this format version."""
        fill(plain_views(self.arrays()), state)

    def take_over(self, other: Any, settings: Settings) -> None:
        """Go on from what an engine of the same mode has learnt, with these settings."""
        raise ValueError("this method cannot change its settings once it has samples")


class PlainEngine(Engine):
    """A method with no intercept, to which all sensors are alike.

    A sample of weight w is then the same as one of weight 1 that is √w times as large.
    """

    @abstractmethod
    def learn(self, rows: Array, y: Array, sizes: Array, trace: Trace | None) -> None:
        """Do as `advance`, with samples of weight 1."""

    def advance(
        self, samples: Samples, sizes: Array, trace: Trace | None, details: Details | None = None
    ) -> None:
        if samples.weight is None:
            return self.learn(samples.g, samples.y, sizes, trace)
        before, roots = self.coef.copy(), np.sqrt(samples.weight)
        self.learn(samples.g * roots[:, None], samples.y * roots, sizes, trace)
        if trace and len(sizes):
            estimates = np.vstack([before, trace.coef[:-1]]).repeat(sizes, axis=0)
            missed = samples.y - (samples.g * estimates).sum(axis=1)
            trace.residuals[:] = np.where(samples.weight == 1, trace.residuals, missed)


@subkernel
def root_ratio(total: float, count: float) -> float:
    """√(total / count), kept finite whatever rounding or overflow did to either."""
    if not (total > 0 and count > 0):
        return 0.0
    return math.sqrt(min(total / count, HUGE))
