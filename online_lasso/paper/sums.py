"""The running sums of the paper's method, and its kernels from a sample to the next estimate.

Everything is kept as sums, which is the paper's G, b, μ and c times the count n.
"""

from dataclasses import dataclass

import numpy as np

from online_lasso.engine import ERROR_MEMORY, Trace, root_ratio
from online_lasso.kernels.gram import Gram, add_row, decay, forget, multiply_part
from online_lasso.kernels.jit import Array, lean_kernel, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.step import best_response, inner, optimality_gap, take_step

# The kept gradient is recomputed this often, so rounding cannot build up in it.
REFRESH_EVERY = 256
# The paper's a: a coefficient above a·μ is not penalised.
WEIGHT_KNEE = 3.7

OPTIONS = np.dtype(
    [(name, "f8") for name in ("mu_scale", "mu_decay", "proximal", "forgetting")]
    + [("nonnegative", "?"), ("exact_step", "?")],
    align=True,
)
TOTALS = np.dtype(
    [("t", "i8")]
    + [(name, "f8") for name in ("n", "samples", "energy", "error_sum", "error_count", "gamma")]
)


@dataclass(frozen=True, eq=False)
class Sums(Struct):
    options: Array  # one OPTIONS
    totals: Array  # one TOTALS
    x: Array
    s: Array  # Σ conj(g)·y
    gradient: Array  # Sx − s
    mu: Array  # each element's penalty
    d: Array  # scratch: the direction
    Sd: Array  # scratch: S times the direction


@lean_kernel
def run(
    gram: Gram, sums: Sums, rows: Array, y: Array, sizes: Array, guides: Array, residuals: Array
) -> None:
    """Algorithm 1 for each instance. `guides` and `residuals` may be empty."""
    first = 0
    for instance in range(len(sizes)):
        open_instance(gram, sums)
        for i in range(first, first + sizes[instance]):
            residual = add_sample(gram, sums, rows[i], y[i])
            if len(residuals):
                residuals[i] = residual
        first += sizes[instance]
        if sums.totals[0]["t"] % REFRESH_EVERY == 0:
            multiply_part(gram, sums.x, sums.gradient, 0)
            subtract_targets(sums)
        if len(guides):
            weigh_penalty(sums.mu, sums.totals[0]["n"], guides[instance])
        choose_direction(sums, sums.gradient, gram.diagonal)
        multiply_part(gram, sums.d, sums.Sd, 0)
        move(sums, sums.gradient, gram.diagonal, inner(sums.d, sums.Sd), inner(sums.s, sums.x))


@lean_kernel
def run_traced(
    gram: Gram, sums: Sums, rows: Array, y: Array, sizes: Array, guides: Array, trace: Trace
) -> None:
    first = 0
    for i in range(len(sizes)):
        last = first + sizes[i]
        samples, residuals = rows[first:last], trace.residuals[first:last]
        run(gram, sums, samples, y[first:last], sizes[i : i + 1], guides[i : i + 1], residuals)
        record(gram, sums, trace, i)
        first = last


@subkernel
def open_instance(gram: Gram, sums: Sums) -> None:
    """Forget, count the instance and set its penalty."""
    options, totals = sums.options[0], sums.totals[0]
    beta = options["forgetting"]
    if beta != 1:
        forget(gram, beta)
        decay(sums.s, beta)
        decay(sums.gradient, beta)
    totals["t"] += 1
    totals["n"] = beta * totals["n"] + 1
    totals["samples"] *= beta
    totals["energy"] *= beta
    totals["error_sum"] *= ERROR_MEMORY
    totals["error_count"] *= ERROR_MEMORY
    penalty, mu = options["mu_scale"] * pow(totals["n"], 1 - options["mu_decay"]), sums.mu
    for k in range(len(mu)):
        mu[k] = penalty


@subkernel
def add_sample(gram: Gram, sums: Sums, g: Array, y: complex) -> complex:
    """Add one sample to the sums, and return its one-step-ahead residual."""
    x, s, gradient, totals = sums.x, sums.s, sums.gradient, sums.totals[0]
    residual = y
    for k in range(len(g)):
        residual -= g[k] * x[k]
    for k in range(len(g)):
        s[k] += g[k].conjugate() * y
        gradient[k] -= g[k].conjugate() * residual
    add_row(gram, g, 1.0)
    totals["samples"] += 1
    totals["energy"] += square(y)
    totals["error_sum"] += min(square(residual), 1e300)
    totals["error_count"] += 1
    return residual


@subkernel
def subtract_targets(sums: Sums) -> None:
    """Finish a refresh: `gradient` holds Sx."""
    for k in range(len(sums.s)):
        sums.gradient[k] -= sums.s[k]


@subkernel
def weigh_penalty(mu: Array, n: float, guide: Array) -> None:
    """Multiply each penalty by the paper's W(|guide[k]|), where `guide` is the RLS estimate."""
    for k in range(len(mu)):
        level, size = mu[k] / n, abs(guide[k])
        if size > level:
            mu[k] = n * max(WEIGHT_KNEE * level - size, 0.0) / (WEIGHT_KNEE - 1)


@subkernel
def choose_direction(sums: Sums, gradient: Array, diagonal: Array) -> None:
    """Step 1. `gradient` and `diagonal` are those of all samples, wherever they are kept."""
    options = sums.options[0]
    c = options["proximal"] * sums.totals[0]["n"]
    best_response(sums.x, gradient, diagonal, sums.mu, c, options["nonnegative"], sums.d)


@subkernel
def move(sums: Sums, gradient: Array, diagonal: Array, curvature: float, fit: float) -> None:
    """Steps 2 and 3, from totals over all samples. The gradient kept in `sums` follows x."""
    exact = sums.options[0]["exact_step"]
    gamma = take_step(sums.x, sums.d, gradient, diagonal, sums.mu, curvature, fit, exact)
    sums.totals[0]["gamma"] = gamma
    kept, s, Sd = sums.gradient, sums.s, sums.Sd
    if gamma < 0:
        for k in range(len(kept)):
            kept[k] = -s[k]
    elif gamma > 0:
        for k in range(len(kept)):
            kept[k] += gamma * Sd[k]


@lean_kernel
def quality(gram: Gram, sums: Sums) -> tuple[float, float, float]:
    x, totals = sums.x, sums.totals[0]
    nonzeros = 0
    for k in range(len(x)):
        nonzeros += x[k] != 0
    misfit = totals["energy"] + inner(x, sums.gradient) - inner(sums.s, x)
    nonnegative = sums.options[0]["nonnegative"]
    gap = optimality_gap(x, sums.gradient, gram.diagonal, sums.mu, nonnegative, totals["energy"])
    return (
        root_ratio(misfit, max(totals["samples"] - nonzeros, 1.0)),
        root_ratio(totals["error_sum"], totals["error_count"]),
        gap if gap < 1e150 else 1e150,
    )


@subkernel
def record(gram: Gram, sums: Sums, trace: Trace, instance: int) -> None:
    x, row = sums.x, trace.coef[instance]
    for k in range(len(x)):
        row[k] = x[k]
    trace.noise[instance], trace.error[instance], trace.gap[instance] = quality(gram, sums)
