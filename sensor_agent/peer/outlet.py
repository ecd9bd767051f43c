"""A shard's estimate, for the user and for subscribers."""

from collections.abc import Callable

from online_lasso.shards.shard import Shard
from protocol.estimate import Estimate, default_names
from protocol.frames import Encoder
from protocol.peer_messages import Agreement
from protocol.publisher import Publisher


class Outlet:
    """A `branch` gives the run another name, under which a t may have another estimate."""

    def __init__(
        self, show: Callable[[Estimate], None], publisher: Publisher | None, branch: str = ""
    ) -> None:
        self._show, self._publisher, self._branch = show, publisher, branch
        self._encoder: Encoder | None = None

    def emit(self, shard: Shard, agreement: Agreement) -> None:
        tally, coef, intercept = shard.tally, shard.coef, shard.intercept
        quality = tally.noise, tally.error, tally.gap
        names = agreement.names or default_names(len(coef))
        estimate = Estimate(tally.t, tally.samples, coef.copy(), intercept, names, *quality)
        self._show(estimate)
        if self._publisher is not None:
            run = agreement.run + self._branch
            self._encoder = self._encoder or Encoder(run, agreement.shape())
            self._publisher.publish(self._encoder.frames(estimate))
