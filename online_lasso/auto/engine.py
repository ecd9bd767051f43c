"""The engine behind `OnlineLasso(k)`."""

from functools import cached_property
from typing import Any

import numpy as np

from online_lasso.auto import update
from online_lasso.auto.ladder import new_blocks, new_ladder
from online_lasso.engine import Trace, new_trace
from online_lasso.gram import new_gram, stored_arrays
from online_lasso.jit import Array, bind
from online_lasso.settings import Settings

_STORED = ("totals", "latest", "lead", "estimates", "excess", "doubt")


class AutoEngine:
    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        self._gram, self._ladder = new_gram(k + 1, dtype), new_ladder(k, dtype, settings)
        self._sparse, self._dense = new_blocks(k, dtype)
        self._state = self._gram, self._sparse, self._dense, self._ladder
        self._no_trace = new_trace(0, 0, k, dtype)

    @property
    def coef(self) -> Array:
        return self._ladder.estimates[self._ladder.totals["chosen"][0], :-1]

    @property
    def intercept(self) -> complex:
        return update.summary(*self._state)[0]

    @property
    def t(self) -> int:
        return int(self._ladder.totals["t"][0])

    def advance(self, rows: Array, y: Array, sizes: Array, trace: Trace | None) -> None:
        self._run(*self._state, rows, y, sizes, trace or self._no_trace)

    def quality(self) -> tuple[float, float, float]:
        return update.summary(*self._state)[1:]

    def arrays(self) -> dict[str, Array]:
        arrays = stored_arrays(self._gram) | {name: getattr(self._ladder, name) for name in _STORED}
        for prefix, block in ("sparse", self._sparse), ("dense", self._dense):
            arrays |= {f"{prefix}.{name}": array for name, array in block._asdict().items()}
        return arrays

    @cached_property
    def _run(self) -> Any:
        trace, sizes = self._no_trace, np.zeros(0, np.int64)
        return bind(update.run, *self._state, trace.coef, trace.residuals, sizes, trace)
