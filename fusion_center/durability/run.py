"""One model's whole run: its shape, t and queues, its estimator, and its broadcasts."""

from collections.abc import Mapping, Sequence
from typing import Any

from fusion_center.durability.ledger import Ledger
from fusion_center.models.lasso import LassoModel
from fusion_center.models.map import MapModel
from fusion_center.models.model import Model
from fusion_center.update import Block, Update
from online_lasso import Settings
from power_map import Site
from protocol.broadcast.frames import Encoder, Frames, Series
from protocol.codec import decode
from protocol.estimate import Estimate, read_estimate
from protocol.messages import Broadcast
from protocol.recipe import read_recipe
from protocol.shape import Shape


class Run:
    """The model trails the ledger by the instances that are not committed yet."""

    def __init__(
        self,
        ledger: Ledger,
        settings: Settings,
        site: Site | None = None,
        state: Mapping[str, Any] | None = None,
    ) -> None:
        """`state` is what the model exported when the ledger was as it is now."""
        self.ledger = ledger
        self.model: Model = LassoModel(settings) if site is None else MapModel(settings, site)
        if state:
            self.model.restore(state, ledger.t, ledger.samples)
        self._encoder: Encoder | None = None
        # The present estimate as it was published, which other code or options might not repeat.
        self.published: Series | None = None
        self.sent: Frames | None = None  # what subscribers got last, which is committed

    def apply(self, blocks: Sequence[Block]) -> Update:
        self.published = None
        return self.model.apply(blocks, self.ledger.shape or Shape(blocks[0].samples.g.shape[1]))

    def frames(self, update: Update) -> Frames:
        """One broadcast for each estimate of the latest update."""
        self.published = update.estimates
        return self._run_encoder().frames(self.published)

    def estimate(self) -> Estimate | None:
        return self.ledger.shape and self.model.estimate(self.ledger.shape)

    def latest(self) -> Frames | None:
        """The broadcast of the present estimate."""
        estimate = self.published.since(-1) if self.published else self.estimate()
        return self._run_encoder().frames(estimate) if estimate else None

    def shown(self) -> Estimate | None:
        """The estimate that subscribers got last."""
        if self.sent is None or self.ledger.shape is None:
            return None
        message = decode(self.sent.dense(-1)[0])
        assert isinstance(message, Broadcast)
        return read_estimate(message, recipe=read_recipe(self.ledger.shape.recipe))

    def _run_encoder(self) -> Encoder:
        ledger = self.ledger
        assert ledger.shape is not None
        shape, run = self.model.estimate_shape(ledger.shape), ledger.center + ledger.sequel
        if self._encoder is None or self._encoder.shape is not shape or self._encoder.run != run:
            self._encoder = Encoder(run, shape)
        return self._encoder
