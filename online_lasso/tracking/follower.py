"""What the tracker and the echo canceller both keep beside the still model.

The *still model* is auto mode without forgetting, fitted to the samples since x last changed. A
*follower* runs Kalman filters beside it, shows one or the other, and says when it must start again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto.factor import copy
from online_lasso.guard.state import Samples, new_notes
from online_lasso.kernels.jit import Array, dot, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.settings import Settings
from online_lasso.tracking.bank.filters import Filters, new_filters
from online_lasso.tracking.bursts import new_levels
from online_lasso.tracking.showing import new_evidence
from online_lasso.tracking.trial import Trial, new_trial

# The still model starts again from up to this many of the latest samples.
KEPT = 256

_PLAN = [
    ("jumps", "i8"),
    ("kept", "i8"),  # samples that were put in the ring
    ("restarts", "i8"),  # of the still model for being behind, since it was last shown
    ("restart", "i8"),  # if another is due, from how many of the latest samples
    ("afresh", "?"),  # whether the follower must then start again too
    ("variance", "f8"),  # of the noise at weight 1, as the filters that are shown have it
    ("memory", "f8"),  # theirs, in instances
    ("nonnegative", "?"),
]
# The members that a saved state leaves out.
SCRATCH = "innovations", "residuals", "trusted"


@dataclass(frozen=True, eq=False)
class Follower(Struct):
    filters: Filters
    trial: Trial
    levels: Array  # see bursts.py
    evidence: Array  # see showing.py
    plan: Array  # one _PLAN, and the fields of the kind of follower
    # What is shown.
    estimate: Array  # (K + 1,) the intercept, then x
    stderr: Array  # (K,) these two only while filters are shown
    effect: Array  # (K,)
    # A ring of the latest samples.
    kept: Array
    rows: Array
    innovations: Array  # (filters,) scratch: of the latest sample
    # Scratch, for each sample of a call. The *incumbent* is what would be shown but for a trial.
    residuals: Array  # the incumbent's
    trusted: Array  # the note that the still model gets


def new_members(
    k: int, dtype: np.dtype[Any], settings: Settings, fields: list[tuple[str, str]]
) -> dict[str, Any]:
    """A follower's members, with these further fields in its plan."""
    filters = new_filters(k, dtype, settings.intercept)
    plan = np.zeros(1, np.dtype(_PLAN + fields, align=True))
    plan["nonnegative"] = settings.nonnegative
    sample = [("t", "i8"), ("key", "u8"), ("slot", "i8"), ("weight", "f8")]
    return {
        "filters": filters,
        "trial": new_trial(k, dtype),
        "levels": new_levels(),
        "evidence": new_evidence(),
        "plan": plan,
        "estimate": np.zeros(k + 1, dtype),
        "stderr": np.zeros(k),
        "effect": np.zeros(k),
        "kept": np.zeros(KEPT, [*sample, ("y", dtype), ("residual", dtype)]),
        "rows": np.zeros((KEPT, k), dtype),
        "innovations": np.zeros(len(filters.status), dtype),
        "residuals": np.zeros(1, dtype),
        "trusted": new_notes(1, dtype),
    }


def latest_samples(follower: Follower, count: int) -> Samples:
    end = follower.plan["kept"][0]
    order = np.arange(max(end - min(count, KEPT), 0), end) % KEPT
    kept, notes = follower.kept[order], new_notes(len(order), follower.rows.dtype)
    for name in ("key", "slot", "weight"):
        notes[name] = kept[name]
    sizes = np.unique(kept["t"], return_counts=True)[1].astype(np.int64)
    return Samples(follower.rows[order], kept["y"].copy(), notes, sizes)


@subkernel
def keep(follower: Follower, t: int, g: Array, y: complex, residual: complex, note: Any) -> None:
    place = follower.plan[0]["kept"] % KEPT
    sample = follower.kept[place]
    sample["t"], sample["y"], sample["residual"] = t, y, residual
    sample["key"], sample["slot"], sample["weight"] = note["key"], note["slot"], note["weight"]
    copy(g, follower.rows[place])
    follower.plan[0]["kept"] += 1


@subkernel
def centred(follower: Follower, x: Array) -> Array:
    """Write the estimate shown to x, with its intercept at the filters' centre."""
    copy(follower.estimate, x)
    x[0] += dot(follower.filters.centre[1:], x[1:])
    return x
