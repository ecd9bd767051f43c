"""From the receivers' mean readings to a map."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_arrays.transmitter import Transmitter
from power_map.grid import Array
from power_map.radio import above_floor, linear
from power_map.search import MOST_TRANSMITTERS, Evidence, Powers, circle, search, total_ratios
from power_map.site import Site
from power_map.threads import one_thread

# The scale in dB of a transmitter's power about the survey's, and about a guess without one.
_SURVEYED_SCALE, _GUESSED_SCALE = 4.0, 8.0
# Without a survey, the floor is taken to be this quantile of the readings.
_FLOOR_QUANTILE = 0.25
# Ratios of signal to floor stay below this, so that single precision cannot overflow.
_LARGEST_RATIO = 1e30


class Spot(NamedTuple):
    """The readings of one receiver at one place. They share their shadowing, so count as one."""

    receiver: str
    east: float  # metres
    north: float
    power: float  # their mean, in dB
    weight: float = 1.0  # less, as they are forgotten


class ReceiverFit(NamedTuple):
    """A receiver's latest spot, and how the map fits it."""

    lat: float
    lon: float
    power: float  # its mean reading there, in dB
    expected: float  # what the map gives for that
    broken: bool  # whether its readings fit so badly that they count for nothing


class Map(NamedTuple):
    transmitters: tuple[Transmitter, ...]  # the surest first
    x: Array  # (K,) each transmitter's linear power, in its cell
    receivers: dict[str, ReceiverFit]
    floor: float  # of a typical receiver, in dB
    misfit: float  # the root mean square of the residuals of the unbroken receivers, in dB


@one_thread()
def locate(site: Site, spots: Sequence[Spot], most: int = MOST_TRANSMITTERS) -> Map:
    """A receiver's spots are in the order of their last readings."""
    grid, x = site.grid, np.zeros(site.grid.size)
    if not spots:
        return Map((), x, {}, site.unknown.floor, 0.0)
    readings, shift = np.array([spot.power for spot in spots]), 0.0
    if not site.receivers:
        # Nothing says what 0 dB is, so the whole scale moves with the weakest readings.
        shift = float(np.quantile(readings, _FLOOR_QUANTILE)) - site.unknown.floor
    floors = np.array([site.receiver(spot.receiver).floor for spot in spots]) + shift
    owners = np.unique([spot.receiver for spot in spots], return_inverse=True)[1]
    evidence = _evidence(site, spots, readings - floors, owners)
    powers = Powers.around(0, _SURVEYED_SCALE if site.receivers else _GUESSED_SCALE)
    sources, transmitters = search(evidence, powers, most), []
    if evidence.broken(total_ratios(evidence, sources)).all():
        sources = []
    for source in sources:
        point, radius = circle(grid, source.chances)
        (lat, lon), power = grid.degrees(point).round(7).tolist(), round(source.power + shift, 2)
        transmitters.append(Transmitter(lat, lon, power, round(radius * site.radius_factor, 1)))
        x[grid.cell_at(point)] += linear(power)
    ratios = total_ratios(evidence, sources)
    expected = floors + above_floor(ratios)[:, 0]
    broken = evidence.broken(ratios)[owners]
    places = grid.degrees([(spot.east, spot.north) for spot in spots]).tolist()
    fits = {
        spot.receiver: ReceiverFit(lat, lon, spot.power, float(power), bool(is_broken))
        for spot, (lat, lon), power, is_broken in zip(spots, places, expected, broken, strict=True)
    }
    residuals = (readings - expected)[~broken | broken.all()]
    misfit = float(np.sqrt(np.mean(residuals**2)))
    return Map(tuple(transmitters), x, fits, site.unknown.floor + shift, misfit)


def _evidence(site: Site, spots: Sequence[Spot], y: Array, owners: Array) -> Evidence:
    receivers = [site.receiver(spot.receiver) for spot in spots]
    gains = [site.gains(spot.receiver, np.array([spot.east, spot.north])) for spot in spots]
    weights = np.zeros((owners.max() + 1, len(spots)))
    weights[owners, np.arange(len(spots))] = [spot.weight for spot in spots]
    # The spots of a receiver that moves share the errors of its calibration, so n count as √n.
    weights /= np.sqrt(np.maximum(weights.sum(axis=1, keepdims=True), 1))
    columns = y, [each.spread for each in receivers], [each.floor_spread for each in receivers]
    y, spread, floor_spread = np.array(columns, np.float32)[:, :, None]
    single = np.minimum(gains, _LARGEST_RATIO).astype(np.float32)
    return Evidence(single, y, spread, floor_spread, weights.astype(np.float32))
