"""Measuring rivals in turns, so that a noisy machine treats them alike."""

import time
from collections.abc import Callable, Mapping
from statistics import median

import numpy as np

from online_lasso import OnlineLasso
from online_lasso.kernels.jit import Array

Learner = Callable[[Array, Array], object]


class Stream:
    """White inputs, a tenth of x of size 0.3 to 2, and noise of variance 0.2."""

    def __init__(self, k: int, seed: int = 0) -> None:
        self.k, self._random, self._x = k, np.random.default_rng(seed), np.zeros(k)
        sizes = self._random.uniform(0.3, 2, k // 10) * self._random.choice([-1, 1], k // 10)
        self._x[self._random.choice(k, k // 10, replace=False)] = sizes

    def draw(self, *shape: int) -> tuple[Array, Array]:
        G = self._random.standard_normal((*shape, self.k))
        return G, self.measure(G)

    def measure(self, G: Array) -> Array:
        noise = 0.2**0.5 * self._random.standard_normal(G.shape[:-1])
        # Not by BLAS, whose threads would still be spinning when the clock starts.
        return np.asarray(np.einsum("...k,k", G, self._x) + noise)


def settled_paper_model(stream: Stream, *, sparse: bool, forgetting: float = 1.0) -> OnlineLasso:
    """A model past its first 2K samples, whose penalty keeps it sparse or leaves it dense."""
    per_instance = max(1, stream.k // 100)
    scale = 2.0 * per_instance**0.5 if sparse else 1e-3
    model = OnlineLasso.paper(stream.k, scale, mu_decay=0.5, forgetting=forgetting)
    model.update_many(*stream.draw(2 * stream.k // per_instance, per_instance))
    return model


def microseconds(
    learners: Mapping[str, Learner], stream: Stream, rows: int, turns: int = 9
) -> dict[str, float]:
    """Each learner's median time a sample, on the same rows, after a turn to warm up."""
    times: dict[str, list[float]] = {name: [] for name in learners}
    for _ in range(turns + 1):
        G, y = stream.draw(rows)
        for name, learn in learners.items():
            start = time.perf_counter()
            learn(G, y)
            times[name].append((time.perf_counter() - start) / rows * 1e6)
    return {name: median(values[1:]) for name, values in times.items()}


def report(case: str, ours: float, rival: str, theirs: float, unit: str = "µs") -> None:
    """For times: a ratio above 1 means that we are faster."""
    print(
        f"  {case:<46} {ours:9.1f} {unit}   {rival:<16} {theirs:10.1f} {unit}   "
        f"{theirs / ours:6.2f} ×",
        flush=True,
    )
