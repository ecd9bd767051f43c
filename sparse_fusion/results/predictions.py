"""Applying an estimate to a source."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from fusion_arrays.names import order_of
from fusion_sources.files import FileSource
from fusion_sources.layout.table import Values
from fusion_sources.reading import SECOND
from fusion_sources.terms.evaluation import in_range
from protocol.arrays import Array
from protocol.estimate import Estimate, needed_columns, spread_of
from protocol.recipe import check_same_recipe, recipe_text
from sparse_fusion.options.files import FileOptions
from sparse_fusion.results.doubts import Doubts
from sparse_fusion.results.forecast import Forecast, Predicted
from sparse_fusion.results.result import Saved


class Predictor:
    """Predicts y by one model, from a source that was opened for its recipe."""

    def __init__(
        self,
        source: FileSource,
        files: FileOptions,
        doubted: Counter[str],
        saved: Saved,
        *,
        stepless: bool,
    ) -> None:
        """Other models may have other rows of the `source`. All count their doubts in `doubted`."""
        self.source, self._history, self._weighted = source, saved.history, files.weight is not None
        self._doubts = Doubts(source, saved.history.levels, doubted, joined=source.timed)
        self._forecast = Forecast(source, self._predict, stepless=stepless)
        self._order: list[int] | None = None
        self._estimate = replace(saved.estimate, names=source.names)
        self._take(saved.estimate)

    def run(self, estimate: Estimate, values: Values) -> tuple[Predicted, Sequence[str | None]]:
        """Predict its next rows. Return their doubts too, which are None if no row can have any."""
        if estimate is not self._estimate:
            self._take(estimate)
        predicted = self._forecast.run(values)
        if not self._doubts.possible:
            return predicted, [None] * len(predicted.rows)
        return predicted, self._doubts.of(values.take(predicted.rows))

    def _take(self, estimate: Estimate) -> None:
        before, self._estimate = self._estimate, estimate
        if None not in (before.recipe, estimate.recipe):
            check_same_recipe(recipe_text(before.recipe), recipe_text(estimate.recipe))
        if tuple(estimate.names) != tuple(before.names):
            # The center has learnt its names, or has started again with others.
            try:
                self._order = order_of(self.source.names, estimate.names)
            except ValueError as error:
                raise ValueError(f"the columns differ from the estimate's: {error}") from None
        self._forecast.needed[self._order or slice(None)] = needed_columns(estimate)
        self._doubts.need(self._forecast.needed)
        if estimate.t != before.t:
            self._forecast.steps.clear()

    def _predict(self, g: Array, ahead: Array, values: Values, rows: Array) -> Predicted:
        estimate, own = self._estimate, values.take(rows)
        sensors = self.source.whose(own.sensors)[1]
        asked: dict[str, Any] = {"ahead": self._in_time(ahead, own.times), "sensors": sensors}

        def means(g: Array) -> Any:
            return estimate.predict(self._filled(g), **asked)

        if estimate.spread is None:
            return Predicted(rows, means(g), np.full(len(g), np.nan))
        weighted = _for_weights(estimate, own.numbers[:, -2].real) if self._weighted else estimate
        mean, std = weighted.predict(self._filled(g), True, **asked)
        return Predicted(rows, mean, np.hypot(std, np.sqrt(self._doubts.variance(own, g, means))))

    def _in_time(self, rows_ahead: Array, times: Array | None) -> Array:
        """How many instances ahead rows lie: by their times, if those follow the model's last."""
        if times is None or (pace := self._pace) is None:
            return rows_ahead
        last, step = pace
        # A center has gone on since its history was written.
        if (moment := self._estimate.time) is not None:
            pasts = self._history.pasts.values()
            written = max((own.sampled or own.times)[-1] for own in pasts if own.times)
            last += max(0, round(moment.timestamp() - written / SECOND) * SECOND)
        return np.where(times > last, np.maximum(1, (times - last) / step), rows_ahead)

    @cached_property
    def _pace(self) -> tuple[int, float] | None:
        """The time of the model's last sample, and the usual time from one to the next."""
        builder, history = self.source.builder, self._history
        pasts = [builder.time.placed(past, history.clock) for past in history.pasts.values()]
        times = [past.sampled or past.times for past in pasts]
        if not (pauses := [later - own for each in times for own, later in pairwise(each)]):
            return None
        return max(own[-1] for own in times if own), median(pauses)

    def _filled(self, g: Array) -> Array:
        estimate = self._estimate
        g = g if self._order is None else g[:, self._order]
        # A column that is not needed and has no value is taken at its mean, where it adds no doubt.
        usual = np.zeros(g.shape[1], g.dtype)
        if estimate.covariance is not None:
            usual = usual.astype(np.result_type(usual, estimate.covariance.centre))
            usual[estimate.covariance.columns] = estimate.covariance.centre
        return np.where(in_range(g), g, usual)


def _for_weights(estimate: Estimate, weights: Array) -> Estimate:
    """The same estimate, with a noise for each of these rows."""
    spread, usual = spread_of(estimate), estimate.outlook.weight if estimate.outlook else 1.0
    noise = min(estimate.noise**2, spread.floor)
    with np.errstate(all="ignore"):
        floors: Any = spread.floor - noise + noise * usual / weights
    return replace(estimate, covariance=spread._replace(floor=floors))
