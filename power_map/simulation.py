"""A made-up town, with receivers that differ and shadowing that is tied to places."""

from collections.abc import Sequence

import numpy as np

from power_map.grid import Array, Grid, distance
from power_map.radio import above_floor, linear, log_distance

# Deviations in dB: of the shadowing, of the fading of one reading, and of the floor.
_SHADOWING, _FADING, _FLOOR_NOISE = 5.0, 3.0, 1.0
_CORRELATION, _HEIGHT = 200.0, 20.0  # metres
_WAVES = 64
# The bus drives a circle of this many metres' radius, in so many snapshots.
_BUS_RADIUS, _BUS_LAP = 600.0, 200


class Town:
    """Two kilometres square, with a bus and other receivers that stand still.

    Each receiver has its own gain, exponent and floor. Its shadowing is log-normal, and
    correlates exponentially with the distance that either end of the link has moved.
    """

    grid = Grid(lat=49.872, lon=8.651, cell=2000, rows=1, columns=1)

    def __init__(self, seed: int = 0, receivers: int = 16) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self.names = np.array(["bus", *(f"roof-{n}" for n in range(1, receivers))])
        # A sunflower's pattern spreads any number of points evenly.
        order = np.arange(receivers)
        places = 950 * np.sqrt(order / receivers) * np.exp(2.4j * order)
        self._points = np.column_stack([places.real, places.imag])
        self._points += rng.normal(0, 40, (receivers, 2))
        self._exponents = rng.uniform(3.0, 4.0, receivers)
        self._gains = rng.normal(-78, 4, receivers) + self._exponents * log_distance(500, _HEIGHT)
        self._floors = rng.normal(-95, 2, receivers)
        # The spectrum of an exponential correlation is a Cauchy distribution.
        scales = _CORRELATION * np.abs(rng.standard_normal((receivers, _WAVES, 1)))
        self._waves = rng.standard_normal((receivers, _WAVES, 4)) / scales
        self._phases = rng.uniform(0, 2 * np.pi, (receivers, _WAVES))
        self._snapshots = 0

    def readings(self, transmitters: Sequence[Sequence[float]]) -> tuple[Array, Array, Array]:
        """The next snapshot of transmitters at these positions: names, positions and powers."""
        points, angle = self._points.copy(), 2 * np.pi * self._snapshots / _BUS_LAP
        points[0] = _BUS_RADIUS * np.array([np.cos(angle), np.sin(angle)])
        self._snapshots += 1
        ratios = np.zeros(len(points))
        for place in map(self.grid.metres, transmitters):
            links = np.column_stack([points, np.broadcast_to(place, points.shape)])
            waves = np.cos(np.einsum("rwd,rd->rw", self._waves, links) + self._phases)
            signal = self._gains - self._exponents * log_distance(distance(points, place), _HEIGHT)
            signal += _SHADOWING * np.sqrt(2 / _WAVES) * waves.sum(axis=1)
            ratios += linear(self._rng.normal(signal, _FADING) - self._floors)
        power = self._rng.normal(self._floors + above_floor(ratios), _FLOOR_NOISE)
        return self.names, self.grid.degrees(points).round(6), power.round(1)

    def survey(self, places: int) -> tuple[Array, Array, Array, Array]:
        """The arguments of `learn_site`, for a snapshot from each of so many random places."""
        transmitters = self.grid.degrees(self._rng.uniform(-1000, 1000, (places, 2))).round(6)
        snapshots = [self.readings([position]) for position in transmitters]
        names, positions, power = map(np.concatenate, zip(*snapshots, strict=True))
        return names, positions, power, transmitters.repeat(len(self.names), axis=0)
