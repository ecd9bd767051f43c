"""From closed instances to estimates, and their broadcasts."""

from collections.abc import Sequence

import numpy as np

from fusion_arrays.outlook import Outlook
from fusion_arrays.samples import joined
from fusion_arrays.spread import Spread
from fusion_center.durability.ledger import Ledger
from fusion_center.update import Block, Update
from online_lasso import OnlineLasso, Settings
from online_lasso.engine import Details
from online_lasso.guard.labels import SensorReport
from online_lasso.memory import check_memory
from power_map.locating import Map
from protocol.arrays import Array
from protocol.broadcast.frames import Encoder, Frames, Series
from protocol.estimate import Estimate, default_names
from protocol.recipe import read_recipe, says_signal
from protocol.shape import Shape

# Up to this sample the guard may judge earlier ones again, also those of a sensor now silent.
_EARLY = 4096


class Fusion:
    """A run's model. It trails the ledger by the instances that are not committed yet."""

    map: Map | None = None  # the latest, if the run is on a site

    def __init__(
        self, ledger: Ledger, settings: Settings, model: OnlineLasso | None = None
    ) -> None:
        self.model, self._samples = model, ledger.samples
        self._ledger, self._settings = ledger, settings
        self._encoder: Encoder | None = None
        self._early: set[str] = set()
        # The present estimate as it was published, which other code or options might not repeat.
        self.published: Series | None = None

    def apply(self, blocks: Sequence[Block]) -> Update:
        applied = joined([block.samples for block in blocks])
        sizes = np.repeat([len(b.sensors) for b in blocks], [b.instances for b in blocks])
        # What a message or a record holds is read-only, which to a kernel is another type.
        g, y = (array if array.flags.writeable else array.copy() for array in applied[:2])
        if self.model is None:
            sound = says_signal(self._shape().recipe)
            settings = self._settings.for_recording() if sound else self._settings
            self.model = OnlineLasso.from_settings(g.shape[1], settings, g.dtype)
        model, sensors = self.model, applied.sensor.tolist()
        trace, details = model.detailed_trace(g, y, sizes, sensors, weight=applied.weight)
        named = (self._early if self._samples <= _EARLY else set()) | set(sensors)
        self._early, reports = named, model.sensor_reports(sorted(named))
        samples = self._samples + sizes.cumsum()
        self._samples, self.published = self._samples + len(y), None
        return Update(blocks, applied, trace, samples, details, reports, model.moves_, model.jumps_)

    def frames(self, update: Update) -> Frames:
        """One broadcast for each instance of the latest update."""
        assert self.model is not None
        trace, details, t = update.trace, update.details, self.model.t
        times = np.arange(t - len(trace.coef) + 1, t + 1)
        quality = trace.noise, trace.error, trace.gap
        self.published = Series(
            times, update.samples, trace.coef, trace.intercept, *quality, **_shown(details)
        )
        return self._run_encoder().frames(self.published)

    def estimate(self) -> Estimate | None:
        if (model := self.model) is None:
            return None
        shape = self._run_encoder().shape
        return Estimate(
            t=model.t,
            samples=self._samples,
            coef=model.coef_,
            intercept=model.intercept_,
            names=shape.names or default_names(shape.features),
            noise=model.noise_,
            error=model.error_,
            gap=model.gap_,
            recipe=read_recipe(shape.recipe),
            **{
                name: rows[0] if rows.ndim > 1 else rows.item()
                for name, rows in _shown(model.details()).items()
            },
        )

    def for_predicting(self) -> tuple[Spread | None, Outlook | None]:
        """The present estimate's covariance and outlook, which cost more than an update."""
        return (self.model.spread(), self.model.outlook()) if self.model else (None, None)

    def latest(self) -> Frames | None:
        """The broadcast of the present estimate."""
        estimate = self.published.since(-1) if self.published else self.estimate()
        return self._run_encoder().frames(estimate) if estimate else None

    def reports(self, sensors: Sequence[str]) -> dict[str, SensorReport]:
        return self.model.sensor_reports(sensors) if self.model else {}

    def export_state(self) -> dict[str, Array]:
        """The model's own arrays, which change with its next update."""
        return self.model.export_state(copy=False) if self.model else {}

    def change(self, settings: Settings) -> None:
        """Keep what was learnt, and go on with another forgetting or guard."""
        if (shape := self._ledger.shape) and settings.tracks and not self._settings.tracks:
            check_memory(shape.features, settings, shape.complex)
        self._settings, self._early = settings, set()
        self.model = self.model and self.model.with_settings(settings, copy=False)

    def _shape(self) -> Shape:
        """That of the estimates."""
        assert self._ledger.shape is not None
        return self._ledger.shape

    def _run_encoder(self) -> Encoder:
        shape, run = self._shape(), self._ledger.center + self._ledger.sequel
        if self._encoder is None or self._encoder.shape is not shape or self._encoder.run != run:
            self._encoder = Encoder(run, shape)
        return self._encoder


def _shown(details: Details | None) -> dict[str, Array]:
    """The details that an estimate has too."""
    names = "stderr", "effect", "spread", "memory", "set_aside"
    return {name: getattr(details, name) for name in names} if details else {}
