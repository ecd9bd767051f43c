"""The guard and the tracker on real streams. Run `python -m benchmarks.streams FOLDER`.

Each .csv.gz in the folder is a stream. Its column `y` is the target, `sensor` a label if there are
several, `sound` marks the rows to score if some are faulty, and the other columns are g.
"""

import argparse
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import gmean

from online_lasso import OnlineLasso
from online_lasso.kernels.jit import Array

HORIZONS = np.array([1, 10, 100])
# The rows before this one are not scored.
_WARM_UP = 200
# The rivals' forgetting factors, and their Kalman filters' process noise.
_FACTORS = (1.0, 0.9999, 0.999, 0.995, 0.99, 0.98, 0.95, 0.9, 0.8)
_RATES = np.logspace(-8, 2, 11)


class Stream(NamedTuple):
    G: Array
    y: Array
    sensors: Array | None
    sound: Array

    def rows(self, which):
        return Stream(*(None if column is None else column[which] for column in self))

    def size_of(self, errors):
        """Their root mean square. Each is cut to y's range, so that no single row decides."""
        scored = errors[_WARM_UP:][self.sound[_WARM_UP:]]
        return np.sqrt(np.mean(np.minimum(np.abs(scored), np.ptp(self.y[self.sound])) ** 2, axis=0))


def read_streams(folder: Path):
    streams = {}
    for path in sorted(folder.glob("*.csv.gz")):
        table = pd.read_csv(path)
        G = np.ascontiguousarray(
            table.drop(columns=["y", "sensor", "sound"], errors="ignore"), float
        )
        sensors = table["sensor"].to_numpy() if "sensor" in table else None
        sound = np.asarray(table.get("sound", np.ones(len(G))), bool)
        streams[path.name.partition(".")[0]] = Stream(G, table["y"].to_numpy(float), sensors, sound)
    if not streams:
        raise ValueError(f"{folder} holds no stream, which is a .csv.gz")
    return streams


