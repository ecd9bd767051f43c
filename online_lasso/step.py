"""The three steps of the paper's Algorithm 1, on plain vectors.

They minimise ½xᴴSx − Re sᴴx + Σ mu[k]·|x[k]|, given `gradient` = Sx − s and S's `diagonal`.
None needs S itself, so a center and a peer without one take the same steps.
"""

import math

from online_lasso.kernels.jit import Array, square, subkernel

# An element on its way to zero arrives once its share of the fit is below rounding.
_NEGLIGIBLE = 1e-32


@subkernel
def best_response(
    x: Array, gradient: Array, diagonal: Array, mu: Array, c: float, nonnegative: bool, d: Array
) -> None:
    """Step 1: write to `d` the way from x to every element's own best value, x̂ − x."""
    for k in range(len(x)):
        curvature = diagonal[k] + c
        z = curvature * x[k] - gradient[k]
        size = z.real if nonnegative else abs(z)
        keep = (size - mu[k]) / size / curvature if size > mu[k] and curvature > 0 else 0.0
        d[k] = keep * z - x[k]


@subkernel
def step_size(x: Array, d: Array, gradient: Array, mu: Array, curvature: float) -> float:
    """Step 2: the simplified minimisation rule, where `curvature` is dᴴSd."""
    descent = 0.0
    for k in range(len(x)):
        descent -= (gradient[k].conjugate() * d[k]).real + mu[k] * _growth(x[k], d[k])
    if not descent > 0:
        return 0.0
    return descent / curvature if curvature > descent else 1.0


@subkernel
def dynamic_reset(x: Array, mu: Array, loss: float) -> bool:
    """Step 3: set x to zero if that is the better point. `loss` is ½xᴴSx − Re sᴴx."""
    objective = loss
    for k in range(len(x)):
        objective += mu[k] * abs(x[k])
    # An objective that overflowed counts as worse than zero.
    if -math.inf < objective <= 0:
        return False
    for k in range(len(x)):
        x[k] = 0
    return True


@subkernel
def take_step(
    x: Array,
    d: Array,
    gradient: Array,
    diagonal: Array,
    mu: Array,
    curvature: float,
    fit: float,
    exact: bool,
) -> float:
    """Run steps 2 and 3 on x, where `fit` is Re sᴴx. Return γ, or −1 after a reset."""
    slope = inner(gradient, d)
    if exact:
        gamma = exact_step_size(x, d, slope, mu, curvature)
    else:
        gamma = step_size(x, d, gradient, mu, curvature)
    loss = 0.5 * (inner(x, gradient) - fit) + gamma * (slope + 0.5 * gamma * curvature)
    floor = _NEGLIGIBLE * abs(fit)
    for k in range(len(x)):
        moved = x[k] + gamma * d[k]
        left = square(moved)
        arrived = d[k] == -x[k] and left * diagonal[k] < floor
        x[k] = 0 if arrived or left < 16 * _NEGLIGIBLE * square(x[k]) else moved
    return -1.0 if dynamic_reset(x, mu, loss) else gamma


@subkernel
def exact_step_size(x: Array, d: Array, slope: float, mu: Array, curvature: float) -> float:
    """The γ in [0, 1] that minimises the objective itself, where `slope` is Re gradientᴴd.

    The objective is convex along d, so halving finds where its derivative changes sign. That
    serves complex data too, where it is not piecewise quadratic.
    """
    low, high = 0.0, 1.0
    for _ in range(64):
        gamma = 0.5 * (low + high)
        derivative = slope + gamma * curvature
        for k in range(len(x)):
            moved = x[k] + gamma * d[k]
            size = abs(moved)
            derivative += mu[k] * (moved.conjugate() * d[k]).real / size if size > 0 else 0.0
        if derivative < 0:
            low = gamma
        else:
            high = gamma
    return low


@subkernel
def optimality_gap(
    x: Array, gradient: Array, diagonal: Array, mu: Array, nonnegative: bool, energy: float
) -> float:
    """The largest change to the fit that one element's best response would still make.

    It is relative to the root of `energy`, Σ|y|², so it has no unit, and is 0 at the optimum.
    """
    worst = 0.0
    for k in range(len(x)):
        z = diagonal[k] * x[k] - gradient[k]
        size = z.real if nonnegative else abs(z)
        pull = z * ((size - mu[k]) / size if size > mu[k] else 0.0) - diagonal[k] * x[k]
        size = abs(pull)
        worst = max(worst, size * (size / diagonal[k]) if diagonal[k] > 0 else 0.0)
    return math.sqrt(worst / energy) if energy > 0 else 0.0


@subkernel
def inner(a: Array, b: Array) -> float:
    """Re aᴴb."""
    total = 0.0
    for k in range(len(a)):
        total += (a[k].conjugate() * b[k]).real
    return total


@subkernel
def _growth(x: complex, d: complex) -> float:
    """|x + d| − |x|, without the cancellation that would swamp a short step."""
    both = abs(x + d) + abs(x)
    return ((x + x + d).conjugate() * d).real / both if both > 0 else 0.0
