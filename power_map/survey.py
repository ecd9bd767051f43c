"""Making a site from a survey: readings of a transmitter whose position was known."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from power_map.calibration import calibrate, squares
from power_map.checks import check_decibels, corners, plausible, position_fault
from power_map.grid import WIDEST, Array, Grid, distance, on_earth
from power_map.locating import Spot, locate
from power_map.radio import TEXTBOOK, Receiver, log_distance
from power_map.search import COVERAGE
from power_map.site import Site

log = logging.getLogger(__name__)

FEWEST_READINGS = 5
# The map reaches beyond the survey by this share of its length.
_MARGIN = 0.04
# The check leaves out one of this many parts of the survey at a time, and tries so many places.
_FOLDS, _TRIALS, _FEWEST_TRIALS = 4, 240, 20
_RISING = 0.3  # a correlation of power with distance
_SWAPPED = ": latitude and longitude seem to be swapped in one of them"


class Check(NamedTuple):
    """How a site finds the survey's transmitter, in areas that were left out of its making."""

    places: int  # that were tried
    found: int  # those at which it reported a transmitter
    median_error: float  # of those, in metres


class _Survey(NamedTuple):
    names: Array
    receivers: Array  # (N, 2) in metres
    transmitters: Array
    power: Array

    def take(self, rows: Array) -> "_Survey":
        return _Survey._make(column[rows] for column in self)


def learn_site(
    receivers: ArrayLike,
    positions: ArrayLike,
    power: ArrayLike,
    transmitters: ArrayLike,
    *,
    area: Sequence[float] | None = None,
    cell: float | None = None,
) -> tuple[Site, Check | None]:
    """Calibrate receivers from N readings of one transmitter, which was carried around.

    Parameters
    ----------
    receivers : array of str, shape (N,)
        The name of each reading's receiver.
    positions, transmitters : array, shape (N, 2)
        The latitude and longitude of the receiver, and of the transmitter.
    power : array, shape (N,)
        The readings, in dB.
    area, cell : optional
        As in `Site.textbook`. By default the map covers the survey.

    Returns
    -------
    site : Site
    check : Check or None
        The result of cross-validation, unless the survey has too few places for that.

    Examples
    --------
    >>> from power_map.simulation import Town
    >>> site, check = learn_site(*Town().survey(40), cell=100)
    >>> len(site.receivers), check.places
    (16, 40)
    """
    names, power = np.asarray(receivers, str), np.asarray(power, float)
    positions, transmitters = np.asarray(positions, float), np.asarray(transmitters, float)
    if not (positions.shape == transmitters.shape == (*names.shape, 2) == (power.size, 2)):
        raise ValueError("a survey needs a receiver, two positions and a power for each reading")
    usable = _usable(positions, transmitters, power)
    if area is None:
        grid = Grid.covering(np.vstack([positions[usable], transmitters[usable]]), cell, _MARGIN)
    else:
        grid = _grid_on(corners(area), cell, transmitters[usable])
    survey = _Survey(names, grid.metres(positions), grid.metres(transmitters), power).take(usable)
    _check_sign(survey)
    site = _calibrated(grid, survey)
    if not site.receivers:
        raise ValueError(f"the survey is too small: no receiver has {FEWEST_READINGS} readings")
    if few := sorted(set(names.tolist()) - site.receivers.keys()):
        log.warning("too few readings to calibrate %s", ", ".join(map(repr, few[:10])))
    return _cross_validated(site, survey)


def _usable(positions: Array, transmitters: Array, power: Array) -> Array:
    """Refuse a survey that is wrong as a whole, and find the rows that are sound."""
    if not len(power):
        raise ValueError("the survey has no readings")
    check_decibels(power)
    for whose, places in ("a receiver", positions), ("a transmitter", transmitters):
        if len(impossible := places[~on_earth(places)]):
            raise ValueError(f"{whose} {position_fault(impossible[0])}")
    # A GPS module without a fix gives 0, 0, and may do so most of the time.
    if not (fixed := positions.any(axis=1) & transmitters.any(axis=1)).any():
        raise ValueError("every reading has a position of 0, 0, as from a GPS module with no fix")
    middle, other = (
        np.quantile(p[fixed], 0.5, axis=0, method="lower") for p in (positions, transmitters)
    )
    around = Grid(lat=np.clip(middle[0], -89, 89), lon=0, cell=WIDEST / 4, rows=1, columns=1)
    around = around.model_copy(update={"lon": middle[1]})
    if not around.reaches(other):
        apart = math.hypot(*around.metres(other)) / 1000
        hint = _SWAPPED if around.reaches(other[::-1]) else ""
        raise ValueError(f"the transmitter is {apart:,.0f} km from the receivers{hint}")
    usable = fixed & around.reaches(positions) & around.reaches(transmitters) & plausible(power)
    if not usable.any():
        raise ValueError(f"powers such as {power[0]:g} cannot be in dB")
    if not usable.all():
        log.warning(
            "left out %d readings with an impossible power, or a position far from the others",
            np.sum(~usable),
        )
    return np.asarray(usable)


