"""Telling a user's mistakes in positions and powers."""

from collections.abc import Sequence

import numpy as np

from power_map.grid import Array, Grid, on_earth
from power_map.radio import LARGEST_POWER

# A power in dB is hardly ever this little above 0, and one in watts nearly always.
_TINY = 1e-3


def corners(area: Sequence[float]) -> Array:
    """Two opposite corners, shape (2, 2)."""
    if len(area) != 4:
        raise ValueError("an area is four numbers: LAT,LON of a corner, then of the opposite one")
    positions = np.array(area, float).reshape(2, 2)
    for position in positions:
        if fault := position_fault(position):
            raise ValueError(f"the area's corner {fault}")
    return positions


def position_fault(position: Array, grid: Grid | None = None) -> str | None:
    """Why a latitude and longitude are impossible, or seem to be swapped for this grid."""
    fits = grid.reaches if grid else on_earth
    if fits(position):
        return None
    place = "at latitude {:.8g}, longitude {:.8g}".format(*position)
    if fits(position[::-1]):
        where = "off the map" if on_earth(position) else "not on the earth"
        return f"{place} is {where}: latitude and longitude seem to be swapped"
    if on_earth(position):
        return None
    return f"{place} is not on the earth: give degrees, from -90 to 90 and from -180 to 180"


def check_decibels(powers: Array) -> None:
    """Refuse powers that are linear: none is negative, and most are below 1."""
    if powers.min() >= 0 and powers.max() > 0 and np.median(powers) < 1:
        raise ValueError(
            f"powers such as {np.median(powers):.3g} look like watts or milliwatts: "
            "give them in dB, which is 10·log10 of the power"
        )


def plausible(powers: Array) -> Array:
    """Which powers could be readings in dB."""
    return np.asarray((np.abs(powers) <= LARGEST_POWER) & ~((powers > 0) & (powers < _TINY)))
