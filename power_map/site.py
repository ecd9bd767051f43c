"""A site: the grid of a map, and what is known of the receivers on it."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat, ValidationError, model_validator

from fusion_arrays.transmitter import Transmitter
from power_map.checks import corners
from power_map.grid import Array, Grid, Plain, distance
from power_map.radio import TEXTBOOK, Receiver, above_floor, linear, log_distance

# Lengths in metres, for a site of a kilometre or more. They shrink with a smaller one.
_HEIGHT, _SPOT, _CORRELATION, _FULL_SIZE = 30.0, 60.0, 250.0, 1000.0
# The names of g in a sample that is a reading. They tell it from a sample for a linear model.
POSITION = ("map.lat", "map.lon")


class Site(Plain):
    """The area of a power map, and the calibration of its receivers.

    `learn_site` makes one from a survey, `Site.textbook` without, and `Site.load` reads a file.

    Attributes
    ----------
    grid : Grid
        The area, in `rows` × `columns` square cells. K is their number.
    receivers : dict of str to Receiver
        Each surveyed receiver's calibration, by its name.
    unknown : Receiver
        The calibration that stands for every receiver that the survey lacks.
    radius_factor : float
        Real errors are not independent, so each circle that the model finds is multiplied by this.
    version : int
        The version of the site file's format.

    Examples
    --------
    >>> site = Site.textbook((48.10, 11.50, 48.12, 11.53), cell=100)
    >>> site.grid.rows, site.grid.columns
    (23, 23)
    """

    version: Literal[1] = 1
    grid: Grid
    receivers: dict[str, Receiver] = {}  # noqa: RUF012 (pydantic copies it)
    unknown: Receiver = TEXTBOOK
    radius_factor: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _check_shadowing(self) -> Self:
        for name, receiver in self.receivers.items():
            if receiver.shadowing is not None and len(receiver.shadowing) != self.grid.size:
                raise ValueError(f"the shadowing of {name!r} must have a value for each cell")
        return self

    @classmethod
    def textbook(cls, area: Sequence[float], cell: float | None = None) -> Self:
        """A site with no survey, on which all receivers are taken to be alike.

        Parameters
        ----------
        area : sequence of 4 floats
            The latitude and longitude of one corner, then those of the opposite corner.
        cell : float, optional
            The side of a cell in metres. By default there are about 2,500 cells.
        """
        return cls(grid=Grid.covering(corners(area), cell))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` or `sparse-fusion site` wrote.

        Parameters
        ----------
        path : str or path
            The JSON file.
        """
        try:
            return cls.model_validate_json(Path(path).read_bytes().removeprefix(b"\xef\xbb\xbf"))
        except ValidationError as error:
            first = error.errors()[0]
            if first["loc"] == ("version",):
                raise ValueError(f"{path} is from a later release: upgrade sparse-fusion") from None
            cause = ": ".join(filter(None, [".".join(map(str, first["loc"])), first["msg"]]))
            raise ValueError(
                f"{path} is not a site file ({cause}): make one with sparse-fusion site"
            ) from None

    def save(self, path: str | PathLike[str]) -> None:
        """Write the site as JSON.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.
        """
        Path(path).write_text(self.model_dump_json(exclude_none=True) + "\n", encoding="utf-8")

    @cached_property
    def digest(self) -> str:
        """Tells this site from any other."""
        return hashlib.sha256(self.model_dump_json(exclude_none=True).encode()).hexdigest()[:16]

    @property
    def height(self) -> float:
        """How far an antenna is taken to be above a transmitter, in metres."""
        return _HEIGHT * self._scale

    @property
    def spot(self) -> float:
        """A receiver that has moved by fewer metres than this still has the same shadowing."""
        return _SPOT * self._scale

    @property
    def correlation(self) -> float:
        """The distance between transmitters at which their shadowing correlates by 1/e."""
        return _CORRELATION * self._scale

    def receiver(self, name: str) -> Receiver:
        """A receiver's calibration, or the typical one if the survey lacks it.

        Parameters
        ----------
        name : str
            The receiver's name.
        """
        return self.receivers.get(name, self.unknown)

    def gains(self, name: str, point: Array) -> Array:
        """A reading's g: the ratio of signal to floor from a transmitter in each cell.

        Parameters
        ----------
        name : str
            The receiver's name.
        point : ndarray of shape (2,)
            Its place on the grid, in metres.

        Returns
        -------
        ndarray of shape (K,)
            For a transmitter as strong as the survey's.
        """
        receiver = self.receiver(name)
        signal = receiver.signal(log_distance(distance(self.grid.centres, point), self.height))
        if name in self._shadowing:
            stood, shadowing = self._shadowing[name]
            if distance(point, stood) <= self.spot:
                signal += shadowing
        return np.asarray(linear(signal - receiver.floor))

    def expected_power(
        self, transmitters: Sequence[Transmitter], floor: float | None = None
    ) -> Array:
        """What a typical receiver would read in each cell.

        Parameters
        ----------
        transmitters : sequence of Transmitter
            Those that are on.
        floor : float, optional
            Its noise floor in dB, if that is not the site's.

        Returns
        -------
        ndarray of shape (K,)
            In dB.
        """
        floor, ratio = self.unknown.floor if floor is None else floor, np.zeros(self.grid.size)
        for lat, lon, power, _ in transmitters:
            metres = distance(self.grid.centres, self.grid.metres([lat, lon]))
            ratio += linear(power + self.unknown.signal(log_distance(metres, self.height)) - floor)
        return floor + above_floor(ratio)

    @cached_property
    def _scale(self) -> float:
        return min(1.0, float(self.grid.sides.max()) / _FULL_SIZE)

    @cached_property
    def _shadowing(self) -> dict[str, tuple[Array, Array]]:
        return {
            name: (self.grid.metres(receiver.position), np.array(receiver.shadowing))
            for name, receiver in self.receivers.items()
            if receiver.position and receiver.shadowing
        }