def harm(stream, forgetting, starts=6):
    """What the guard costs on a sound stream, and how well it protects one with faults.

    The first two figures are the worst over several starts: the error over that without the guard,
    and the share of sound rows set aside. The third is the error with faults over that without.
    """
    found = []
    for turn in range(starts):
        rest, sizes = stream.rows(slice(turn * (len(stream.y) // 19), None)), None
        if turn % 2 and rest.sensors is not None:
            # As at a center, where sensors that report together share an instance.
            rounds = np.cumsum(np.r_[True, rest.sensors[1:] <= rest.sensors[:-1]])
            sizes = np.bincount(rounds)[1:]
        error, aside = one_step(rest, forgetting, sizes)
        found.append([error / one_step(rest, forgetting, sizes, guard=False)[0], aside])
    faulty = _with_faults(stream)
    spoilt, clean = (one_step(s, forgetting)[0] for s in (faulty, faulty._replace(y=stream.y)))
    return *np.max(found, axis=0), spoilt / clean


def one_step(stream, forgetting, sizes=None, guard=True):
    model = OnlineLasso(stream.G.shape[1], forgetting, guard=guard)
    trace, details = model.detailed_trace(stream.G, stream.y, sizes, stream.sensors)
    return stream.size_of(trace.residuals), np.mean(details.verdicts[stream.sound] != 0)


def _with_faults(stream):
    """Spikes in 2 % of the rows, one huge value, and one of several sensors stuck from halfway."""
    random, y, count = np.random.default_rng(0), stream.y.copy(), len(stream.y)
    hit = random.random(count) < 0.02
    y[hit] += random.normal(0, 10 * stream.y.std(), count)[hit]
    hit[count // 4], y[count // 4] = True, 1e4 * np.abs(stream.y).max()
    if stream.sensors is not None:
        stuck = stream.sensors == stream.sensors[0]
        stuck[: count // 2 + 1] = False
        hit[stuck], y[stuck] = True, stream.y.max() + stream.y.std()
    return stream._replace(y=y, sound=stream.sound & ~hit)


def forecasts(stream, stride=1):
    """The tracker's error at each horizon, and the share of y within its 95 % intervals.

    It forecasts after every `stride` rows, and then as many rows from each horizon on.
    """
    count, model = len(stream.y), OnlineLasso(stream.G.shape[1], "auto")
    errors, deviations = np.zeros((2, count, len(HORIZONS)))
    columns, steps = np.indices((len(HORIZONS), stride)).reshape(2, -1)
    for first, last in pairwise(range(0, count, stride)):
        seen, rows = stream.rows(slice(first, last)), last - 1 + HORIZONS[columns] + steps
        model.update_many(seen.G, seen.y, sensors=seen.sensors)
        places = rows[rows < count], columns[rows < count]
        coming, ahead = stream.rows(places[0]), places[0] - last + 1
        mean, deviations[places] = model.predict(
            coming.G, return_std=True, ahead=ahead, sensors=coming.sensors
        )
        errors[places] = coming.y - mean
    inside = (np.abs(errors) <= 1.96 * deviations)[_WARM_UP:][stream.sound[_WARM_UP:]]
    return stream.size_of(errors), inside.mean(axis=0)


def best_rival(stream):
    """At each horizon, the least error in hindsight of the last y, RLS, and a Kalman filter.

    The first two may add their latest residual, of any sensor or of the one that they predict.
    """
    count, deviations = len(stream.y), stream.G.std(axis=0)
    G = (stream.G - stream.G.mean(axis=0)) / np.where(deviations > 0, deviations, 1)
    G, y = np.column_stack([np.ones(count), G]), stream.y - stream.y.mean()
    origins = np.maximum(np.arange(count)[:, None] - HORIZONS, 0)
    own = origins.copy()
    for label in [] if stream.sensors is None else np.unique(stream.sensors):
        rows = np.flatnonzero(stream.sensors == label)
        own[rows] = np.r_[0, rows][np.searchsorted(rows, origins[rows], side="right")]

    def missed(path):
        return y[:, None] - np.einsum("tk,thk->th", G, path[origins])

    sizes = [stream.size_of(missed(path)) for path in _kalman_paths(G, y)]
    for path in np.zeros_like(G), *(_rls_path(G, y, factor) for factor in _FACTORS):
        errors, residuals = missed(path), y - np.einsum("tk,tk->t", G, path)
        sizes += [stream.size_of(errors - c) for c in (0, residuals[origins], residuals[own])]
    return np.nanmin(sizes, axis=0)


def _rls_path(G, y, factor):
    products = G[:, :, None] * np.column_stack([G, y])[:, None]
    sums = lfilter([1], [1, -factor], products, axis=0)
    return np.linalg.solve(sums[..., :-1] + 1e-6 * np.eye(G.shape[1]), sums[..., -1:])[..., 0]


def _kalman_paths(G, y):
    """The estimate after each row, for each of the rates."""
    drift = _RATES[:, None, None] * np.eye(G.shape[1])
    P, paths = 1e4 * np.eye(G.shape[1]) + drift, np.zeros((len(y) + 1, len(_RATES), G.shape[1]))
    for t, g in enumerate(G):
        products = P @ g
        gains = products / (1 + products @ g)[:, None]
        paths[t + 1] = paths[t] + gains * (y[t] - paths[t] @ g)[:, None]
        P += drift - gains[:, :, None] * products[:, None]
    return paths[1:].swapaxes(0, 1)


def _guard_figures(stream):
    return *harm(stream, 1.0), *harm(stream, "auto")


def _tracking_figures(stream):
    errors, coverage = forecasts(stream)
    return *errors / best_rival(stream), *coverage


PARTS = {
    "guard": (_guard_figures, 'harm, set aside and faults: the default, then "auto"'),
    "tracking": (_tracking_figures, "1, 10 and 100 ahead: error over the best rival's, coverage"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of the streams")
    parser.add_argument("--only", choices=PARTS, help="run one part")
    arguments = parser.parse_args()
    for measure, heading in [PARTS[arguments.only]] if arguments.only else PARTS.values():
        print(heading)
        table = []
        for name, stream in read_streams(arguments.folder).items():
            table.append(measure(stream))
            print(f"{name:16}", *(f"{figure:6.3f}" for figure in table[-1]), flush=True)
        means = gmean(np.maximum(table, 1e-4))
        print(f"{'geometric mean':16}", *(f"{figure:6.3f}" for figure in means))
