"""All that auto mode keeps: the sums, the candidate estimates, and their record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online_lasso.auto.factor import Factor, new_factor
from online_lasso.auto.search import Search, new_search, subset_capacity
from online_lasso.guard import state as guard_state
from online_lasso.guard.state import Guard, lengthened, new_guard
from online_lasso.kernels import gram as gram_state
from online_lasso.kernels.gram import TINY, Gram, aligned_zeros, new_gram, padded, usual_capacity
from online_lasso.kernels.jit import Array, subkernel
from online_lasso.kernels.struct import Struct, wipe
from online_lasso.settings import Settings
from online_lasso.window import Window, new_window

# The candidates. The first three are the points of the sparse factor, and the last is the dense's.
STRICT, FIRM, LIGHT, DENSE = range(4)
CANDIDATES = 4
# From this many samples for each column, choosing among the columns hardly flatters the fit.
AMPLE = 4.0
# The factors take up to this many samples at once.
BATCH = 16
# While settled, this many rows are held beside S.
_HELD_ROWS = 64
# Least squares on every column costs K² a sample at level-2 speed, so only a small K has it.
_LARGEST_DENSE = 256
# Above this K a factor can be made afresh from S, in tiles. The dense candidate then wakes only
# when the samples are this many times the columns, since it would predict badly before.
LARGE, _DENSE_AFTER = 128, 1.25

_OPTIONS = np.dtype(
    [("forgetting", "f8"), ("candidates", "i8"), ("awake_rows", "i8")]
    + [(name, "?") for name in ("nonnegative", "intercept", "guard")],
    align=True,
)
_TOTALS = [
    ("t", "i8"),
    ("chosen", "i8"),  # the candidate that is shown
    ("revised", "i8"),  # the instance at which the support last changed
    # The schedule.
    ("unseen", "i8"),  # samples since the last revision
    ("interval", "i8"),  # how many of them may wait for the next, or 0 if none does
    ("least_interval", "i8"),  # above 0 if nobody needs this model's first estimates
    ("settled", "i8"),  # 1 while all candidates but the strict one sleep
    ("alarm", "f8"),  # the value of `samples` from which they may fall asleep, or must wake
    ("next_search", "f8"),  # the value of `samples` from which a search is due
    # How sure the support is.
    ("clear", "i8"),
    ("noisy", "i8"),  # 1 while noise rules
    ("surplus", "f8"),  # the squared t statistics outside it, beyond the firm penalty, summed
    ("waiting", "i8"),  # samples that the factors have yet to take
    ("solved", "i8"),  # those of them that are in the triangle
    ("fade", "f8"),  # the forgetting that the factors have yet to take
    ("silence", "i8"),  # instances in a row without input
    ("samples", "f8"),  # how many were scored
    # These five are subject to forgetting.
    ("memory", "f8"),  # instances
    ("count", "f8"),  # samples
    ("n", "f8"),  # the sum of the samples' weights
    ("informative", "f8"),  # samples that were not silent
    ("informative_squared", "f8"),  # the same, forgotten twice as fast
    ("error_sum", "f8"),
    ("error_count", "f8"),
    ("scale", "f8"),  # the size of recent squared errors
    ("recent", "f8"),  # the same of the shown candidate alone
    ("lag_energy", "f8"),  # what `lag_product` is measured against
    ("probe", "u8"),  # the sensor whose rows show how slow the columns are
    ("probed", "i8"),  # its samples since it became that
    ("unprobed", "i8"),  # the others' samples since its latest
    ("slow", "i8"),  # 1 if any element of `slowness` may be above 1
    ("trend", "f8"),  # how far the errors have kept pulling x the same way
    ("trend_variance", "f8"),
    ("trend_count", "f8"),
    ("moves", "i8"),  # 1 once x has been seen to move
    ("variance", "f8"),  # of the noise at weight 1, as the coefficients feel it
    ("noise", "f8"),
    ("error", "f8"),
    ("gap", "f8"),
    ("floor", "f8"),  # the variance of a prediction at the mean of the support's columns
    ("spread", "f8"),  # the standard deviation of a typical prediction
]


@dataclass(frozen=True, eq=False)
class Scratch(Struct):
    mu: Array  # (K + 1,) penalties
    v: Array  # (K + 1,)
    product: Array  # (K + 1,)
    residuals: Array  # (CANDIDATES,) of the latest sample
    errors: Array  # (CANDIDATES,)
    samples: Array  # (BATCH, a little over K)
    shares: Array  # (BATCH,)
    leads: Array  # (BATCH, K + 1)


@dataclass(frozen=True, eq=False)
class Model(Struct):
    options: Array  # one _OPTIONS
    totals: Array  # one _TOTALS
    gram: Gram
    sparse: Factor  # of the support
    dense: Factor  # of all independent columns
    guard: Guard
    window: Window  # for the watchdog, which stores it
    scratch: Scratch
    search: Search
    # The mean is kept as the difference of these two, so a large offset costs it no digits.
    latest: Array  # (K + 1,) the latest sample
    lead: Array  # (K + 1,) the latest sample minus the mean
    # The samples that wait for the factors.
    batch: Array  # (BATCH, K + 1) deviations from the mean
    batch_weights: Array  # (BATCH,)
    batch_pairs: Array  # (BATCH,) what each is to the probe
    # While revisions wait: the sparse factor on the support and y alone, with those samples in it.
    triangle: Array  # rows of size + 1 elements, end to end
    triangle_weights: Array
    estimates: Array  # (CANDIDATES, K + 1), each ending in −1
    excess: Array  # (CANDIDATES, CANDIDATES) how much worse one has predicted than another
    excess_variance: Array
    # (CANDIDATES,) the same against the strict one, without what a sensor's last error foretold.
    surprise: Array
    previous: Array  # (sensors, CANDIDATES) each sensor's latest residuals
    probe_row: Array  # (K + 1,) what the support left of the probe's latest sample
    column_products: Array  # (K + 1,) of such rows, one with the next
    column_energies: Array  # (K + 1,)
    slowness: Array  # (K + 1,) by how much slow noise inflates each squared t statistic
    pull: Array  # (K + 1,) the errors' recent pull on each coefficient, and on the intercept
    intercept: Array  # (1,) these three are of the chosen candidate
    stderr: Array  # (K,)
    effect: Array  # (K,)


def capacities(k: int) -> tuple[int, int]:
    """How many columns the sparse and the dense factor can hold."""
    return min(k, max(1024, k // 8)), k if k <= _LARGEST_DENSE else 0


def new_model(k: int, dtype: np.dtype[Any], settings: Settings) -> Model:
    def numbers(*shape: int) -> Array:
        return aligned_zeros(shape, dtype)

    (sparse, dense), width = capacities(k), k + 1
    model = Model(
        options=np.zeros(1, _OPTIONS),
        totals=np.zeros(1, [*_TOTALS, ("lag_product", dtype), ("correlation", dtype)]),
        gram=new_gram(width, dtype, capacity=_HELD_ROWS),
        sparse=new_factor(k, dtype, sparse, DENSE),
        dense=new_factor(k, dtype, dense, 1),
        guard=new_guard(k, dtype),
        window=new_window(k, dtype),
        scratch=Scratch(
            mu=np.zeros(width),
            v=numbers(width),
            product=numbers(width),
            residuals=numbers(CANDIDATES),
            errors=np.zeros(CANDIDATES),
            samples=numbers(BATCH, padded(width, dtype)),
            shares=np.zeros(BATCH),
            leads=numbers(BATCH, width),
        ),
        search=new_search(k, 1, dtype, min(sparse, subset_capacity(k))),
        latest=numbers(width),
        lead=numbers(width),
        batch=numbers(BATCH, width),
        batch_weights=np.zeros(BATCH),
        batch_pairs=np.zeros(BATCH, np.int64),
        triangle=numbers(sparse * (sparse + 1)),
        triangle_weights=np.zeros(sparse),
        estimates=numbers(CANDIDATES, width),
        excess=np.zeros((CANDIDATES, CANDIDATES)),
        excess_variance=np.zeros((CANDIDATES, CANDIDATES)),
        surprise=np.zeros(CANDIDATES),
        previous=numbers(1, CANDIDATES),
        probe_row=numbers(width),
        column_products=numbers(width),
        column_energies=np.zeros(width),
        slowness=np.zeros(width),
        pull=numbers(width),
        intercept=numbers(1),
        stderr=np.zeros(k),
        effect=np.zeros(k),
    )
    set_options(model, settings)
    _begin(model)
    return model


def set_options(model: Model, settings: Settings) -> None:
    candidates = CANDIDATES if len(model.dense.rows) else DENSE
    flags = settings.nonnegative, settings.intercept, settings.guard
    awake_rows = usual_capacity(len(model.lead), model.lead.dtype)
    model.options[0] = settings.forgetting, candidates, awake_rows, *flags


def clear(model: Model) -> None:
    """Forget every sample. The guard keeps what it knows."""
    for name, array in stored_arrays(model).items():
        if not name.startswith("guard."):
            wipe(array)
    _begin(model)


def with_room(model: Model, sensors: int) -> Model:
    guard = guard_state.with_room(model.guard, sensors)
    return replace(model, guard=guard, previous=lengthened(model.previous, sensors))


def _begin(model: Model) -> None:
    model.gram.tally["scale"] = model.totals["fade"] = model.slowness[:] = 1
    model.estimates[:, -1] = model.sparse.points[:, -1] = model.dense.points[:, -1] = -1
    model.stderr[:] = np.inf


def stored_arrays(model: Model) -> dict[str, Array]:
    """What must be kept to continue bit for bit. Some lengths follow from the counts in it."""
    arrays = gram_state.stored_arrays(model.gram) | guard_state.stored_arrays(model.guard)
    for prefix, factor in ("sparse", model.sparse), ("dense", model.dense):
        arrays |= {f"{prefix}.{name}": array for name, array in factor.members().items()}
    for name, member in model.members().items():
        if isinstance(member, np.ndarray) and name != "options":
            arrays[name] = member
    size = model.sparse.size[0] * bool(model.totals["interval"][0])
    arrays["triangle"] = model.triangle[: size * (size + 1)]
    arrays["previous"] = model.previous[: model.guard.totals["sensors"][0]]
    return arrays


@subkernel
def awake(model: Model) -> int:
    """How many of the candidates are awake."""
    totals, K = model.totals[0], len(model.stderr)
    if totals["settled"]:
        return 1
    early = K > LARGE and totals["samples"] < _DENSE_AFTER * K
    return DENSE if early else int(model.options[0]["candidates"])


@subkernel
def is_lazy(model: Model) -> bool:
    """Whether samples go to the triangle at once, and to the factors only now and then."""
    return bool(model.totals[0]["interval"])


@subkernel
def factor_of(model: Model, candidate: int) -> tuple[Factor, int]:
    """A candidate's factor, and which of its points the candidate is."""
    return (model.dense, 0) if candidate == DENSE else (model.sparse, candidate)


@subkernel
def freedom(model: Model) -> float:
    """The degrees of freedom before any coefficient is fitted. Forgetting leaves fewer."""
    totals = model.totals[0]
    count: float = totals["informative"] * totals["informative"]
    return float(count / (totals["informative_squared"] + TINY) - model.options[0]["intercept"])
