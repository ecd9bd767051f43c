"""One model's whole run, and the runs of a center."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion_center.durability.ledger import Ledger
from fusion_center.models.lasso import LassoModel
from fusion_center.models.map import MapModel
from fusion_center.models.model import Model
from fusion_center.monitoring.overview import Overview
from fusion_center.update import Block, Update
from online_lasso import Settings
from power_map import Site
from protocol.broadcast.frames import Encoder, Frames, Series
from protocol.codec import decode
from protocol.estimate import Estimate, default_names, read_estimate
from protocol.messages import Broadcast
from protocol.models import shown
from protocol.recipe import read_recipe
from protocol.shape import Shape
from protocol.times import as_datetime

log = logging.getLogger(__name__)


class Run:
    """A shape, t and queues in the ledger, and a model that trails it by the instances in hand."""

    def __init__(
        self,
        ledger: Ledger,
        settings: Settings,
        site: Site | None = None,
        name: str = "",
        overview: Overview | None = None,
    ) -> None:
        overview = overview or Overview()
        self.name, self.ledger, self._history = name, ledger, overview.history
        self.monitor = overview.new_monitor(name)
        self.model: Model = LassoModel(settings) if site is None else MapModel(settings, site)
        self.busy = False  # another thread is still updating the model
        self.failure: str | None = None  # why the model takes no more instances
        # The last committed estimate as it was made, which other code or options might not repeat.
        self.published: Series | None = None
        # After a start: the instances that the model has yet to repeat, and the t of the last.
        self.backlog: list[Block] = []
        self.recovered_t = 0
        self._time: float | None = None  # of the model's last instance
        self._encoder: Encoder | None = None

    @property
    def present(self) -> set[str]:
        return self.ledger.present

    def queued(self) -> dict[str, int]:
        return {sensor: queue.length for sensor, queue in self.ledger.queues.items()}

    def apply(self, blocks: Sequence[Block]) -> Update:
        """Update the model. Nobody sees that before `observe`."""
        update = self.model.apply(blocks, self.ledger.shape or Shape(blocks[0].samples.g.shape[1]))
        if (times := update.applied.time) is None:
            return update
        if len(times) > len(update.samples):
            ends = update.samples + (len(times) - update.samples[-1])
            times = np.fmax.reduceat(times, np.concatenate([[0], ends[:-1]]))
        self._time = float(times[-1])
        return update._replace(estimates=update.estimates._replace(time=times))

    def observe(self, update: Update) -> Frames:
        """Take note of an update that is committed, live or in a replay. Return its broadcasts."""
        frames, before = self._frames(update.estimates), self.published
        self.published = update.estimates.last()
        self.monitor.observe(update)
        if self._history and update.estimates.time is not None:
            shape = frames.encoder.shape
            names = shape.names or default_names(shape.features)
            before = before if before and before.time is not None else None
            self._history.note_estimates(self.name, names, shape.recipe, before, update.estimates)
        if (t := update.estimates.t)[0] < self.recovered_t:
            # Subscribers may have had later ones before the start.
            return self._frames(update.estimates.since(min(self.recovered_t - t[0], len(t) - 1)))
        return frames

    def estimate(self) -> Estimate | None:
        """The model's present one."""
        estimate = self.model.estimate(self.ledger.shape) if self.ledger.shape else None
        return estimate and replace(estimate, model=self.name, time=as_datetime(self._time))

    def latest(self) -> Frames | None:
        """The broadcast of the last committed estimate, if the model has got that far."""
        if self.published is None or self.published.t[-1] < self.recovered_t:
            return None
        return self._frames(self.published)

    def shown(self) -> Estimate | None:
        """The last committed estimate, as subscribers get it."""
        if (latest := self.latest()) is None or self.ledger.shape is None:
            return None
        return read_estimate(
            _decoded(latest.dense()[0]), recipe=read_recipe(self.ledger.shape.recipe)
        )

    def recall(self, frame: bytes) -> None:
        """Take the last committed estimate from its broadcast."""
        message = _decoded(frame)
        self._time, time = message.time, None if message.time is None else np.array([message.time])
        self.published = Series.of(read_estimate(message))._replace(time=time)

    def renew(self) -> None:
        """Let the model's present estimate stand for the last committed one."""
        estimate = self.estimate()
        self.published = Series.of(estimate) if estimate else None

    def _frames(self, estimates: Series) -> Frames:
        ledger = self.ledger
        assert ledger.shape is not None
        shape, run = self.model.estimate_shape(ledger.shape), ledger.center + ledger.sequel
        if self._encoder is None or self._encoder.shape is not shape or self._encoder.run != run:
            self._encoder = Encoder(run, shape, self.name)
        return self._encoder.frames(estimates)


class Runs(dict[str, Run]):
    """By the names of their models. The unnamed one is always there."""

    def __init__(
        self,
        center: str,
        settings: Settings,
        site: Site | None = None,
        overview: Overview | None = None,
    ) -> None:
        self.center, self.settings, self._site = center, settings, site
        self.overview = overview or Overview()
        self.open("")

    def open(self, name: str) -> Run:
        """The run of this name, which is made if there is none."""
        if name not in self:
            self[name] = Run(Ledger(self.center), self.settings, self._site, name, self.overview)
        return self[name]

    def change(self, settings: Settings) -> None:
        self.settings = settings
        for run in self.values():
            if not run.failure:
                run.model.change(settings)

    def remove(self, name: str) -> None:
        """As a replay does: with its history."""
        if (run := self.pop(name, None)) and run.ledger.shape and self.overview.history:
            self.overview.history.forget(name)

    def fail(self, run: Run, error: Exception) -> None:
        """Stop a run whose model has raised. A center that has no other stops with it."""
        if len(self) == 1:
            raise error
        run.failure = (
            f"{shown(run.name)} has failed ({type(error).__name__}: {error}): "
            "restart the center to try its samples again, or remove the model"
        )
        log.error("%s", run.failure, exc_info=error)


def _decoded(frame: bytes) -> Broadcast:
    message = decode(frame)
    assert isinstance(message, Broadcast)
    return message
