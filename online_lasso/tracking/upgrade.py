"""Taking up an estimate that was made without these filters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from online_lasso.auto.state import Model
from online_lasso.state import Changes, fill
from online_lasso.tracking.bank.filters import CHALLENGER, DENSE
from online_lasso.tracking.contest import HORIZONS, restart_record
from online_lasso.tracking.follower import Follower
from online_lasso.tracking.recording.canceller import Canceller
from online_lasso.tracking.showing import show_filters
from online_lasso.tracking.tracker import Tracker

_ADDED = "tracker.plan.afresh", "tracker.kept.residual", "tracker.trial.tally.proposed"
SINCE_3 = Changes(added=(*_ADDED, "tracker.change."), renamed={})
# Version 3 followed a recording with the tracker, and showed the filters unless it said `still`.
RECORDING_SINCE_3 = Changes(
    added=(
        *_ADDED,
        *(f"tracker.plan.{name}" for name in ("cancelled", "locked", "added")),
        "tracker.shares",
    ),
    renamed={
        "tracker.filtered": "tracker.estimate",
        "tracker.plan.noise": "tracker.levels.recent",
        "tracker.plan.echo": "tracker.levels.echo",
        "tracker.plan.usual_echo": "tracker.levels.usual_echo",
    },
)


def was_recording(state: Mapping[str, Any]) -> bool:
    """Version 3's guess. Rows of zeros passed its test too, so a guess from those is not taken."""
    return all(np.any(state.get(f"tracker.{name}")) for name in ("plan.signal", "filters.head"))


def canceller_from_tracker(canceller: Canceller, state: Mapping[str, Any]) -> None:
    """The dense filter goes on. If it slept, it starts from what is shown, at the next sample."""
    status, evidence = canceller.filters.status, canceller.evidence
    status["size"][np.isin(np.arange(len(status)), (CHALLENGER, DENSE), invert=True)] = 0
    fill({"tracker.evidence.still": evidence["moving"]}, state)
    evidence["moving"] = ~evidence["moving"]


def from_still_model(tracker: Follower, model: Model) -> None:
    """Show that model's estimate. The filters start from what is shown, at the next sample."""
    filters, totals = tracker.filters, model.totals[0]
    filters.mean[1:] = (model.latest - model.lead)[:-1]
    filters.variances[1:] = model.gram.diagonal[:-1] / max(totals["n"], 1)
    filters.moments["count"] = totals["count"]
    tracker.estimate[:] = model.intercept[0], *model.estimates[totals["chosen"], :-1]


def from_version_2(tracker: Tracker, state: Mapping[str, Any]) -> None:
    """Keep what was shown, the columns' moments, and the count of jumps."""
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
    tracker.carried[:] = 0
    tracker.contest.estimates[0, DENSE] = tracker.estimate
    show_filters(tracker.evidence, True)
    restart_record(tracker.contest, DENSE, len(HORIZONS))
    tracker.contest.shares[0] = tracker.contest.blends[0]
