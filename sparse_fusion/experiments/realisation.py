"""One realisation of every experiment, at the paper's settings."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fusion_sources.simulation import Simulation
from online_lasso import RLS, OnlineLasso, RecursiveLasso, SequentialLasso
from online_lasso.kernels.jit import Array
from online_lasso.paper.sums import weigh_penalty
from online_lasso.settings import Settings
from online_lasso.step import best_response, exact_step_size, inner, step_size

K, INSTANCES = 100, 1000
_MU_SCALE, _WEIGHTED_DECAY, _FORGETTING = 10.0, 0.4, 0.9
_T = np.arange(1, INSTANCES + 1)

# A figure's curves by name, and all figures by name. NaN stands where a ratio is undefined.
Curves = dict[str, Array]
Results = dict[str, Curves]


def realise(seed: int, is_complex: bool = False) -> Results:
    simulation = Simulation(features=K, seed=seed, samples=INSTANCES, complex=is_complex)
    (G, y), x = _draw(simulation), simulation.truth()

    def parallel(mu_scale: float, exact_step: bool = False) -> Array:
        model = OnlineLasso.paper(K, mu_scale, dtype=G.dtype, exact_step=exact_step)
        return model.trace(G, y).coef

    paths = _compare(G, y, 1.0) | {"rls": RLS(K, dtype=G.dtype).trace(G, y).coef}
    online = {
        "parallel": paths["parallel"],
        "parallel_exact_step": parallel(_MU_SCALE, exact_step=True),
        "sequential": paths["sequential"],
    }
    least = _objective(G, y, paths["lasso"])
    drifting = replace(simulation, scenario="tracking")
    shown = np.abs if is_complex else np.real
    return {
        "objective-error": {
            name: _ratio(_objective(G, y, _before(path)) - least, np.abs(least))
            for name, path in online.items()
        },
        "square-error": {name: _square_error(path, x) for name, path in paths.items()},
        "signal": {"truth": shown(x), "parallel": shown(paths["parallel"][-1])},
        "step-size-error": {
            "mu_1": _step_size_error(G, y, parallel(1.0), 1.0),
            "mu_10": _step_size_error(G, y, paths["parallel"], _MU_SCALE),
        },
        "weight-factor": {
            "nonzero": _weights(paths["rls"][:, np.flatnonzero(x)[0]]),
            "zero": _weights(paths["rls"][:, np.flatnonzero(x == 0)[0]]),
        },
        "tracking-error": {
            name: _square_error(path, drifting.truths(1, INSTANCES))
            for name, path in _compare(*_draw(drifting), _FORGETTING).items()
        },
    }


def stack(realisations: Iterable[Results]) -> Results:
    """Give every curve a first axis, with one row a realisation."""
    runs = list(realisations)
    return {
        figure: {name: np.array([run[figure][name] for run in runs]) for name in curves}
        for figure, curves in runs[0].items()
    }


def mean(rows: Array) -> Array:
    """The mean over those realisations where a value is defined."""
    return _ratio(np.nansum(rows, axis=0), np.sum(~np.isnan(rows), axis=0))


def _draw(simulation: Simulation) -> tuple[Array, Array]:
    G, y = zip(*simulation.batches(), strict=True)
    return np.concatenate(G), np.concatenate(y)


def _compare(G: Array, y: Array, forgetting: float) -> Curves:
    """The estimate after each instance, by each way to minimise the same objective."""
    models = {
        "parallel": OnlineLasso.paper(K, _MU_SCALE, forgetting=forgetting, dtype=G.dtype),
        "sequential": SequentialLasso(K, _MU_SCALE, forgetting=forgetting, dtype=G.dtype),
        "lasso": RecursiveLasso(K, _MU_SCALE, forgetting=forgetting, dtype=G.dtype),
    }
    return {name: model.trace(G, y).coef for name, model in models.items()}


def _before(path: Array) -> Array:
    """The paper's x⁽ᵗ⁾, which has not yet seen instance t."""
    return np.vstack([np.zeros_like(path[:1]), path[:-1]])


def _objective(G: Array, y: Array, path: Array) -> Array:
    """t·L⁽ᵗ⁾(path[t]) for every t."""
    fitted = np.tril(path @ G.T)
    loss = 0.5 * np.sum(np.abs(fitted) ** 2, axis=1) - (fitted @ y.conj()).real
    return np.array(loss + _MU_SCALE * np.abs(path).sum(axis=1))


def _square_error(path: Array, truth: Array) -> Array:
    return _ratio(np.sum(np.abs(path - truth) ** 2, axis=1), np.sum(np.abs(truth) ** 2, axis=-1))


def _step_size_error(G: Array, y: Array, path: Array, mu_scale: float) -> Array:
    """By how many per cent the simplified step exceeds the exact one, from the same point."""
    points, mu, proximal = _before(path), np.full(K, mu_scale), Settings().proximal
    gradients = np.tril(points @ G.T - y) @ G.conj()
    diagonals = np.cumsum(np.abs(G) ** 2, axis=0)
    d, (simplified, exact) = np.zeros_like(G[0]), np.zeros((2, INSTANCES))
    for i, (x, gradient) in enumerate(zip(points, gradients, strict=True)):
        best_response(x, gradient, diagonals[i], mu, proximal * (i + 1), False, d)
        change = G[: i + 1] @ d
        curvature = inner(change, change)
        simplified[i] = step_size(x, d, gradient, mu, curvature)
        exact[i] = exact_step_size(x, d, inner(gradient, d), mu, curvature)
    return _ratio(100 * (simplified - exact), exact)


def _weights(rls: Array) -> Array:
    """The weight factor at each instance, from one element's RLS estimates."""
    mu = _T**-_WEIGHTED_DECAY
    weighted = mu.copy()
    weigh_penalty(weighted, 1.0, np.ascontiguousarray(rls))
    return _ratio(weighted, mu)


def _ratio(top: Array, bottom: Array) -> Array:
    return np.array(np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0))
