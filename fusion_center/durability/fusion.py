"""From closed instances to estimates, and their broadcasts."""

from collections.abc import Sequence

import numpy as np

from fusion_center.durability.ledger import Ledger
from fusion_center.update import Block, Update
from online_lasso import OnlineLasso, Settings
from protocol.arrays import Array
from protocol.estimate import Estimate, default_names
from protocol.frames import Encoder, Frames, Series


class Fusion:
    """A run's model. It trails the ledger by the instances that are not committed yet."""

    def __init__(
        self, ledger: Ledger, settings: Settings, model: OnlineLasso | None = None
    ) -> None:
        self.model, self._samples = model, ledger.samples
        self._ledger, self._settings = ledger, settings
        self._encoder: Encoder | None = None

    def apply(self, blocks: Sequence[Block]) -> Update:
        rows = _joined([block.rows.reshape(-1, block.rows.shape[2]) for block in blocks])
        sizes = _joined([np.full(len(block.rows), len(block.sensors)) for block in blocks])
        if self.model is None:
            self.model = OnlineLasso.from_settings(rows.shape[1] - 1, self._settings, rows.dtype)
        sensors = [sensor for block in blocks for sensor in block.sensors * len(block.rows)]
        trace = self.model.trace(rows[:, :-1], rows[:, -1], sizes, sensors)
        samples = self._samples + sizes.cumsum()
        self._samples += len(rows)
        return Update(blocks, trace, samples)

    def frames(self, update: Update) -> Frames:
        """One broadcast for each instance of the latest update."""
        assert self.model is not None
        trace, t = update.trace, self.model.t
        series = Series(
            t=range(t - len(trace.coef) + 1, t + 1),
            samples=update.samples.tolist(),
            coef=trace.coef,
            intercept=trace.intercept,
            noise=trace.noise.tolist(),
            error=trace.error.tolist(),
            gap=trace.gap.tolist(),
        )
        return self._run_encoder().frames(series)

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
        )

    def latest(self) -> Frames | None:
        """The broadcast of the present estimate."""
        estimate = self.estimate()
        return self._run_encoder().frames(estimate) if estimate else None

    def _run_encoder(self) -> Encoder:
        shape = self._ledger.shape
        assert shape is not None
        if self._encoder is None or self._encoder.shape is not shape:
            self._encoder = Encoder(self._ledger.center, shape)
        return self._encoder


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
