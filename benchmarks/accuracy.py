"""The figures in docs/auto-mode.md. Run `python -m benchmarks.accuracy [DATA_FOLDER]`."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import tasks
from online_lasso import RLS, OnlineLasso

TIMES = (100, 300, 1000)
TARGETS = {"gas_turbine": "NOX", "air_quality": "CO(GT)", "beijing": "PM2.5"}
_UNSCORED_ROWS = 200


class Recovery(NamedTuple):
    """Summed square errors as multiples of that of least squares on the true support."""

    auto: float
    paper: float
    exact: float  # the share of runs in which auto mode has the true support


def recovery(seeds, sensors=1, nonnegative=False, **signal):
    """A `Recovery` after each of TIMES samples."""
    totals = np.zeros((len(TIMES), 4))
    for seed in seeds:
        G, y, x = tasks.sparse_signal(seed, TIMES[-1], signs=not nonnegative, **signal)
        auto, paper = (
            make(len(x), nonnegative=nonnegative, dtype=x.dtype)
            .trace(G, y, [sensors] * (len(y) // sensors))
            .coef
            for make in (OnlineLasso, OnlineLasso.paper)
        )
        for total, t in zip(totals, TIMES, strict=True):
            oracle, last = np.zeros_like(x), t // sensors - 1
            oracle[x != 0] = np.linalg.lstsq(G[:t, x != 0], y[:t])[0]
            total[:3] += np.linalg.norm([oracle, auto[last], paper[last]] - x, axis=1) ** 2
            total[3] += np.array_equal(auto[last] != 0, x != 0)
    return [Recovery(a / oracle, p / oracle, exact / len(seeds)) for oracle, a, p, exact in totals]


def one_step_errors(G, y, forgetting):
    """The RMS one-step-ahead error of auto mode, and of exact RLS with an intercept."""
    k, padded = G.shape[1], np.column_stack([G, np.ones(len(y))])
    traces = (
        OnlineLasso(k, forgetting).trace(G, y),
        RLS(k + 1, forgetting=forgetting).trace(padded, y),
    )
    return [np.sqrt(np.mean(trace.residuals[_UNSCORED_ROWS:] ** 2)) for trace in traces]


def amplifier_errors(folder, orders):
    """The test error in dB of auto mode and of least squares, and auto mode's nonzeros."""
    (G, y), (H, z) = (tasks.amplifier(folder, part, orders) for part in ("train", "test"))
    model = OnlineLasso(G.shape[1], dtype=complex)
    model.update_many(G, y)
    least_squares = _decibels(H @ np.linalg.lstsq(G, y)[0], z)
    return _decibels(model.predict(H), z), least_squares, np.count_nonzero(model.coef_)


def misalignment(folder, seed, path):
    G, y, x = tasks.echo(folder, seed, path)
    model = OnlineLasso(len(x))
    model.update_many(G, y)
    return _decibels(model.coef_, x)


def _decibels(estimate, truth):
    return 20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def report_made_up(runs):
    for correlation in 0.0, 0.9:
        for t, result in zip(TIMES, recovery(range(runs), correlation=correlation), strict=True):
            print(
                f"correlation {correlation}, t = {t}: auto {result.auto:.2f} and paper "
                f"{result.paper:.1f} times the oracle's error, exact support {result.exact:.1%}"
            )
    errors = np.zeros(2)
    for seed in range(10):
        G, y, x = tasks.drifting_signal(seed, 1000)
        for i, make in enumerate([OnlineLasso, OnlineLasso.paper]):
            missed = make(100, forgetting=0.9).trace(G, y).coef - x
            errors[i] += np.mean(((missed**2).sum(axis=1) / (x**2).sum(axis=1))[200:]) / 10
    print("tracking: relative square error, auto {:.2f}, paper {:.2f}".format(*errors))


def report_real(data):
    for folder, target in TARGETS.items():
        G, y = tasks.TABLES[folder](data / folder, target)
        for forgetting in 1.0, 0.99:
            auto, rls = one_step_errors(G, y, forgetting)
            print(f"{folder}, forgetting {forgetting}: auto {auto:.4g}, RLS {rls:.4g}")
    for orders in 5, 9:
        auto, least_squares, nonzeros = amplifier_errors(data / "amplifier", orders)
        print(
            f"amplifier, {orders} orders: auto {auto:.2f} dB with {nonzeros} nonzeros, "
            f"least squares {least_squares:.2f} dB"
        )
    for path in (f"D.{number}" for number in range(2, 10)):
        results = [misalignment(data / "echo", seed, path) for seed in range(3)]
        print(f"echo path {path}: {min(results):.1f} to {max(results):.1f} dB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of the real data sets")
    parser.add_argument("--runs", type=int, default=300, help="seeds for the made-up signals")
    arguments = parser.parse_args()
    report_made_up(arguments.runs)
    if arguments.data:
        report_real(arguments.data)
