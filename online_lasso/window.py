"""The latest samples, and how far the model missed each. The model only ever writes them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.limits import HUGE

# Models are compared on this many of the latest samples.
BLOCK = 64
# Before those come this many samples for each column, for least squares to learn from.
PER_COLUMN, _FEWEST_COLUMNS, _MOST_COLUMNS = 4, 16, 128


@dataclass(frozen=True, eq=False)
class Window(Struct):
    """A ring of samples."""

    count: Array  # (1,) how many were ever put in
    rows: Array  # (length, K)
    samples: Array  # (length,) records

    def latest(self, count: int) -> Array:
        """The places of so many samples, oldest first."""
        end = self.count.item()
        return np.arange(end - count, end) % len(self.samples)

    def block(self) -> Array:
        """The latest samples' records."""
        return self.samples.take(self.latest(BLOCK))

    def arrays(self) -> dict[str, Array]:
        """The parts that are in use."""
        used = self.count.item()
        return {"window.rows": self.rows[:used], "window.samples": self.samples[:used]}


def window_length(k: int) -> int:
    return BLOCK + PER_COLUMN * min(max(k, _FEWEST_COLUMNS), _MOST_COLUMNS)


def new_window(k: int, dtype: np.dtype[Any]) -> Window:
    # The loss is the weight times the squared residual.
    sample = [("t", "i8"), ("key", "u8"), ("weight", "f8"), ("y", dtype), ("loss", "f8")]
    length = window_length(k)
    return Window(np.zeros(1, np.int64), np.zeros((length, k), dtype), np.zeros(length, sample))


@subkernel
def remember(window: Window, t: int, g: Array, y: complex, note: Any, residual: complex) -> None:
    place = window.count[0] % len(window.samples)
    row, sample, loss = window.rows[place], window.samples[place], note["prior"] * square(residual)
    for k in range(len(g)):
        row[k] = g[k]
    sample["t"], sample["key"], sample["weight"], sample["y"] = t, note["key"], note["prior"], y
    sample["loss"] = loss if loss < HUGE else HUGE
    window.count[0] += 1
