"""The picture in docs/tracking.md. Run `python -m benchmarks.tracking_picture FILE.png`."""

import sys

import numpy as np
from matplotlib.figure import Figure

from benchmarks import moving
from online_lasso import OnlineLasso

_LEARNT, _AHEAD, _K = 4000, 100, 20


def stream():
    """G, y and x. One coefficient rests, one jumps, one begins to drift, and the others are 0."""
    random, t = np.random.default_rng(0), np.arange(_LEARNT + _AHEAD)
    G, x = random.standard_normal((len(t), _K)), np.zeros((len(t), _K))
    x[:, :3] = np.column_stack([0 * t + 1, np.where(t < 1000, -2, -0.7), 0 * t + 2.5])
    x[2000:, 2] += 0.7 * moving.wander(random, len(t) - 2000, 0.997, np.zeros(1))[:, 0]
    return G, (G * x).sum(axis=1) + 0.2 * random.standard_normal(len(t)), x


def draw(path):
    G, y, x = stream()
    model, figure = OnlineLasso(_K, "auto"), Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    coef = model.trace(G[:_LEARNT], y[:_LEARNT]).coef
    truth = left.plot(x[:_LEARNT, :4], color="0.75", linewidth=4)
    estimates = left.plot(coef, color="C0", linewidth=0.8)
    left.legend([truth[0], estimates[0]], ["true", "estimated"], loc="lower right")
    left.set(title=f"All {_K} coefficients", xlabel="instance", ylim=(-2.6, 4.4))

    ahead, usual = np.arange(1, _AHEAD + 1), np.eye(_K)[:3].sum(axis=0)
    mean, std = model.predict(np.tile(usual, (_AHEAD, 1)), True, ahead=ahead)
    later = x[_LEARNT:] @ usual + 0.2 * np.random.default_rng(1).standard_normal(_AHEAD)
    right.fill_between(
        ahead, mean - 1.96 * std, mean + 1.96 * std, alpha=0.2, label="95 % interval"
    )
    right.plot(ahead, mean, label="forecast")
    right.plot(ahead, later, ".", color="0.3", label="y")
    right.legend(loc="lower left", ncols=3, fontsize="small")
    right.set(title="A forecast from the end, for one g", xlabel="instances ahead")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    draw(sys.argv[1])
