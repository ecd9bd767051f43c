"""Which sparse x can be found from exact samples. Run `python -m benchmarks.recovery [PICTURE]`.

This is the phase transition of Donoho and Tanner: for each number of samples, the number of
nonzeros up to which a method finds x in half of the runs.
"""

import argparse
import warnings

import numpy as np
from scipy.optimize import linprog
from sklearn.linear_model import orthogonal_mp

from online_lasso import OnlineLasso

K, SAMPLES = 200, range(20, 181, 20)
# An error of x below this share of x is a recovery: −40 dB.
_RECOVERED = 0.01


def gaussian(seed, k, samples, nonzeros):
    """G and the nonzeros of x are standard normal, and y has no noise."""
    random, x = np.random.default_rng(seed), np.zeros(k)
    x[random.choice(k, nonzeros, replace=False)] = random.normal(size=nonzeros)
    G = random.normal(size=(samples, k))
    return G, G @ x, x


def auto_mode(G, y, _):
    model = OnlineLasso(G.shape[1], intercept=False)
    model.update_many(G, y)
    return model.coef_


def paper_mode(G, y, _):
    """One step a sample is never exact, so it gets least squares on its largest columns too."""
    model, x = OnlineLasso.paper(G.shape[1]), np.zeros(G.shape[1])
    model.update_many(G, y)
    largest = np.argsort(-np.abs(model.coef_))[: min(np.count_nonzero(model.coef_), len(y) - 1)]
    x[largest] = np.linalg.lstsq(G[:, largest], y)[0]
    return x


def basis_pursuit(G, y, _):
    """The x of least ℓ1 norm that fits, by linear programming."""
    parts = linprog(np.ones(2 * G.shape[1]), A_eq=np.hstack([G, -G]), b_eq=y).x
    return np.subtract(*parts.reshape(2, -1))


def matching_pursuit(G, y, nonzeros):
    norms = np.linalg.norm(G, axis=0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return orthogonal_mp(G / norms, y, n_nonzero_coefs=nonzeros) / norms


METHODS = {
    "auto mode": auto_mode,
    "ℓ1 (basis pursuit)": basis_pursuit,
    "OMP, told the nonzeros": matching_pursuit,
    "paper mode, refitted": paper_mode,
}


def recovers(method, seed, k, samples, nonzeros):
    G, y, x = gaussian([seed, samples], k, samples, nonzeros)
    return np.linalg.norm(method(G, y, nonzeros) - x) < _RECOVERED * np.linalg.norm(x)


def transition(method, samples, runs, k=K):
    """The nonzeros at which half of the runs succeed, by Dixon and Mood's up-and-down method.

    A run has more nonzeros than the last if that succeeded, and else fewer. The steps first shrink.
    """
    nonzeros, tried = samples // 3, []
    for run in range(runs):
        step = max(round(samples / min(8 + 8 * run, 50)), 1)
        step *= 1 if recovers(method, run, k, samples, nonzeros) else -1
        nonzeros = min(max(nonzeros + step, 1), samples - 1)
        tried.append(nonzeros)
    return np.mean(tried[runs // 4 :])


def draw(curves, path):
    import matplotlib.pyplot as plt

    plt.figure(figsize=(7, 4), layout="constrained")
    for name, nonzeros in curves.items():
        plt.plot(SAMPLES, nonzeros, "o-", label=name, linewidth=3 if name == "auto mode" else 1.5)
    plt.gca().set(xlabel=f"exact samples of {K} columns", xlim=(0, K), ylim=(0, None))
    plt.ylabel("nonzeros found in half of the runs")
    plt.grid(alpha=0.3)
    plt.legend()
    plt.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", help="where to save the picture")
    parser.add_argument("--runs", type=int, default=32, help="for each method and point")
    arguments = parser.parse_args()
    curves = {}
    print(f"{'samples':24}", *(f"{samples:5}" for samples in SAMPLES))
    for name, method in METHODS.items():
        curves[name] = [transition(method, samples, arguments.runs) for samples in SAMPLES]
        print(f"{name:24}", *(f"{nonzeros:5.0f}" for nonzeros in curves[name]), flush=True)
    if arguments.picture:
        draw(curves, arguments.picture)
