"""Reading the states of earlier releases."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fusion_arrays.samples import Samples
from online_lasso.settings import Settings
from online_lasso.state import Changes, fill, plain_views, stored_length

SINCE_3 = Changes(
    added=tuple(
        f"totals.{name}" for name in ("next_search", "clear", "noisy", "surplus", "recent")
    ),
    renamed={},
)

_FACTOR = ("size", "rows", "weights", "pivots", "diagonal", "points", "gradients")
_TOTALS = ("t", "chosen", "revised", "samples", "n", "error_sum", "error_count", "scale")
_SHOWN = ("totals.noise", "totals.error", "totals.gap", "intercept")
# Auto mode's arrays in version 1, by their names today.
_VERSION_1 = (
    {name: name for name in (*_SHOWN, "latest", "lead", "estimates", "excess")}
    | {f"totals.{name}": f"totals.{name}" for name in _TOTALS}
    | {f"{p}.{name}": f"{p}.{name}" for p in ("sparse", "dense") for name in _FACTOR}
    | {f"{p}.inflation": f"{p}.variances" for p in ("sparse", "dense")}
    | {
        "excess_variance": "doubt",
        "totals.count": "totals.n",
        "totals.informative": "totals.heard",
        "totals.informative_squared": "totals.heard_squared",
    }
)


def with_schedule(state: Mapping[str, Any]) -> Mapping[str, Any]:
    """A state of version 2 or 3 with today's schedule. In version 2 only a settled one waits."""
    none = np.zeros(2, np.int64)
    waits = np.asarray(state.get("patience", none[:1]))
    stale = np.atleast_1d(state.get("lagging", none))
    settled, room = np.any(state.get("totals.settled", 0)), stored_length(state, "gram.weights")
    return {
        **state,
        "totals.interval": np.full(1, room) if settled else waits,
        "totals.least_interval": state.get("patience_floor", none[:1]),
        "sparse.stale": stale[:1],
        "dense.stale": stale[1:],
    }


def from_version_1(engine: Any, settings: Settings, state: Mapping[str, Any]) -> None:
    """Version 1 had no guard and no error bars. Both start from what its sums tell."""
    if not np.asarray(state.get("totals.t", 1)).any():
        return
    engine.change_settings(replace(settings, guard=False))
    model, views = engine.model, plain_views(engine.arrays())
    held = model.options["awake_rows"][0]
    shorter = {name: views[name][:held] for name in ("gram.held", "gram.weights")}
    fill({name: view for name, view in views.items() if name.startswith("gram.")} | shorter, state)
    for name, stored in _VERSION_1.items():
        fill({stored: views[name]}, state)
    engine.check_indices()
    for factor in model.sparse, model.dense:
        size = factor.size[0]
        upper = np.triu(factor.rows[:size, factor.pivots[:size]], 1) + np.eye(size)
        weights = factor.weights[:size]
        with np.errstate(all="ignore"):
            factor.inflation[:size] = weights * (np.abs(np.linalg.inv(upper)) ** 2 @ (1 / weights))
    beta, t = settings.forgetting, engine.t
    model.totals["memory"] = t if beta == 1 else (1 - beta**t) / (1 - beta)
    # An instance of no samples sets the error bars. All else that it touches is put back.
    kept = {name: views[name].copy() for name in (*_SHOWN, *(f"totals.{n}" for n in _TOTALS))}
    engine.advance(Samples(model.batch[:0, 1:].copy(), model.lead[:0]), np.zeros(1, np.int64), None)
    fill({name: views[name] for name in kept}, kept)
    engine.change_settings(settings)
