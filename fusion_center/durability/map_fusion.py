"""A run whose estimate is a map of transmitters."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fusion_arrays.samples import joined
from fusion_center.durability.fusion import Fusion
from fusion_center.durability.ledger import Ledger
from fusion_center.update import Block, Update
from online_lasso import OnlineLasso, Settings, Trace
from online_lasso.guard.labels import SensorReport
from online_lasso.guard.state import CAUSES, DISAGREES
from power_map import PowerMap, Site
from power_map.locating import Map
from protocol.arrays import Array
from protocol.broadcast.frames import Frames
from protocol.estimate import Estimate, default_names
from protocol.shape import Shape

log = logging.getLogger(__name__)

_UNUSABLE = "off the map or not in dB"
_MOST_NAMED = 5


def new_fusion(
    ledger: Ledger, settings: Settings, site: Site | None, state: Mapping[str, Any] | None = None
) -> Fusion:
    """`state` is what `Fusion.export_state` gave."""
    if site is None:
        return Fusion(ledger, settings, OnlineLasso.from_state(state) if state else None)
    model = PowerMap.from_state(site, state) if state else PowerMap(site, settings.forgetting)
    return MapFusion(ledger, settings, model)


class MapFusion(Fusion):
    """A sample's g is its receiver's latitude and longitude, and x lies on the site's cells.

    The search costs the same for one instance as for many, and the state does not depend on it.
    So an update searches once, and has an estimate for its last instance only.
    """

    def __init__(self, ledger: Ledger, settings: Settings, power_map: PowerMap) -> None:
        super().__init__(ledger, settings)
        self._power_map, self._t = power_map, ledger.t
        self._cells = Shape(power_map.site.grid.size)
        self.map = power_map.map_

    def apply(self, blocks: Sequence[Block]) -> Update:
        applied, model = joined([block.samples for block in blocks]), self._power_map
        self._warn_of_strangers(applied.sensor.tolist())
        model.update(applied.g, applied.y, applied.sensor, weight=applied.weight)
        self._t += sum(block.instances for block in blocks)
        self._samples, self.published = self._samples + len(applied.y), None
        found, names = self._search(), applied.sensor.tolist()
        fits = map(found.receivers.get, names)
        expected = [fit.expected if fit else y for fit, y in zip(fits, applied.y, strict=True)]
        zero, misfit = np.zeros(1), np.array([found.misfit])
        trace = Trace(found.x[None], zero, misfit, misfit, zero, applied.y - expected)
        reports = self.reports(sorted({*names, *found.receivers}))
        return Update(blocks, applied, trace, np.array([self._samples]), reports=reports)

    def frames(self, update: Update) -> Frames:
        frames = self.latest()
        assert frames is not None
        self.published = frames.series
        return frames

    def estimate(self) -> Estimate | None:
        if not self._t:
            return None
        found = self._search()
        return Estimate(
            t=self._t,
            samples=self._samples,
            coef=found.x,
            intercept=0.0,
            names=default_names(len(found.x)),
            noise=found.misfit,
            error=found.misfit,
            gap=0.0,
            set_aside=self._power_map.set_aside_,
            transmitters=found.transmitters,
        )

    def reports(self, sensors: Sequence[str]) -> dict[str, SensorReport]:
        fits, reports = self._search().receivers, {}
        for name in sensors:
            (readings, unusable), fit = self._power_map.counts(name), fits.get(name)
            causes = dict.fromkeys(CAUSES.values(), 0) | {_UNUSABLE: unusable}
            left_out = CAUSES[DISAGREES] if fit and fit.broken else None
            misfit = abs(fit.power - fit.expected) if fit else 0.0
            reports[name] = SensorReport(readings, causes, left_out, misfit, 1.0)
        return reports

    def export_state(self) -> dict[str, Array]:
        return self._power_map.export_state()

    def change(self, settings: Settings) -> None:
        self._settings = settings
        self._power_map.change_forgetting(settings.forgetting)

    def _warn_of_strangers(self, names: list[str]) -> None:
        """A name that is spelt otherwise than in the survey would cost accuracy unnoticed."""
        model = self._power_map
        strangers = set(names) - model.site.receivers.keys() if model.site.receivers else ()
        if new := sorted(name for name in strangers if not model.counts(name)[0]):
            log.warning(
                "the site has no calibration for %s%s, so a typical one is used",
                ", ".join(map(repr, new[:_MOST_NAMED])),
                " and others" * (len(new) > _MOST_NAMED),
            )

    def _search(self) -> Map:
        self.map = self._power_map.map_
        return self.map

    def _shape(self) -> Shape:
        return self._cells
