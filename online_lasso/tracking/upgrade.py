"""Taking up an estimate that was made without these filters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from online_lasso.auto.state import Model
from online_lasso.state import Changes, fill
from online_lasso.tracking.bank.filters import DENSE
from online_lasso.tracking.contest import HORIZONS, restart_record
from online_lasso.tracking.showing import suspend
from online_lasso.tracking.tracker import Tracker

SINCE_3 = Changes(added=(), renamed={})


def from_still_model(tracker: Tracker, model: Model) -> None:
    """Show that model's estimate. The filters start from what is shown, at the next sample."""
    filters, totals = tracker.filters, model.totals[0]
    filters.mean[1:] = (model.latest - model.lead)[:-1]
    filters.variances[1:] = model.gram.diagonal[:-1] / max(totals["n"], 1)
    filters.moments["count"] = totals["count"]
    tracker.estimate[:] = model.intercept[0], *model.estimates[totals["chosen"], :-1]
    tracker.contest.estimates[0] = tracker.estimate


def from_version_2(tracker: Tracker, model: Model, state: Mapping[str, Any]) -> None:
    """Keep what was shown, the columns' moments, and the count of jumps."""
    from_still_model(tracker, model)
    filters, plan = tracker.filters, tracker.plan
    views = {f"filters.{name}": getattr(filters, name) for name in ("mean", "variances", "idle")}
    views |= {f"filters.moments.{name}": filters.moments[name] for name in ("seen", "count")}
    views |= {"plan.jumps": plan["jumps"], "offset": tracker.carried}
    fill({f"tracker.{name}": view for name, view in views.items()}, state)
    shares = np.zeros(np.shape(state.get("tracker.choice.shown", ())))
    fill({"tracker.choice.shown": shares}, state)
    if not shares.any():
        return
    views = {f"outputs.figures.{name}": plan[name] for name in ("variance", "memory")}
    views |= {"outputs.stderr": tracker.stderr, "outputs.effect": tracker.effect}
    views |= {"estimate": tracker.estimate, "outputs.figures.intercept": tracker.estimate[:1]}
    fill({f"tracker.{name}": view for name, view in views.items()}, state)
    tracker.carried[:], tracker.evidence["still"] = 0, False
    tracker.contest.estimates[0, DENSE] = tracker.estimate
    suspend(tracker.evidence, True)
    restart_record(tracker.contest, DENSE, len(HORIZONS))
    tracker.contest.shares[0] = tracker.contest.blends[0]
