"""A map of transmitters that is kept up to date as readings come."""

import json
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fusion_arrays.transmitter import Transmitter
from power_map.checks import plausible
from power_map.grid import Array
from power_map.locating import Map, ReceiverFit, locate
from power_map.memory import Forgetting, Memory
from power_map.radio import log_distance
from power_map.site import Site

_STATE_VERSION = 4
_MOST_COUNTED = 4096  # receivers
# What radio stacks give for no reading, and how many dB a true one may leave a receiver's range.
_CODES, _BEYOND = (0.0, 127.0), 20.0


class PowerMap:
    """Finds transmitters from the power that receivers read.

    The model is y = 10·log₁₀(g·x + floor) + noise. Here y is a reading in dB, g holds the
    receiver's gain from each cell, and x the power sent from each cell, which is sparse and
    nonnegative. The site gives g for a receiver's name and position.

    Parameters
    ----------
    site : Site
    forgetting : float or "auto"
        Multiplies the weight of a receiver's earlier readings each time it reports, or is due and
        does not. With "auto" the map takes the factor that predicts the readings best.

    Examples
    --------
    >>> from power_map import learn_site
    >>> from power_map.simulation import Town
    >>> town = Town()
    >>> site, _ = learn_site(*town.survey(100), cell=100)
    >>> model = PowerMap(site)
    >>> names, positions, power = town.readings([(49.873, 8.655)])
    >>> model.update(positions, power, names)
    >>> [(round(each.lat, 2), round(each.lon, 1)) for each in model.transmitters_]
    [(49.87, 8.7)]
    """

    def __init__(self, site: Site, forgetting: Forgetting = 1.0) -> None:
        self.site, self._forgetting = site, forgetting
        self._memory = Memory(forgetting, site.spot)
        self._set_aside = 0
        self._counts: dict[str, list[int]] = {}  # in the order of the receivers' last readings
        self._map: Map | None = None

    @classmethod
    def from_state(cls, site: Site, state: Mapping[str, Any]) -> Self:
        """Restore a map, to continue bit for bit.

        Parameters
        ----------
        site : Site
            The one that the map had.
        state : mapping of str to ndarray
            What `export_state` gave.
        """
        plain = json.loads(str(np.asarray(state["header"])))
        if plain["version"] > _STATE_VERSION:
            raise ValueError("the map's state is from a later release: upgrade sparse-fusion")
        if plain["site"] != site.digest:
            raise ValueError("the map's state was made with another site")
        model = cls(site, plain["forgetting"])
        model._memory = Memory.from_plain(plain["memory"], plain["forgetting"], site.spot)
        model._set_aside, model._counts = plain["set_aside"], plain["counts"]
        return model

    def export_state(self) -> dict[str, Array]:
        """The whole state but the site, as arrays that `numpy.savez` stores without pickle."""
        plain = {
            "version": _STATE_VERSION,
            "site": self.site.digest,
            "forgetting": self._forgetting,
            "set_aside": self._set_aside,
            "counts": self._counts,
            "memory": self._memory.plain(),
        }
        return {"header": np.array(json.dumps(plain))}

    def update(
        self,
        positions: ArrayLike,
        power: ArrayLike,
        receivers: ArrayLike,
        *,
        weight: ArrayLike | None = None,
    ) -> None:
        """Take N readings. Those far off the map, or with an impossible power, are set aside.

        Parameters
        ----------
        positions : array, shape (N, 2) or (2,)
            Each receiver's latitude and longitude.
        power : array, shape (N,) or ()
            In dB, on the scale of the site's survey.
        receivers : array of str, shape (N,) or ()
            Their names.
        weight : array, shape (N,), optional
            What each reading counts for in the mean of its receiver's readings.
        """
        positions, power = np.atleast_2d(np.asarray(positions, float)), np.ravel(power)
        names = np.ravel(receivers).astype(str)
        weights = np.ones(power.shape) if weight is None else np.ravel(weight)
        if not (positions.shape == (*power.shape, 2) and power.shape == names.shape):
            raise ValueError(
                "each reading needs a position, a power and a receiver, but their shapes are "
                f"{positions.shape}, {power.shape} and {names.shape}"
            )
        if weights.shape != power.shape or not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError("each reading needs one weight, which is finite and 0 or more")
        usable = are_usable(self.site, positions, power)
        with np.errstate(invalid="ignore"):
            points = self.site.grid.metres(positions)
        columns = usable, names, points, power.astype(float), weights
        for sound, name, point, y, share in zip(*(own.tolist() for own in columns), strict=True):
            dropped = 0 if sound else 1
            if sound and share:
                dropped = self._memory.add(name, point, y, share, _is_doubtful(self.site, name, y))
            self._count(name, dropped)
        self._map = None

    def counts(self, receiver: str) -> tuple[int, int]:
        """How many readings a receiver has given, and how many of those were set aside.

        Parameters
        ----------
        receiver : str
            Its name.
        """
        readings, set_aside = self._counts.get(receiver, (0, 0))
        return readings, set_aside

    def change_forgetting(self, forgetting: Forgetting) -> None:
        """Keep what was learnt, and go on with another forgetting.

        Parameters
        ----------
        forgetting : float or "auto"
            As for a new `PowerMap`.
        """
        self._memory.change(forgetting)
        self._forgetting, self._map = forgetting, None

    @property
    def map_(self) -> Map:
        """The transmitters, x, and how each receiver fits. The search runs when this is read."""
        if self._map is None:
            self._map = locate(self.site, self._memory.spots())
        return self._map

    @property
    def transmitters_(self) -> tuple[Transmitter, ...]:
        """The surest first."""
        return self.map_.transmitters

    @property
    def coef_(self) -> Array:
        """x, shape (K,): each transmitter's linear power in its cell, and 0 elsewhere."""
        return self.map_.x.copy()

    @property
    def set_aside_(self) -> int:
        """How many readings were far off the map, or had an impossible power or a code for none."""
        return self._set_aside

    @property
    def moves_(self) -> bool:
        """Whether the readings have changed, and the map, which does not forget, lags behind."""
        return self._memory.lags()

    @property
    def faded_(self) -> dict[str, ReceiverFit]:
        """The last spots of the receivers that are forgotten. Their `expected` is NaN."""
        faded = [s for s in self._memory.last_spots() if s.receiver not in self.map_.receivers]
        places = self.site.grid.degrees(np.reshape([spot[1:3] for spot in faded], (-1, 2))).tolist()
        return {
            spot.receiver: ReceiverFit(lat, lon, spot.power, np.nan, False)
            for spot, (lat, lon) in zip(faded, places, strict=True)
        }

    def _count(self, name: str, dropped: int) -> None:
        self._set_aside += dropped
        readings, set_aside = self._counts.pop(name, (0, 0))
        self._counts[name] = [readings + 1, set_aside + dropped]
        if len(self._counts) > _MOST_COUNTED:
            del self._counts[next(iter(self._counts))]


def _is_doubtful(site: Site, name: str, power: float) -> bool:
    """The range is from the floor to what the survey's transmitter gives from right below."""
    if power in _CODES or name not in site.receivers:
        return power in _CODES
    own = site.receivers[name]
    loudest = max(own.floor, float(own.signal(log_distance(0, site.height))))
    return not own.floor - _BEYOND <= power <= loudest + _BEYOND


def are_usable(site: Site, positions: Array, power: Array) -> Array:
    """Which readings are near the map, and have a possible power."""
    with np.errstate(invalid="ignore"):
        return site.grid.reaches(positions) & plausible(power)
