"""What the page is told. Each answer is whole, so a page can miss any number."""

import math
import time
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fusion_center.monitoring import events
from fusion_center.monitoring.overview import Watched
from fusion_center.monitoring.pulse import Moment
from fusion_center.monitoring.trail import Course, Trail
from fusion_center.monitoring.web.map_view import map_view
from fusion_center.monitoring.web.status import STATES, SensorRow, Status, census, figure, sensors
from protocol.estimate import Estimate
from protocol.models import exact

# As many as the page has colours.
_CHARTED = 8
_LISTED = 200


class _ModelRow(NamedTuple):
    model: str
    state: str
    samples: int
    time: float | None
    error: float | None
    # Its gravest concern, since when that holds, and how many others it has.
    concern: str | None = None
    began: float | None = None
    more: int = 0


def feed(status: Status, model: str | None, find: str) -> dict[str, Any]:
    """Of one model. With none named, and named ones in the center, the list of those to `find`."""
    common = {
        "listen": status.listen,
        "healthy": status.healthy(),
        "now": time.time(),
        "events": status.overview.told,
        "pattern": "*" if model is None else exact(model),
    }
    if model is None and len(status.runs) > 1:
        return common | _listing(status, find)
    if (run := status.runs.get(model or "")) is None:
        return common | {"unknown": True, "state": "idle"}
    return common | _of_run(status, run)


def past(estimates: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The charts' part of a feed, for estimates from the history."""
    trail, moments = Trail(len(estimates)), []
    for each in estimates:
        coef, effect = np.asarray(each["coef"]), each.get("effect")
        coef = coef if coef.ndim == 1 else coef[:, 0] + 1j * coef[:, 1]
        trail.add(coef, None if effect is None else np.asarray(effect))
        moments.append(Moment(each["time"], None, None, each["error"], int(np.count_nonzero(coef))))
    return _charts(moments, trail)


def _of_run(status: Status, run: Watched) -> dict[str, Any]:
    config, monitor, estimate = status.config, run.monitor, run.shown()
    share, _, unexplained = monitor.findings.shares()
    found, pulse = run.model.map, status.overview.pulse(run.name)
    recovered = status.recovered.get(run.name, (0, 0))
    return {
        "state": status.state(run),
        "keyed": config.access is not None,
        "features": config.features,
        "quorum": config.sensors,
        "guarded": config.model.guard,
        "concerns": list(map(events.as_json, monitor.concerns.gravest_first())),
        "set_aside_share": share,
        "unexplained": unexplained,
        "queued": sum(run.queued().values()),
        "waiting_for": status.waiting_for(run),
        "recovered": {"t": recovered[0], "samples": recovered[1]} if recovered[0] else None,
        "updated": None if math.isnan(monitor.updated) else monitor.updated,
        "estimate": estimate and estimate.as_json(),
        "intercept_lever": _lever(estimate, monitor.findings.means),
        "map": config.site and found and map_view(config.site, found, estimate),
        "sensors": _table(SensorRow, sensors(run)),
        **_charts(pulse.moments, pulse.trail),
    }


def _lever(estimate: Estimate | None, means: np.ndarray[Any, Any]) -> float:
    """How far the nonzeros' errors carry from the columns' means to g = 0."""
    if estimate is None or estimate.stderr is None or len(means) != len(estimate.coef):
        return 0.0
    used = (estimate.coef != 0) & np.isfinite(estimate.stderr)
    return math.hypot(*np.abs(means[used]) * estimate.stderr[used])


def _charts(moments: Iterable[Moment], trail: Trail) -> dict[str, Any]:
    return {
        "history": _table(Moment, moments),
        "largest": _table(Course, trail.largest(_CHARTED)),
        "effects": _table(Course, trail.largest(_CHARTED, effects=True)),
    }


def _listing(status: Status, find: str) -> dict[str, Any]:
    ranks, words = status.ranks(), _folded(find).split()
    counts = census(ranks)
    ranks = [rank for rank in ranks if all(word in _folded(rank.model) for word in words)]
    rows = [_row(status.runs[rank.model], STATES[rank.state]) for rank in ranks[:_LISTED]]
    return {
        "state": next(state for state in STATES if counts[state]),
        "counts": counts,
        "found": len(ranks),
        "models": _table(_ModelRow, rows),
    }


def _row(run: Watched, state: str) -> _ModelRow:
    figures = figure(run, "samples") or 0, figure(run, "time"), figure(run, "error")
    if not (concerns := run.monitor.concerns.gravest_first()):
        return _ModelRow(run.name, state, *figures)
    return _ModelRow(
        run.name, state, *figures, concerns[0].text, concerns[0].time, len(concerns) - 1
    )


def _folded(text: str) -> str:
    """Without case or accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return (
        text.lower()
        if text.isascii()
        else "".join(c for c in letters if not unicodedata.combining(c))
    )


def _table(kind: Any, rows: Iterable[tuple[Any, ...]]) -> dict[str, Any]:
    """Rows of bare values, and the names of their fields once."""
    return {"fields": kind._fields, "rows": list(rows)}
