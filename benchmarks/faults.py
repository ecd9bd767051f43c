"""Faulty streams, and the figures in docs/guard.md. Run `python -m benchmarks.faults [DATA]`."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks import tasks
from online_lasso import OnlineLasso

NOISE = 0.2**0.5


class Stream(NamedTuple):
    G: np.ndarray  # (instances, sensors, K)
    y: np.ndarray
    x: np.ndarray
    sound: np.ndarray  # the oracle's weight of each sample: 0 where it is faulty


def slow(values, correlation):
    """The same variance, with this correlation from one row to the next."""
    start = correlation * values[:1]
    return lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], values, 0, start)[0]


def stream(seed, instances=2000, noises=(NOISE,), correlation=0.0, k=100, **signal):
    """A stream with no fault, from a sensor for each of `noises`."""
    shape, random = (instances, len(noises)), np.random.default_rng([seed, 1])
    G, _, x = tasks.sparse_signal(seed, instances * len(noises), k, **signal)
    G, errors = G.reshape(*shape, k), random.standard_normal(shape)
    if np.iscomplexobj(x):
        errors = (errors + 1j * random.standard_normal(shape)) / 2**0.5
    if correlation:
        G, errors = slow(G, correlation), slow(errors, correlation)
    return Stream(G, G @ x + errors * noises, x, np.ones(shape) / np.square(noises))


def wild(seed, column=None, rows=(1000,), value=-9999, **options):
    """One sensor with a wild y, or a wild g in a column that is "used" or "unused"."""
    G, y, x, sound = made = stream(seed, **options)
    if column is None:
        y[list(rows)] = value
    else:
        G[list(rows), 0, np.flatnonzero((x != 0) == (column == "used"))[0]] = value
    sound[list(rows)] = 0
    return made


def spikes(seed, share=0.05, size=20.0, **options):
    made, random = stream(seed, **options), np.random.default_rng([seed, 2])
    hit = random.random(made.y.shape) < share
    made.y[hit] += size * random.standard_normal(hit.sum())
    made.sound[hit] = 0
    return made


def broken(seed, gain=1.0, offset=0.0, stuck=False, start=700, end=None, sensors=4, **options):
    """The last of some equal sensors is wrong from instance `start` to `end`."""
    made, span = stream(seed, noises=[NOISE] * sensors, **options), np.s_[start:end, -1]
    made.y[span] = made.y[start, -1] if stuck else gain * made.y[span] + offset
    made.sound[span] = 0
    return made


def unequal(seed, noises=(0.05, 0.2, 1, 3), **options):
    return stream(seed, noises=noises, **options)


FAULTS = {
    "one y of −9999": (wild, {}),
    "one g of −9999, in the support": (wild, {"column": "used"}),
    "one g of −9999, outside it": (wild, {"column": "unused"}),
    "y of −9999 in row 3": (wild, {"rows": [2]}),
    "g of −9999 in row 3": (wild, {"rows": [2], "column": "used"}),
    "5 % spikes in y": (spikes, {}),
    "one of four sticks": (broken, {"stuck": True}),
    "one of four doubles its gain": (broken, {"gain": 2}),
    "one of four gets an offset of 5": (broken, {"offset": 5}),
    "one of four has twice the gain from the start": (broken, {"gain": 2, "start": 0}),
    "one of four is stuck from the start": (broken, {"stuck": True, "start": 0}),
    "noise 0.05, 0.2, 1 and 3": (unequal, {}),
}


def fitted(made, **options):
    model = OnlineLasso(len(made.x), dtype=made.x.dtype, **options)
    model.update_many(made.G, made.y, sensors=range(made.y.shape[1]))
    return model


def oracle(made):
    """Least squares on the true support and the sound samples, rightly weighted."""
    roots, estimate = np.sqrt(made.sound).ravel(), np.zeros_like(made.x)
    columns = made.G[..., made.x != 0].reshape(len(roots), -1)
    estimate[made.x != 0] = np.linalg.lstsq(columns * roots[:, None], made.y.ravel() * roots)[0]
    return estimate


def against_oracle(streams, **options):
    """A row a run: its square error, the oracle's, the sound samples set aside, and all samples."""
    rows = []
    for made in streams:
        model = fitted(made, **options)
        errors = np.linalg.norm([model.coef_, oracle(made)] - made.x, axis=1) ** 2
        surplus = model.set_aside_ - np.sum(made.sound == 0)
        rows.append([*errors, max(surplus, 0), made.sound.size])
    return np.array(rows)


def over_oracle(streams, **options):
    """The summed square error over the oracle's, and the share of sound samples set aside."""
    totals = against_oracle(streams, **options).sum(axis=0)
    return totals[0] / totals[1], totals[2] / totals[3]


def exact_support(seeds, correlation=0.95, instances=5000, **options):
    streams = (stream(seed, instances, correlation=correlation, **options) for seed in seeds)
    return np.mean([np.array_equal(fitted(made).coef_ != 0, made.x != 0) for made in streams])


