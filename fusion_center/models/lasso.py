"""A model whose estimate is the x of y = g·x."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fusion_arrays.outlook import Outlook
from fusion_arrays.samples import joined
from fusion_arrays.spread import Spread
from fusion_center.update import Block, Update
from online_lasso import OnlineLasso, Settings
from online_lasso.engine import Details
from online_lasso.guard.labels import SensorReport
from online_lasso.memory import check_memory
from protocol.arrays import Array
from protocol.broadcast.frames import Series
from protocol.estimate import Estimate, default_names
from protocol.recipe import read_recipe, says_signal
from protocol.shape import Shape

# Up to this sample the guard may judge earlier ones again, also those of a sensor now silent.
_EARLY = 4096


class LassoModel:
    """It has an estimate for every instance."""

    map = None

    def __init__(self, settings: Settings) -> None:
        self.lasso: OnlineLasso | None = None  # made for the first samples
        self._stored: Mapping[str, Array] = {}  # its state, until it is loaded
        self._settings, self._samples = settings, 0
        self._early: set[str] = set()
        # The sensor that stands for the one without a label, from which a fitted model has learnt.
        # It is "" until the first one sends.
        self._heir: str | None = None

    def apply(self, blocks: Sequence[Block], shape: Shape) -> Update:
        applied = joined([block.samples for block in blocks])
        sizes = np.array([len(b.sensors) for b in blocks]).repeat([b.instances for b in blocks])
        # What a message or a record holds is read-only, which to a kernel is another type.
        g, y = (array if array.flags.writeable else array.copy() for array in applied[:2])
        self.load()
        if self.lasso is None:
            sound = says_signal(shape.recipe)
            settings = self._settings.for_recording() if sound else self._settings
            self.lasso = OnlineLasso.from_settings(g.shape[1], settings, g.dtype)
        lasso, sensors = self.lasso, applied.sensor.tolist()
        self._heir = sensors[0] if self._heir == "" else self._heir
        labels = self._labels(sensors)
        trace, details = lasso.detailed_trace(g, y, sizes, labels, weight=applied.weight)
        named = (self._early if self._samples <= _EARLY else set()) | set(sensors)
        self._early, reports = named, self.reports(sorted(named))
        counts = np.arange(lasso.t - len(sizes), lasso.t) + 1, self._samples + sizes.cumsum()
        self._samples += len(y)
        quality = trace.noise, trace.error, trace.gap
        estimates = Series(*counts, trace.coef, trace.intercept, *quality, **_shown(details))
        return Update(
            blocks,
            applied,
            estimates,
            trace.residuals,
            details,
            reports,
            restorations=lasso.restorations_,
        )

    def estimate(self, shape: Shape) -> Estimate | None:
        self.load()
        return estimate_of(self.lasso, shape, self._samples) if self.lasso else None

    def estimate_shape(self, shape: Shape) -> Shape:
        return shape

    def for_predicting(self) -> tuple[Spread | None, Outlook | None]:
        self.load()
        return (self.lasso.spread(), self.lasso.outlook()) if self.lasso else (None, None)

    def reports(self, sensors: Sequence[str]) -> dict[str, SensorReport]:
        found = self.lasso.sensor_reports(self._labels(sensors)) if self.lasso else {}
        return {label or self._heir or "": report for label, report in found.items()}

    def export_state(self) -> dict[str, Array]:
        state = self.lasso.export_state(copy=False) if self.lasso else dict(self._stored)
        return state if self._heir is None else state | {"heir": np.array([self._heir])}

    def restore(self, state: Mapping[str, Any], t: int, samples: int) -> None:
        self.lasso, self._stored, self._samples = None, state, samples
        self._heir = np.asarray(state["heir"]).item() if "heir" in state else None
        # A large state is still in the store, which only the start may read.
        if not isinstance(state["header"], np.ndarray):
            self.load()

    def load(self) -> None:
        if self._stored:
            self.lasso, self._stored = OnlineLasso.from_state(self._stored), {}

    def adopt(self, lasso: OnlineLasso, samples: int, settings: Settings) -> bool:
        """Go on from a fitted model. Say whether it had another forgetting or guard."""
        before = lasso.export_state(copy=False)["header"]
        self.lasso, self._samples = lasso.with_settings(settings, copy=False), samples
        self._heir = "" if lasso.sensor_reports() else None
        return bool(before != lasso.export_state(copy=False)["header"])

    def change(self, settings: Settings) -> None:
        self.load()
        if self.lasso is not None:
            if settings.tracks and not self._settings.tracks:
                coef = self.lasso.coef_
                check_memory(len(coef), settings, coef.dtype.kind == "c")
            self.lasso = self.lasso.with_settings(settings, copy=False)
        self._settings, self._early = settings, set()

    def _labels(self, sensors: Sequence[str]) -> Sequence[str | None]:
        return [None if own == self._heir else own for own in sensors] if self._heir else sensors


def estimate_of(lasso: OnlineLasso, shape: Shape, samples: int) -> Estimate:
    return Estimate(
        t=lasso.t,
        samples=samples,
        coef=lasso.coef_,
        intercept=lasso.intercept_,
        names=shape.names or default_names(shape.features),
        noise=lasso.noise_,
        error=lasso.error_,
        gap=lasso.gap_,
        recipe=read_recipe(shape.recipe),
        **{
            name: rows[0] if rows.ndim > 1 else rows.item()
            for name, rows in _shown(lasso.details()).items()
        },
    )


def _shown(details: Details | None) -> dict[str, Array]:
    """The details that an estimate has too."""
    names = "stderr", "effect", "spread", "memory", "set_aside"
    return {name: getattr(details, name) for name in names} if details else {}
