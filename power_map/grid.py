"""The cells of a map, and positions on it in metres."""

import math
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, model_validator

Array = NDArray[Any]

METRES_A_DEGREE = 111_195.0
MOST_CELLS = 40_000
_USUAL_CELLS = 2500
# Over more metres than this, the earth is not flat enough.
WIDEST = 200_000.0
# Metres. A receiver may stand this far outside the map, or as far as the map is wide.
_REACH = 5000.0


class Plain(BaseModel):
    """A part of a site file."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True, defer_build=True)

    def __eq__(self, other: object) -> bool:
        # pydantic's own would compare the arrays that are cached too.
        return isinstance(other, type(self)) and self.model_dump() == other.model_dump()


class Grid(Plain):
    """Square cells around a middle. They are numbered in rows, from the south-west corner."""

    lat: Annotated[float, Field(gt=-90, lt=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]
    cell: PositiveFloat  # metres
    rows: PositiveInt
    columns: PositiveInt

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.size > MOST_CELLS:
            raise ValueError(f"a map has at most {MOST_CELLS:,} cells")
        return self

    @classmethod
    def covering(cls, positions: Array, cell: float | None = None, margin: float = 0.0) -> Self:
        """The grid around positions (N, 2), widened on each side by `margin` of its length."""
        lat, lon = positions[:, 0], positions[0, 1] + _wrapped(positions[:, 1] - positions[0, 1])
        middle = (lat.min() + lat.max()) / 2, _wrapped((lon.min() + lon.max()) / 2)
        sides = np.array([np.ptp(lat), np.ptp(lon) * math.cos(math.radians(middle[0]))])
        sides = METRES_A_DEGREE * (sides + 2 * margin * sides.max())
        if sides.min() < 1 or sides.max() > WIDEST:
            raise ValueError(
                f"the area is {sides[1]:,.0f} m from west to east and {sides[0]:,.0f} m from south "
                f"to north, but each side must be from 1 m to {WIDEST / 1000:g} km"
            )
        if cell is None:
            cell = float(f"{math.sqrt(sides.prod() / _USUAL_CELLS):.2g}")
        if not 0 < cell <= sides.max() / 2:
            raise ValueError(
                f"a cell must be above 0 and at most {sides.max() / 2:,.0f} m, which is half the "
                f"area's length, not {cell:g}"
            )
        if (counts := np.ceil(sides / cell)).prod() > MOST_CELLS:
            raise ValueError(
                f"cells of {cell:g} m are too small: a map has at most {MOST_CELLS:,}, so take "
                f"{1.1 * math.sqrt(sides.prod() / MOST_CELLS):.2g} m or more"
            )
        return cls(lat=middle[0], lon=middle[1], cell=cell, rows=counts[0], columns=counts[1])

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def sides(self) -> Array:
        """Metres from west to east, and from south to north."""
        return np.array([self.cell * self.columns, self.cell * self.rows])

    @cached_property
    def centres(self) -> Array:
        """(K, 2) metres east and north of the middle."""
        north, east = np.divmod(np.arange(self.size), self.columns)
        return np.asarray(self.cell * (np.column_stack([east, north]) + 0.5) - self.sides / 2)

    def metres(self, positions: ArrayLike) -> Array:
        """From (..., 2) latitudes and longitudes to metres east and north of the middle."""
        lat, lon = np.moveaxis(np.asarray(positions, float), -1, 0)
        east = _wrapped(lon - self.lon) * math.cos(math.radians(self.lat))
        return np.stack([METRES_A_DEGREE * east, METRES_A_DEGREE * (lat - self.lat)], axis=-1)

    def degrees(self, points: ArrayLike) -> Array:
        """The inverse of `metres`."""
        east, north = np.moveaxis(np.asarray(points) / METRES_A_DEGREE, -1, 0)
        lon = _wrapped(self.lon + east / math.cos(math.radians(self.lat)))
        return np.stack([self.lat + north, lon], axis=-1)

    def cell_at(self, point: Array) -> int:
        """The cell nearest to a point in metres."""
        return int(distance(self.centres, point).argmin())

    def reaches(self, positions: Array) -> Array:
        """Which of the positions (N, 2) are on the earth, and on the map or near it."""
        outside = np.abs(self.metres(positions)) - self.sides / 2
        return np.asarray(on_earth(positions) & (outside.max(axis=-1) <= max(_REACH, *self.sides)))


def on_earth(positions: Array) -> Array:
    """Longitudes may also run from 0 to 360."""
    lat, lon = positions[..., 0], positions[..., 1]
    return np.asarray((np.abs(lat) <= 90) & (lon >= -180) & (lon <= 360))


def distance(points: Array, others: Array) -> Array:
    return np.asarray(np.hypot(points[..., 0] - others[..., 0], points[..., 1] - others[..., 1]))


def _wrapped(degrees: Any) -> Any:
    return (degrees + 180) % 360 - 180
