"""Applying an estimate to a source."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from fusion_arrays.names import order_of
from fusion_sources.layout.table import Values
from fusion_sources.terms.evaluation import in_range
from fusion_sources.terms.history import History
from protocol.arrays import Array
from protocol.estimate import Estimate, needed_columns, spread_of
from protocol.recipe import check_same_recipe, recipe_text
from sparse_fusion.options.files import FileOptions
from sparse_fusion.results.doubts import Doubts
from sparse_fusion.results.forecast import Forecast, Predicted
from sparse_fusion.results.reopening import open_for


class Predictor:
    """Makes g from a source as an estimate's recipe says, and predicts y."""

    def __init__(
        self,
        path: str,
        files: FileOptions,
        estimate: Estimate,
        taps: int | None,
        *,
        changing: bool,
        history: History | None = None,
    ) -> None:
        """`taps` is what an estimate without a recipe says. A `changing` one is a center's."""
        self._history = history = history or History()
        self.source, stepless = open_for(
            path, files, estimate, taps, history.names, changing=changing
        )
        # One recording is no sequel to another.
        if self.source.unit != "frame":
            self.source.builder.resume(history)
        joined = bool(files.time or self.source.recipe.time or self.source.unit == "message")
        self._doubts = Doubts(self.source, history.levels, joined=joined)
        self._doubts.need(needed_columns(estimate))
        self._estimate, self._weighted = estimate, files.weight is not None
        self._order: list[int] | None = None
        self._forecast = Forecast(self.source, self._predict, stepless=stepless)
        self._forecast.needed = needed_columns(estimate)
        self._count, self._error, self._power = 0, 0.0, 0.0

    def columns(self, estimate: Estimate, values: Values) -> dict[str, Any] | None:
        """The columns to write for the source's next rows, if any of them has a prediction."""
        if estimate is not self._estimate:
            self._take(estimate)
        predicted = self._forecast.run(values)
        self.source.tally.used += len(predicted.rows)
        return self._table(values, predicted) if len(predicted.rows) else None

    def report(self) -> list[str]:
        lines = self.source.report() + self._doubts.report()
        if self._count:
            rms = math.sqrt(self._error / self._count)
            ratio = self._power and self._error / self._power
            level = f", {10 * math.log10(ratio):.2f} dB relative to y" if ratio else ""
            lines.append(f"error over the {self._count} rows with a y: RMS {rms:.4g}{level}")
        return lines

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
        asked = {"ahead": self._in_time(ahead, own.times), "sensors": own.sensors}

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
        return np.where(times > last, np.maximum(1, (times - last) / step), rows_ahead)

    @cached_property
    def _pace(self) -> tuple[int, float] | None:
        """The time of the model's last sample, and the usual time from one to the next."""
        builder, history = self.source.builder, self._history
        times = [builder.placed(past, history.clock).times for past in history.pasts.values()]
        if not (pauses := [later - own for each in times for own, later in pairwise(each)]):
            return None
        return max(own[-1] for own in times if own), builder.recipe.every or median(pauses)

    def _filled(self, g: Array) -> Array:
        estimate = self._estimate
        g = g if self._order is None else g[:, self._order]
        # A column that is not needed and has no value is taken at its mean, where it adds no doubt.
        usual = np.zeros(g.shape[1], g.dtype)
        if estimate.covariance is not None:
            usual = usual.astype(np.result_type(usual, estimate.covariance.centre))
            usual[estimate.covariance.columns] = estimate.covariance.centre
        return np.where(in_range(g), g, usual)

    def _table(self, values: Values, predicted: Predicted) -> dict[str, Any]:
        rows, mean, std = predicted
        columns: dict[str, Any] = {"prediction": mean, "std": std}
        if self.source.target is not None:
            y = values.numbers[rows, -1]
            columns["residual"], known = y - mean, ~np.isnan(y)
            self._count += int(known.sum())
            self._error += float(np.sum(np.abs(columns["residual"][known]) ** 2))
            self._power += float(np.sum(np.abs(y[known]) ** 2))
        origin = self.source.origin(values, rows)
        columns[self.source.unit] = origin.rows
        if origin.times is not None:
            columns["time"] = origin.times
        if values.sensors is not None:
            columns["sensor"] = values.sensors[rows].tolist()
        if self._doubts.possible:
            columns["warning"] = self._doubts.of(values.take(rows))
        return columns


def _for_weights(estimate: Estimate, weights: Array) -> Estimate:
    """The same estimate, with a noise for each of these rows."""
    spread, usual = spread_of(estimate), estimate.outlook.weight if estimate.outlook else 1.0
    noise = min(estimate.noise**2, spread.floor)
    with np.errstate(all="ignore"):
        floors: Any = spread.floor - noise + noise * usual / weights
    return replace(estimate, covariance=spread._replace(floor=floors))