def recovery_delay(seed, sensors, forgetting=0.99):
    """By how many instances the guard delays a relative square error of 1 % after x jumps."""
    before, after = (stream(s, 1500, [NOISE] * sensors) for s in (seed, seed + 1000))
    times = []
    for guard in True, False:
        model = fitted(before, forgetting=forgetting, guard=guard)
        missed = model.trace(after.G, after.y, sensors=range(sensors)).coef - after.x
        times.append(np.flatnonzero((missed**2).sum(axis=1) < 0.01 * (after.x**2).sum())[0])
    return times[0] - times[1]


def motes_errors(motes, forgetting, **options):
    """The RMS one-step error on clean rows when fed all rows, and when fed only those."""
    G, y, sensors, clean = motes
    fed_all = OnlineLasso(3, forgetting, **options).trace(G, y, sensors=sensors).residuals
    fed_clean = OnlineLasso(3, forgetting, guard=False).trace(G[clean], y[clean]).residuals
    return [np.sqrt(np.mean(errors[1000:] ** 2)) for errors in (fed_all[clean], fed_clean)]


def coverage(seeds, **options):
    """How often 95 % intervals hold the true nonzeros, and new values of y."""
    inside = []
    for seed in seeds:
        G, y, x, sound = stream(seed, 1300, **options)
        model = fitted(Stream(G[:1000], y[:1000], x, sound))
        mean, spread = model.predict(G[1100:], return_std=True)
        coefficients = (np.abs(model.coef_ - x) < 1.96 * model.stderr_)[x != 0]
        inside.append([coefficients.mean(), np.mean(np.abs(y[1100:] - mean) < 1.96 * spread)])
    return np.mean(inside, axis=0)


NOISES = {
    "white noise": {},
    "slow noise and inputs (0.9)": {"correlation": 0.9},
    "unequal sensors": {"noises": (0.05, 0.2, 1, 3)},
}


def draw(path):
    """Two made-up runs: a lone sensor with spikes and a step, and four of which one fails."""
    from matplotlib.figure import Figure

    small = {"instances": 600, "k": 3, "nonzeros": 3}
    alone, four = spikes(0, 0.02, 8, **small), broken(0, offset=8, start=300, end=400, **small)
    alone.y[400:] += 8
    four.y[:, 2] -= 3
    figure = Figure(figsize=(9, 6), layout="constrained")
    titles = (
        "One sensor: spikes are set aside, and a lasting step gets in",
        "Four sensors: one reads 3 lower and is kept, and one jumps and is left out for a while",
    )
    for axes, (G, y, x, _), title in zip(figure.subplots(2), (alone, four), titles, strict=True):
        details = OnlineLasso(3, 0.99).detailed_trace(G, y, sensors=range(y.shape[1]))[1]
        aside, errors = details.verdicts.reshape(y.shape) > 0, y - G @ x
        axes.plot(np.nonzero(~aside)[0], errors[~aside], ".", markersize=3, label="used")
        axes.plot(np.nonzero(aside)[0], errors[aside], "x", markersize=4, label="set aside")
        axes.set(title=title, xlabel="instance", ylabel="y minus the true g·x")
        axes.legend(loc="upper left")
    figure.savefig(path, dpi=100)


def report_faults(seeds):
    for name, (make, options) in FAULTS.items():
        ours, best = against_oracle(make(seed, **options) for seed in seeds).T[:2]
        bare = over_oracle((make(seed, **options) for seed in seeds[:20]), guard=False)[0]
        print(
            f"{name}: {ours.sum() / best.sum():.2f} times the oracle's error, "
            f"over 5 times in {np.sum(ours > 5 * best)} of {len(seeds)} runs, "
            f"at worst {np.max(ours / best):.1f}; {bare:.3g} with no guard",
            flush=True,
        )


def report(runs, data):
    for sensors in 1, 4:
        aside = over_oracle(stream(seed, noises=[NOISE] * sensors) for seed in range(runs))[1]
        delays = [recovery_delay(seed, sensors) for seed in range(runs)]
        print(f"{sensors} clean: {aside:.4%} set aside; a jump is delayed by {max(delays)} at most")
    print(f"slow inputs and noise: exact support in {exact_support(range(5 * runs)):.0%} of runs")
    for name, options in NOISES.items():
        shares = coverage(range(10 * runs), **options)
        print("{}: intervals hold {:.1%} of coefficients, {:.1%} of y".format(name, *shares))
    if data:
        motes = tasks.motes(data / "intel_lab")
        for forgetting in 1.0, 0.999, 0.99:
            ours, clean = motes_errors(motes, forgetting)
            print(f"motes at {forgetting}: {ours:.3f}, {ours / clean:.2f} times {clean:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of the real data sets")
    parser.add_argument("--runs", type=int, default=20, help="seeds for the other figures")
    parser.add_argument("--fault-runs", type=int, default=500, help="seeds for each fault")
    parser.add_argument("--figure", type=Path, help="only draw the page's figure, into this file")
    arguments = parser.parse_args()
    if arguments.figure:
        draw(arguments.figure)
    else:
        report_faults(range(arguments.fault_runs))
        report(arguments.runs, arguments.data)
