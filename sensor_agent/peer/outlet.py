"""A shard's estimate, for the user and for subscribers, and its guard's verdicts, for the log."""

import logging
from collections.abc import Callable
from dataclasses import replace

from fusion_sources import Source
from fusion_sources.files import FileSource
from online_lasso.shards.shard import Shard
from protocol.broadcast.frames import Encoder
from protocol.broadcast.publisher import Publisher
from protocol.estimate import Estimate, default_names
from protocol.peer_messages import Agreement
from protocol.recipe import recipe_text

log = logging.getLogger(__name__)

# The count of samples set aside is logged again once it has grown this much.
_GROWTH = 10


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
        *,
        source: Source | None = None,
    ) -> None:
        """Subscribers who ask get the recipe of `source`."""
        own = source.recipe.as_data() if isinstance(source, FileSource) else None
        self._recipe = recipe_text(own)
        self._peer, self._show, self._publisher, self._branch = peer, show, publisher, branch
        self._encoder: Encoder | None = None
        self._logged = 0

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
            if self._encoder is None:
                self._encoder = Encoder(run, replace(agreement.shape(), recipe=self._recipe))
            self._publisher.publish(self._encoder.frames(estimate))
        if set_aside and own_set_aside(shard) >= _GROWTH * self._logged:
            self.log_count(shard)

    def log_count(self, shard: Shard) -> None:
        """Say how many of this peer's own samples are set aside, if that is news."""
        if (report := shard.guard_report()) and (count := own_set_aside(shard)) != self._logged:
            self._logged = count
            causes = ", ".join(f"{n} {cause}" for cause, n in report.set_aside.items() if n)
            said = f"{count} of its {report.samples} samples set aside ({causes})"
            log.warning("peer %r: %s", self._peer, said)
