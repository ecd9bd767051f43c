"""The last healthy model: what it predicts, and all that is needed to go on from it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from online_lasso.auto.engine import AutoEngine
from online_lasso.guard.state import known
from online_lasso.kernels.jit import Array
from online_lasso.state import STATE_VERSION, fill, plain_views, stored_length
from online_lasso.window import BLOCK, Window

# Above this K a second copy of the model's matrices would take too much room.
LARGEST_COPIED = 512


class Checkpoint(NamedTuple):
    """Each array is empty while there is no such model."""

    estimate: Array  # (K + 1,) x, then the intercept
    keys: Array  # (sensors,)
    offsets: Array  # (sensors,)
    # Its arrays, end to end, since hundreds of small ones are slow to copy and to store.
    data: Array  # bytes; none if K is large
    shapes: Array

    def errors(self, window: Window) -> Array:
        """Its residuals on the latest block."""
        rows, samples = window.rows[window.latest(BLOCK)], window.block()
        order = self.keys.argsort()
        at = order[self.keys.searchsorted(samples["key"], sorter=order) % len(order)]
        offsets = self.offsets[at] * (self.keys[at] == samples["key"])
        predicted = np.einsum("ik,k", rows, self.estimate[:-1]) + self.estimate[-1]
        return np.asarray(samples["y"] - offsets - predicted)

    def copy_to(self, engine: AutoEngine) -> None:
        """Make a new engine into that model. Raise ValueError if the bytes do not fit it."""
        lengths, start, arrays = self.shapes.tolist(), 0, {}
        for name, like in engine.lasting_arrays().items():
            shape, lengths = lengths[: like.ndim], lengths[like.ndim :]
            end = start + math.prod(shape) * like.itemsize
            arrays[name], start = self.data[start:end].view(like.dtype).reshape(shape), end
        if lengths or start != len(self.data):
            raise ValueError("the state's healthy model has other arrays than its own")
        engine.restore(plain_views(arrays), STATE_VERSION)

    def arrays(self) -> dict[str, Array]:
        return {f"healthy.{name}": array for name, array in self._asdict().items()}


def no_checkpoint(dtype: np.dtype[Any]) -> Checkpoint:
    return Checkpoint._make(np.zeros(0, t) for t in (dtype, np.uint64, dtype, np.uint8, np.int64))


def take_checkpoint(engine: AutoEngine) -> Checkpoint:
    x, sensors = engine.coef, known(engine.model.guard)
    arrays = engine.lasting_arrays().values() if len(x) <= LARGEST_COPIED else ()
    return Checkpoint(
        estimate=np.append(x, engine.intercept),
        keys=sensors["key"].copy(),
        offsets=sensors["offset"] * sensors["varies"],
        data=np.frombuffer(bytearray().join([array.tobytes() for array in arrays]), np.uint8),
        shapes=np.array([length for array in arrays for length in array.shape], np.int64),
    )


def read_checkpoint(state: Mapping[str, Any], x: Array) -> Checkpoint:
    """That of a stored model whose estimate is like `x`."""
    found = Checkpoint._make(
        np.zeros(stored_length(state, name), like.dtype)
        for name, like in no_checkpoint(x.dtype).arrays().items()
    )
    fill(found.arrays(), state)
    sensors = len(found.keys)
    if (len(found.estimate), len(found.offsets)) != (len(x) + 1 if sensors else 0, sensors):
        raise ValueError("the state's healthy model does not fit its columns and sensors")
    return found
