"""A made-up town with its site, for the tests of the power map."""

from functools import cache

from power_map import learn_site
from power_map.grid import distance
from power_map.simulation import Town

# 1.3 km apart.
WEST, EAST = Town.grid.degrees([[-550, -250], [550, 450]]).tolist()


@cache
def town_site():
    return learn_site(*Town().survey(200), cell=80)[0]


def metres_between(position, other):
    return float(distance(Town.grid.metres(position[:2]), Town.grid.metres(other[:2])))


def write_readings(path, snapshots, header="receiver,lat,lon,power"):
    lines = [
        f"{name},{lat},{lon},{power}"
        for snapshot in snapshots
        for name, (lat, lon), power in zip(*snapshot, strict=True)
    ]
    path.write_text("\n".join([header, *lines, ""]))
    return path
