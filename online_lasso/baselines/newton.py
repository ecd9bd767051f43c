"""Newton's method for the lasso on the nonzeros of x, where its objective is smooth."""

import numpy as np

from online_lasso.kernels.jit import Array
from online_lasso.step import exact_step_size, inner

# Keeps a singular system solvable. Its solution then runs along the null space, to a zero.
_DAMPING = 1e-13
# An element that one step has shrunk by this factor has arrived at zero.
_ARRIVED = 1e-9


def settle_support(S: Array, s: Array, mu: Array, x: Array) -> None:
    """Lower ½xᴴSx − Re sᴴx + Σ mu[k]·|x[k]| in place. Zeros stay, and no sign changes."""
    while len(support := np.flatnonzero(x)):
        before = x[support]
        with np.errstate(all="ignore"):
            after = _step(S[np.ix_(support, support)], s[support], mu[support], before)
        if not np.isfinite(after).all():
            return
        arrived = np.abs(after) < _ARRIVED * np.abs(before)
        x[support] = np.where(arrived, 0, after)
        if not arrived.any():
            return


def _step(S: Array, s: Array, mu: Array, x: Array) -> Array:
    gradient, phase = S @ x - s, np.sign(x)
    # Turned so that x is real and positive, the penalty is linear along the real axis.
    turned, slope = phase.conj()[:, None] * S * phase, phase.conj() * gradient + mu
    if np.iscomplexobj(x):
        across = turned.real + np.diag(mu / np.abs(x))
        hessian = np.block([[turned.real, -turned.imag], [turned.imag, across]])
        real, imaginary = np.split(_solve(hessian, -np.r_[slope.real, slope.imag]), 2)
        way = real + 1j * imaginary
    else:
        way = _solve(turned, -slope)
    d = phase * way / max(1.0, np.max(-way.real / np.abs(x)))
    moved: Array = x + exact_step_size(x, d, inner(gradient, d), mu, inner(d, S @ d)) * d
    return moved


def _solve(matrix: Array, right: Array) -> Array:
    scale = 1 / np.sqrt(matrix.diagonal())
    balanced = scale[:, None] * matrix * scale + _DAMPING * np.eye(len(matrix))
    try:
        return np.array(scale * np.linalg.solve(balanced, scale * right))
    except np.linalg.LinAlgError:
        return np.zeros_like(right)
