"""The engine behind `OnlineLasso(k)`."""

from functools import cached_property
from typing import Any

import numpy as np

from online_lasso.auto.ladder import new_blocks, new_ladder
from online_lasso.auto.update import run
from online_lasso.engine import Trace, new_trace
from online_lasso.kernels.gram import new_gram, stored_arrays
from online_lasso.kernels.jit import Array, bind
from online_lasso.settings import Settings

_STORED = ("totals", "latest", "lead", "estimates", "intercept", "excess", "doubt")


class AutoEngine:
    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        self._gram, self._ladder = new_gram(k + 1, dtype), new_ladder(k, dtype, settings)
        self._blocks = dict(zip(("sparse", "dense"), new_blocks(k, dtype), strict=True))
        self._state = self._gram, *self._blocks.values(), self._ladder
        self._no_trace = new_trace(0, 0, k, dtype)

    @property
    def coef(self) -> Array:
        return self._ladder.estimates[self._ladder.totals["chosen"][0], :-1]

    @property
    def intercept(self) -> complex:
        value: complex = self._ladder.intercept[0]
        return value

    @property
    def t(self) -> int:
        return int(self._ladder.totals["t"][0])

    def advance(self, rows: Array, y: Array, sizes: Array, trace: Trace | None) -> None:
        self._run(*self._state, rows, y, sizes, trace or self._no_trace)

    def quality(self) -> tuple[float, float, float]:
        totals = self._ladder.totals[0]
        return float(totals["noise"]), float(totals["error"]), float(totals["gap"])

    def arrays(self) -> dict[str, Array]:
        arrays = stored_arrays(self._gram) | {name: getattr(self._ladder, name) for name in _STORED}
        for prefix, block in self._blocks.items():
            arrays |= {f"{prefix}.{name}": array for name, array in block._asdict().items()}
        return arrays

    def check_indices(self) -> None:
        """Refuse a restored state that would send a kernel outside its arrays."""
        ladder = self._ladder
        ends = {"totals.chosen": (ladder.totals["chosen"], ladder.options["rungs"][0])}
        for prefix, block in self._blocks.items():
            ends[f"{prefix}.size"] = block.size, len(block.rows) + 1
            ends[f"{prefix}.pivots"] = block.pivots, len(ladder.v) - 1
        for name, (indices, end) in ends.items():
            if ((indices < 0) | (indices >= end)).any():
                raise ValueError(f"the state's {name!r} is out of range")

    @cached_property
    def _run(self) -> Any:
        trace, sizes = self._no_trace, np.zeros(0, np.int64)
        return bind(run, *self._state, trace.coef, trace.residuals, sizes, trace)