def _check_sign(survey: _Survey) -> None:
    """Refuse positive powers that, receiver by receiver, clearly rise with the distance."""
    owners = np.unique(survey.names, return_inverse=True)[1]
    far, loud = (
        values - (np.bincount(owners, values) / np.bincount(owners))[owners]
        for values in (
            log_distance(distance(survey.receivers, survey.transmitters), 1),
            survey.power,
        )
    )
    clear = max(_RISING, 4 / math.sqrt(len(owners))) * np.linalg.norm(far) * np.linalg.norm(loud)
    if np.median(survey.power) > 0 and far @ loud > clear:
        raise ValueError("the powers rise with the distance: they seem to lack their minus sign")


def _grid_on(area: Array, cell: float | None, transmitters: Array) -> Grid:
    grid = Grid.covering(area, cell)
    if not grid.reaches(transmitters).any():
        swapped = grid.reaches(transmitters[:, ::-1]).any()
        raise ValueError(f"the survey is far from the area{_SWAPPED if swapped else ''}")
    return grid


def _calibrated(grid: Grid, survey: _Survey) -> Site:
    bare, receivers = Site(grid=grid), {}
    names, owners, counts = np.unique(survey.names, return_inverse=True, return_counts=True)
    for index in np.flatnonzero(counts >= FEWEST_READINGS):
        receivers[str(names[index])] = calibrate(bare, *survey.take(owners == index)[1:])
    if not receivers:
        return bare
    return Site(grid=grid, receivers=receivers, unknown=_typical(list(receivers.values()), bare))


def _typical(receivers: list[Receiver], site: Site) -> Receiver:
    """A textbook receiver on the survey's scale of dB, and as uncertain as the others differ."""
    length = np.array(10 * math.log10(site.grid.sides.max() / 4))
    levels, floors = np.transpose([(each.signal(length), each.floor) for each in receivers])
    return Receiver(
        gain=round(float(np.median(levels) + TEXTBOOK.exponent * length), 3),
        exponent=TEXTBOOK.exponent,
        floor=round(float(np.median(floors)), 3),
        spread=round(min(math.hypot(TEXTBOOK.spread, levels.std()), 50), 3),
        floor_spread=round(min(math.hypot(TEXTBOOK.floor_spread, floors.std()), 50), 3),
    )


def _cross_validated(site: Site, survey: _Survey) -> tuple[Site, Check | None]:
    """Scale the radius so that it holds `COVERAGE` of the places that were left out.

    Whole squares are left out, since a place's neighbours have much the same shadowing.
    """
    grid, rng = site.grid, np.random.default_rng(0)
    blocks, places = squares(survey.transmitters, site.correlation), squares(survey.transmitters, 1)
    folds = (rng.permutation(blocks.max() + 1) % _FOLDS)[blocks]
    on_map = (np.abs(survey.transmitters) <= grid.sides / 2).all(axis=1)
    tried, errors, radii = 0, [], []
    for fold in range(_FOLDS):
        rest = _calibrated(grid, survey.take(folds != fold))
        candidates = np.unique(places[(folds == fold) & on_map & bool(rest.receivers)])
        for place in rng.permutation(candidates)[: _TRIALS // _FOLDS]:
            names, points, (truth, *_), power = survey.take(places == place)
            first = np.unique(names, return_index=True)[1]
            spots = [Spot(str(names[i]), points[i, 0], points[i, 1], power[i]) for i in first]
            tried += 1
            for lat, lon, _, radius in locate(rest, spots, most=1).transmitters:
                errors.append(float(distance(grid.metres([lat, lon]), truth)))
                radii.append(radius / rest.radius_factor)
    if len(errors) < _FEWEST_TRIALS:
        return site, None
    factor = round(max(float(np.quantile(np.divide(errors, radii), COVERAGE)), 0.5), 3)
    check = Check(tried, len(errors), float(np.median(errors)))
    return Site.model_validate(dict(site) | {"radius_factor": factor}), check
