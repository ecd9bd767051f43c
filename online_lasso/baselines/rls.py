"""The engine behind `RLS`."""

import math
from typing import Any

import numpy as np

from online_lasso.engine import ERROR_MEMORY, PlainEngine, Trace, new_trace, root_ratio
from online_lasso.kernels.jit import Array, bind, kernel, square
from online_lasso.paper.ridge import add_instance, new_factor, solve

_TOTALS = np.dtype(
    [("t", "i8")] + [(name, "f8") for name in ("samples", "misfit", "error_sum", "error_count")]
)


class RlsEngine(PlainEngine):
    def __init__(self, k: int, dtype: np.dtype[Any], forgetting: float) -> None:
        self._x, self._factor = np.zeros(k, dtype), new_factor(k, dtype)
        self._totals, self._no_trace = np.zeros(1, _TOTALS), new_trace(0, 0, k, dtype)
        self._state = self._factor, self.coef, self._totals, forgetting
        samples = self._factor, self.coef, np.zeros(0, np.int64)
        self._run = bind(_run, *self._state, *samples, self._no_trace)

    @property
    def coef(self) -> Array:
        return self._x

    @property
    def t(self) -> int:
        return int(self._totals["t"][0])

    def learn(self, rows: Array, y: Array, sizes: Array, trace: Trace | None) -> None:
        self._run(*self._state, rows, y, sizes, trace or self._no_trace)

    def quality(self) -> tuple[float, float, float]:
        return *_noise_and_error(self._totals, len(self.coef)), 0.0

    def arrays(self) -> dict[str, Array]:
        return {"factor": self._factor, "x": self.coef, "totals": self._totals}


@kernel
def _run(
    U: Array, x: Array, totals: Array, beta: float, rows: Array, y: Array, sizes: Array, out: Trace
) -> None:
    total, first, traced = totals[0], 0, len(out.coef) > 0
    for instance in range(len(sizes)):
        last, errors = first + sizes[instance], 0.0
        for i in range(first, last):
            residual = y[i]
            for k in range(len(x)):
                residual -= rows[i, k] * x[k]
            errors += min(square(residual), 1e300)
            if traced:
                out.residuals[i] = residual
        misfit = add_instance(U, math.sqrt(beta), 0.0, rows[first:last], y[first:last])
        solve(U, x)
        total["t"] += 1
        total["samples"] = beta * total["samples"] + sizes[instance]
        total["misfit"] = beta * total["misfit"] + misfit
        total["error_sum"] = ERROR_MEMORY * total["error_sum"] + errors
        total["error_count"] = ERROR_MEMORY * total["error_count"] + sizes[instance]
        if traced:
            for k in range(len(x)):
                out.coef[instance, k] = x[k]
            out.noise[instance], out.error[instance] = _noise_and_error(totals, len(x))
        first = last


@kernel
def _noise_and_error(totals: Array, k: int) -> tuple[float, float]:
    total = totals[0]
    noise = root_ratio(total["misfit"], max(total["samples"] - k, 1.0))
    return noise, root_ratio(total["error_sum"], total["error_count"])
