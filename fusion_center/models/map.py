"""A model whose estimate is a map of transmitters."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fusion_arrays.samples import joined
from fusion_center.update import Block, Update
from online_lasso import Settings
from online_lasso.guard.labels import SensorReport
from online_lasso.guard.state import CAUSES, DISAGREES
from power_map import PowerMap, Site
from power_map.locating import Map
from power_map.model import are_usable
from protocol.arrays import Array
from protocol.broadcast.frames import Series
from protocol.estimate import Estimate, default_names
from protocol.shape import Shape

log = logging.getLogger(__name__)

_UNUSABLE = "off the map or not in dB"
_MOST_NAMED = 5
_BELOW_FLOOR = 10.0  # dB that a reading may be


class MapModel:
    """A sample's g is its receiver's latitude and longitude, and x lies on the site's cells.

    The search costs the same for one instance as for many, and the state does not depend on it.
    So an update searches once, and has an estimate for its last instance only.
    """

    def __init__(self, settings: Settings, site: Site) -> None:
        self._power_map, self._t, self._samples = PowerMap(site, settings.forgetting), 0, 0
        self._cells = Shape(site.grid.size)
        self.map, self._told_of_signs = self._power_map.map_, False

    def apply(self, blocks: Sequence[Block], shape: Shape) -> Update:
        applied, model = joined([block.samples for block in blocks]), self._power_map
        self._warn_of_strangers(applied.sensor.tolist())
        model.update(applied.g, applied.y, applied.sensor, weight=applied.weight)
        self._t += sum(block.instances for block in blocks)
        self._samples += len(applied.y)
        found, names = self._search(), applied.sensor.tolist()
        fits = map(found.receivers.get, names)
        expected = [fit.expected if fit else y for fit, y in zip(fits, applied.y, strict=True)]
        # Only a new reading takes a receiver back, and not the fading of its old ones.
        broken = (name for name, fit in found.receivers.items() if fit.broken)
        reports = self.reports(sorted({*names, *broken}))
        estimates = Series.of(self._estimate(found))
        residuals = applied.y - np.array(expected)
        self._warn_of_signs(found)
        update = Update(blocks, applied, estimates, residuals, reports=reports, moves=model.moves_)
        return update._replace(usable=are_usable(model.site, applied.g, applied.y))

    def estimate(self, shape: Shape) -> Estimate | None:
        return self._estimate(self._search()) if self._t else None

    def estimate_shape(self, shape: Shape) -> Shape:
        return self._cells

    def for_predicting(self) -> tuple[None, None]:
        return None, None

    def reports(self, sensors: Sequence[str]) -> dict[str, SensorReport]:
        fits, reports = self._power_map.map_.receivers, {}
        for name in sensors:
            (readings, unusable), fit = self._power_map.counts(name), fits.get(name)
            causes = dict.fromkeys(CAUSES.values(), 0) | {_UNUSABLE: unusable}
            left_out = CAUSES[DISAGREES] if fit and fit.broken else None
            misfit = abs(fit.power - fit.expected) if fit else 0.0
            reports[name] = SensorReport(readings, causes, left_out, misfit, 1.0)
        return reports

    def export_state(self) -> dict[str, Array]:
        return self._power_map.export_state()

    def restore(self, state: Mapping[str, Any], t: int, samples: int) -> None:
        self._power_map = PowerMap.from_state(self._power_map.site, state)
        self._t, self._samples = t, samples
        self._search()

    def load(self) -> None:
        """Nothing is put off."""

    def change(self, settings: Settings) -> None:
        self._power_map.change_forgetting(settings.forgetting)

    def _estimate(self, found: Map) -> Estimate:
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

    def _warn_of_signs(self, found: Map) -> None:
        site = self._power_map.site
        for name, fit in found.receivers.items():
            floor = site.receiver(name).floor
            if fit.broken and floor - _BELOW_FLOOR < -fit.power < 0 and not self._told_of_signs:
                self._told_of_signs = True
                log.warning("%r reads %+.1f dB: it may have lost its minus sign", name, fit.power)

    def _search(self) -> Map:
        """`map` also has the receivers that are forgotten, so that they can be shown as such."""
        found = self._power_map.map_
        self.map = found._replace(receivers=found.receivers | self._power_map.faded_)
        return found
