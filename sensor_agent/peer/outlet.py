"""A shard's estimate, for the user and for subscribers, and its guard's verdicts, for the log."""

import logging
import math
import time
from collections.abc import Callable

from online_lasso.guard.labels import SensorReport
from online_lasso.shards.shard import Shard
from protocol.estimate import Estimate, default_names
from protocol.frames import Encoder
from protocol.peer_messages import Agreement
from protocol.publisher import Publisher

log = logging.getLogger(__name__)

# The guard gets a line at most this often, in seconds, and a count once it has grown this much.
_PAUSE, _GROWTH = 1.0, 10


def own_set_aside(shard: Shard) -> int:
    report = shard.guard_report()
    return sum(report.set_aside.values()) if report else 0


class Outlet:
    """A `branch` gives the run another name, under which a t may have another estimate."""

    def __init__(
        self,
        peer: str,
        show: Callable[[Estimate], None],
        publisher: Publisher | None,
        branch: str = "",
    ) -> None:
        self._peer, self._show, self._publisher, self._branch = peer, show, publisher, branch
        self._encoder: Encoder | None = None
        self._said_left_out: str | None = None
        self._said_count, self._quiet_until = 0, -math.inf

    def emit(self, shard: Shard, agreement: Agreement, set_aside: int) -> None:
        """`set_aside` counts for all peers."""
        tally, coef, intercept = shard.tally, shard.coef.copy(), shard.intercept
        quality = tally.noise, tally.error, tally.gap
        names = agreement.names or default_names(len(coef))
        estimate = Estimate(
            tally.t, tally.samples, coef, intercept, names, *quality, set_aside=set_aside
        )
        self._show(estimate)
        if self._publisher is not None:
            run = agreement.run + self._branch
            self._encoder = self._encoder or Encoder(run, agreement.shape())
            self._publisher.publish(self._encoder.frames(estimate))
        if time.monotonic() > self._quiet_until and (report := shard.guard_report()):
            self._log_news(report)

    def log_total(self, shard: Shard) -> None:
        if (report := shard.guard_report()) and own_set_aside(shard):
            log.warning("peer %r: %s", self._peer, _counts(report))

    def _log_news(self, report: SensorReport) -> None:
        count = sum(report.set_aside.values())
        if report.left_out and not self._said_left_out:
            log.warning("peer %r is left out by its own guard: %s", self._peer, report.left_out)
        elif self._said_left_out and not report.left_out:
            log.info("peer %r is taken back: %s", self._peer, _counts(report))
        elif count and count >= _GROWTH * self._said_count and not report.left_out:
            log.warning("peer %r: %s", self._peer, _counts(report))
        else:
            return
        self._said_left_out, self._said_count = report.left_out, count
        self._quiet_until = time.monotonic() + _PAUSE


def _counts(report: SensorReport) -> str:
    causes = ", ".join(f"{count} {cause}" for cause, count in report.set_aside.items() if count)
    return f"{sum(report.set_aside.values())} of its {report.samples} samples set aside ({causes})"
