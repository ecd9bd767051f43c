"""A made-up survey and made-up readings, to try the power map on."""

from collections.abc import Iterable

import numpy as np

from power_map.simulation import Town

_PLACES, _SNAPSHOTS = 300, 20
_FIRST, _SECOND = (49.8697, 8.6433), (49.8760, 8.6587)
_BROKEN, _STUCK = "roof-7", -30.0
_TRUTH = (
    f"one transmitter is at {_FIRST[0]:.4f}, {_FIRST[1]:.4f}; later a second is at "
    f"{_SECOND[0]:.4f}, {_SECOND[1]:.4f}, and {_BROKEN} is broken"
)


def town_files() -> tuple[dict[str, bytes], str]:
    """Each file's name and content, and what they were made from."""
    town = Town()
    names, positions, power, transmitters = town.survey(_PLACES)
    survey = zip(names, *positions.T, power, *transmitters.T, strict=True)
    return {
        "survey.csv": _table("receiver,lat,lon,power,tx_lat,tx_lon", survey),
        "readings.csv": _readings(town, [_FIRST]),
        "later.csv": _readings(town, [_FIRST, _SECOND], _BROKEN),
    }, _TRUTH


def _readings(town: Town, transmitters: list[tuple[float, float]], broken: str = "") -> bytes:
    snapshots = [town.readings(transmitters) for _ in range(_SNAPSHOTS)]
    names, positions, power = map(np.concatenate, zip(*snapshots, strict=True))
    rows = zip(names, *positions.T, np.where(names == broken, _STUCK, power), strict=True)
    return _table("receiver,lat,lon,power", rows)


def _table(header: str, rows: Iterable[tuple[object, ...]]) -> bytes:
    return "\n".join([header, *(",".join(map(str, row)) for row in rows), ""]).encode()
