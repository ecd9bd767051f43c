"""Reading the guard of an earlier release's state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from online_lasso.guard.health import STRAINED
from online_lasso.guard.state import Guard, arm, check_indices, known, new_notes
from online_lasso.guard.traits import HEAVIEST, MEAN_MEMORY
from online_lasso.kernels.jit import Array
from online_lasso.limits import SMALL
from online_lasso.state import Changes, check_ranges, fill, stored_length

SINCE_3 = Changes(
    added=("guard.peaks", "guard.epoch"), renamed={"guard.totals.weighed": "guard.totals.used"}
)

_TOTALS = ("clock", "set_aside", "armed", "fade", "reference", "unweighted", "unevenness")
_SENSORS = ("key", "seen", "pause", "mass", "left_out", "weight", "noise", "count")


def read_guard(guard: Guard, state: Mapping[str, Any], means: Array, variances: Array) -> None:
    """Keep the counts, the ranges and each sensor's standing. Offsets are learnt from now on.

    The means and variances are those of each column and of y.
    """
    totals = guard.totals
    fill({"guard.totals.sensors": totals["sensors"]}, state)
    check_ranges(check_indices(guard))
    arm(guard, means, variances, 0.0)
    sensors = known(guard)
    views = {f"guard.totals.{name}": totals[name] for name in _TOTALS}
    views |= {f"guard.sensors.{name}": sensors[name] for name in _SENSORS}
    views |= {f"guard.{name}": getattr(guard, name) for name in ("centre", "reach", "moved")}
    fill(views | {"guard.verdicts": guard.verdicts[: len(sensors)]}, state)
    check_ranges(check_indices(guard))
    # That version let the noise of a sensor at rest fall without a bound.
    heaviest = np.exp(HEAVIEST)
    sensors["weight"] = np.minimum(sensors["weight"], heaviest)
    noise = np.maximum(sensors["noise"], max(totals["reference"][0] / heaviest, SMALL))
    sensors["noise"] = sensors["recent"] = sensors["variance"] = noise
    sensors["averaged"], sensors["rest"] = np.minimum(sensors["count"], MEAN_MEMORY), -1
    sensors["strain"], sensors["onset"] = STRAINED * (sensors["left_out"] > 0), totals["clock"]
    totals["usual"], totals["unit"] = totals["reference"], totals["clock"] > 0
    totals["used"] = totals["weighed"] = sensors["mass"].sum().clip(max=MEAN_MEMORY)
    totals["present"] = (sensors["left_out"] == 0).sum()


def early_state(guard: Guard, state: Mapping[str, Any]) -> dict[str, Any]:
    """The samples that are kept for review, as today's states have them."""
    notes = new_notes(stored_length(state, "early.y"), guard.centre.dtype)
    verdicts = np.zeros(len(notes), np.uint8)
    views = {"early.keys": notes["key"], "early.weights": notes["weight"]}
    fill(views | {"early.verdicts": verdicts}, state)
    slots = {key: slot for slot, key in enumerate(known(guard)["key"].tolist())}
    notes["slot"], notes["verdict"] = [slots.get(key, 0) for key in notes["key"].tolist()], verdicts
    same = {name: state[name] for name in state if name.startswith("early.")}
    return same | {f"early.notes.{name}": notes[name] for name in notes.dtype.names or ()}
