"""The figures in docs/map.md. Run `python -m benchmarks.maps DATA_FOLDER`."""

import argparse
import csv
import gzip
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from power_map import PowerMap, Site, learn_site
from power_map.grid import distance

_NEIGHBOURS = 3


class Readings(NamedTuple):
    names: np.ndarray
    positions: np.ndarray
    power: np.ndarray
    truth: np.ndarray  # (N, transmitters, 2)


def read(path, by=None):
    """The readings of a file, apart for each value of the column `by`."""
    groups = defaultdict(list)
    with gzip.open(path, "rt", newline="") as file:
        for row in csv.DictReader(file):
            groups[row.get(by)].append(row)

    def numbers(rows, *columns):
        return np.array([[row[name] for name in columns] for row in rows], float)

    return [
        Readings(
            np.array([row["receiver"] for row in rows]),
            numbers(rows, "lat", "lon"),
            numbers(rows, "power")[:, 0],
            numbers(rows, *(n for n in rows[0] if n.startswith("tx"))).reshape(len(rows), -1, 2),
        )
        for rows in groups.values()
    ]


def surveyed_site(folder):
    ((names, positions, power, truth),) = read(folder / "survey.csv.gz")
    return learn_site(names, positions, power, truth[:, 0])


def found(site, readings):
    model = PowerMap(site)
    model.update(readings.positions, readings.power, readings.names)
    return model.transmitters_


def errors(site, readings, reported):
    """Metres from each true transmitter to the nearest of the positions reported."""
    truth = site.grid.metres(readings.truth[0])
    if not len(reported):
        return np.full(len(truth), np.inf)
    return distance(truth[:, None], site.grid.metres([each[:2] for each in reported])).min(axis=1)


class Score(NamedTuple):
    median: float  # metres, with a map that is empty counted as infinitely wrong
    counts: list[int]  # of the maps with 0, 1, 2... transmitters
    held: float  # the share of the true transmitters that the circle holds, if there is one
    radius: float  # the median


def score(site, cases):
    """With one true transmitter, only the surest that is reported counts."""
    missed, counts, held, radii = [], [], [], []
    for case in cases:
        reported = found(site, case)
        alone = case.truth.shape[1] == 1
        missed += errors(site, case, reported[:1] if alone else reported).tolist()
        counts.append(len(reported))
        held.append(alone and bool(reported) and missed[-1] <= reported[0].radius)
        radii += [each.radius for each in reported]
    return Score(np.median(missed), np.bincount(counts).tolist(), np.mean(held), np.median(radii))


def strongest_receiver(case):
    return [case.positions[case.power.argmax()]]


def fingerprints(survey):
    """The mean position of the survey's snapshots that are nearest in dB."""
    column = {name: i for i, name in enumerate(sorted({n for each in survey for n in each.names}))}
    table = np.full((len(survey), len(column)), np.nan)
    for row, each in zip(table, survey, strict=True):
        row[[column[name] for name in each.names]] = each.power
    places = np.array([each.truth[0, 0] for each in survey])

    def nearest(case):
        squares = (table[:, [column[name] for name in case.names]] - case.power) ** 2
        shared = np.isfinite(squares).sum(axis=1)
        apart = np.where(shared > len(case.names) / 2, np.nansum(squares, axis=1), np.inf)
        return [places[np.argsort(apart / np.maximum(shared, 1))[:_NEIGHBOURS]].mean(axis=0)]

    return nearest


def with_one_stuck(cases, power):
    """Each case has another receiver stuck at this power."""
    return [
        case._replace(
            power=np.where(case.names == case.names[i % len(case.names)], power, case.power)
        )
        for i, case in enumerate(cases)
    ]


def at_the_floor(folder, cases):
    """Every receiver reads the 5th percentile of its readings in the survey."""
    survey = read(folder / "survey.csv.gz", "receiver")
    floors = {each.names[0]: np.quantile(each.power, 0.05) for each in survey}
    return [case._replace(power=np.array([floors[n] for n in case.names])) for case in cases]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds radio/survey.csv.gz and the others")
    folder = parser.parse_args().folder / "radio"
    start = time.process_time()
    site, check = surveyed_site(folder)
    print(f"{site.grid.size} cells of {site.grid.cell:g} m in {time.process_time() - start:.1f} s")
    print(check, f"radius factor {site.radius_factor}")
    one, two = (read(folder / f"{name}.csv.gz", "snapshot") for name in ("one", "two"))
    still = read(folder / "still.csv.gz", "set")
    for name, its_site, cases in [
        ("one", site, one),
        ("still", site, still),
        ("two", site, two),
        ("one, a receiver stuck at -30 dB", site, with_one_stuck(one, -30)),
        ("one, a receiver stuck at -120 dB", site, with_one_stuck(one, -120)),
        ("one, with no survey", Site(grid=site.grid), one),
    ]:
        start = time.process_time()
        median, counts, held, radius = score(its_site, cases)
        each = 1000 * (time.process_time() - start) / len(cases)
        circle = f"radius {radius:.0f} m" + ("" if cases is two else f" holds {held:.1%}")
        print(f"{name}: median {median:.0f} m, maps by count {counts}, {circle}, {each:.0f} ms")
    quiet = [len(found(site, case)) for case in at_the_floor(folder, one)]
    print(f"one, at the floor: maps by count {np.bincount(quiet).tolist()}")
    nearest = fingerprints(read(folder / "survey.csv.gz", "snapshot"))
    for name, rival in ("the strongest receiver", strongest_receiver), ("fingerprints", nearest):
        medians = (np.median([errors(site, c, rival(c)) for c in cases]) for cases in (one, two))
        print("{}: one {:.0f} m, two {:.0f} m".format(name, *medians))


if __name__ == "__main__":
    main()
