"""Applying an estimate to a source."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fusion_arrays.names import order_of
from fusion_sources.rows.taps import untapped
from fusion_sources.source import Batch, Origin, SourceError
from protocol.estimate import Estimate, default_names
from sparse_fusion.options.files import FileOptions

log = logging.getLogger(__name__)


class Predictor:
    """Opens a source with the columns and the taps that an estimate was made from.

    `taps` is what a saved estimate says. A center's estimate tells them by its names.
    """

    def __init__(self, path: str, files: FileOptions, estimate: Estimate, taps: int | None) -> None:
        names = self._names = tuple(estimate.names)
        columns, taps, fed_back = (list(names), 1, None) if taps == 1 else untapped(names)
        unnamed = names == default_names(len(names))
        if unnamed and files.columns:
            taps = files.taps
        if files.taps not in (1, taps):
            raise ValueError(f"the estimate was made with --taps {taps}: leave the option out")
        files = replace(files, taps=taps, target=files.target or fed_back)
        try:
            self.source = files.open(path, columns, needs_target=False)
        except SourceError as error:
            if files.columns or "has no column" not in str(error):
                raise
            raise SourceError(
                f"{error}. If the estimate's columns have other names here, "
                "list them in its order with --columns"
            ) from None
        self._order = self._match(self.source.names)

    def columns(self, estimate: Estimate, batch: Batch, origin: Origin) -> dict[str, Any]:
        """The table's columns for one batch."""
        if tuple(estimate.names) != self._names:
            # The center has learnt its names, or has started again with others.
            self._names = tuple(estimate.names)
            self._order = self._order_in(self.source.names)
        g = batch.g if self._order is None else batch.g[:, self._order]
        if estimate.spread is None:
            prediction, std = estimate.predict(g), [None] * len(g)
        else:
            prediction, std = estimate.predict(g, return_std=True)
        columns: dict[str, Any] = {"prediction": prediction, "std": std}
        if self.source.target is not None:
            columns["residual"] = batch.y - prediction
        columns[self.source.unit] = origin.rows
        return columns if origin.times is None else columns | {"time": origin.times}

    def _match(self, names: Sequence[str]) -> list[int] | None:
        folded = {name.casefold() for name in self._names}
        if len(names) == len(self._names) and folded.isdisjoint(map(str.casefold, names)):
            log.info("taking --columns in the estimate's order, since none has one of its names")
            return None
        return self._order_in(names)

    def _order_in(self, names: Sequence[str]) -> list[int] | None:
        try:
            return order_of(names, self._names)
        except ValueError as error:
            raise ValueError(f"the columns differ from the estimate's: {error}") from None
