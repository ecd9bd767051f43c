"""What the paper says of each figure, beside what the realisations show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from online_lasso.kernels.jit import Array
from sparse_fusion.experiments.realisation import INSTANCES, Curves, Results, mean


class Claim(NamedTuple):
    figure: int
    quantity: str
    paper: str
    measured: str


def claims(results: Results) -> list[Claim]:
    checks = _objective, _square_error, _signal, _step_size, _weights, _tracking
    return [
        Claim(number, *row)
        for number, (check, curves) in enumerate(zip(checks, results.values(), strict=True), 1)
        for row in check(curves)
    ]


Rows = Iterator[tuple[str, str, str]]


def _objective(curves: Curves) -> Rows:
    error = {name: mean(rows) for name, rows in curves.items()}
    yield "Parallel: error below 1e-2", "before t = 200", _holds(error["parallel"] < 1e-2)
    yield "Sequential: error below 1e-2", "after t = 800", _holds(error["sequential"] < 1e-2)
    yield (
        "Sequential: error below 1e-4",
        "not in reasonable time",
        _holds(error["sequential"] < 1e-4),
    )
    ratio = (error["parallel"] / error["parallel_exact_step"])[99:]
    yield "Simplified over exact step, t ≥ 100", "almost 1", f"{min(ratio):.3f} to {max(ratio):.3f}"


def _square_error(curves: Curves) -> Rows:
    error = {name: mean(rows) for name, rows in curves.items()}
    for name, claim in (("parallel", "from about t = 100"), ("sequential", "from about t = 800")):
        near = np.abs(error[name] / error["lasso"] - 1) <= 0.1
        yield f"{name.capitalize()}: within 10 % of the lasso", claim, _holds(near)
    early = error["parallel"][:100]
    rises = f"at {np.sum(np.diff(early) > 0)} instances, to at most {max(early):.2f}"
    yield "Parallel: error rises, t ≤ 100", "never", rises
    early = error["sequential"][:100]
    course = f"{early[0]:.2f}, at most {max(early):.2f}, then {early[-1]:.2f}"
    yield "Sequential: error from t = 1 to 100", "rises", course
    ratio = error["rls"] / error["parallel"]
    yield "RLS over parallel, t = 200 and 1000", "above 1", f"{ratio[199]:.1f} and {ratio[-1]:.1f}"


def _signal(curves: Curves) -> Rows:
    truth, estimate = curves["truth"], curves["parallel"]
    largest = np.abs(estimate - truth).max(axis=1).mean()
    yield "Largest error of an element", "small", f"{largest:.3f}"
    kept = np.mean(estimate[truth == 0] == 0)
    yield "Zeros estimated as exactly 0", "zeros are accurate", f"{100 * kept:.0f} %"


def _step_size(curves: Curves) -> Rows:
    for name, rows in curves.items():
        errors, mu = rows[~np.isnan(rows)], f"μ = {name.removeprefix('mu_')}/t"
        yield f"{mu}: steps within 5 % of exact", "most", f"{100 * np.mean(abs(errors) <= 5):.1f} %"
        # Where no element crosses zero, the two rules differ only by rounding.
        longer, shorter = (100 * np.mean(sign * errors > 1e-6) for sign in (1, -1))
        yield f"{mu}: too long, too short", "tends to be long", f"{longer:.2f} %, {shorter:.2f} %"


def _weights(curves: Curves) -> Rows:
    for name, limit in (("nonzero", 0), ("zero", 1)):
        early, late = 100 * np.mean(curves[name][:, [199, -1]] == limit, axis=0)
        measured = f"in {early:.0f} % and {late:.0f} % of runs"
        yield f"A {name} has weight {limit}, t = 200 and 1000", "quickly", measured


def _tracking(curves: Curves) -> Rows:
    errors = {name: rows[:, 200:].mean(axis=1) for name, rows in curves.items()}
    means = f"{errors['parallel'].mean():.2f} and {errors['lasso'].mean():.2f}"
    yield "Mean error, t > 200: parallel and lasso", "almost the same", means
    medians = f"{np.median(errors['parallel']):.2f} and {np.median(errors['sequential']):.2f}"
    yield "Median error: parallel and sequential", "parallel is better", medians
    lost = " and ".join(str(np.sum(errors[name] > 10)) for name in ("parallel", "sequential"))
    yield "Runs with an error above 10: the same two", "not stated", lost


def _holds(condition: Array) -> str:
    """From which instance on a condition holds to the end."""
    start = max(np.flatnonzero(~condition), default=-1) + 2
    return f"from t = {start}" if start <= INSTANCES else f"not by t = {INSTANCES}"
