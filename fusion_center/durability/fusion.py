"""From closed instances to estimates, and their broadcasts."""

from collections.abc import Sequence

import numpy as np

from fusion_center.durability.ledger import Ledger
from fusion_center.update import Block, Update
from online_lasso import OnlineLasso, Settings
from protocol.arrays import Array
from protocol.estimate import EstimateWriter


class Fusion:
    """A run's model. It trails the ledger by the instances that are not committed yet."""

    def __init__(
        self, ledger: Ledger, settings: Settings, model: OnlineLasso | None = None
    ) -> None:
        self.model, self._samples = model, ledger.samples
        self._ledger, self._settings = ledger, settings
        self._writer: EstimateWriter | None = None

    def apply(self, blocks: Sequence[Block]) -> Update:
        rows = _joined([block.rows.reshape(-1, block.rows.shape[2]) for block in blocks])
        sizes = _joined([np.full(len(block.rows), len(block.sensors)) for block in blocks])
        if self.model is None:
            self.model = OnlineLasso.from_settings(rows.shape[1] - 1, self._settings, rows.dtype)
        trace = self.model.trace(rows[:, :-1], rows[:, -1], sizes)
        samples = self._samples + sizes.cumsum()
        self._samples += len(rows)
        return Update(blocks, trace, samples)

    def frames(self, update: Update) -> list[bytes]:
        """One broadcast for each instance of the latest update."""
        assert self.model is not None
        frame, trace = self._frame_writer().frame, update.trace
        times = range(self.model.t - len(trace.coef) + 1, self.model.t + 1)
        qualities = zip(trace.noise.tolist(), trace.error.tolist(), trace.gap.tolist(), strict=True)
        samples = update.samples.tolist()
        return list(map(frame, times, samples, trace.coef, trace.intercept, qualities))

    def latest_frame(self) -> bytes | None:
        if (model := self.model) is None:
            return None
        quality = model.noise_, model.error_, model.gap_
        writer = self._frame_writer()
        return writer.frame(model.t, self._samples, model.coef_, model.intercept_, quality)

    def _frame_writer(self) -> EstimateWriter:
        shape = self._ledger.shape
        assert shape is not None
        if self._writer is None or self._writer.shape is not shape:
            self._writer = EstimateWriter(self._ledger.center, shape)
        return self._writer


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
