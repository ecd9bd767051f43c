"""A peer keeps its samples as rows (g, y). Samples with weights are rows (weight, g, y)."""

from collections.abc import Iterator

import numpy as np

from fusion_sources import Batch
from protocol.arrays import Array


def weight_first(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Put any weights in front of g.

    Samples of weight 0 are dropped: the peers' count of samples gives the noise's degrees of
    freedom, and those add none.
    """
    for batch in batches:
        if batch.weight is None:
            yield batch
        elif (kept := batch.weight > 0).any():
            yield Batch(np.column_stack([batch.weight, batch.g])[kept], batch.y[kept])


def for_shard(rows: Array, features: int, order: list[int] | None) -> tuple[Array, Array | None]:
    """The rows (g, y) in the run's column order, and their weights if they have any."""
    weights = None
    if rows.shape[1] > features + 1:
        rows, weights = rows[:, 1:].copy(), rows[:, 0].real.copy()
    return rows if order is None else rows.take(order, axis=1), weights
