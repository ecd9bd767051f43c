"""Closed instances, and what they did to the estimate."""

from collections.abc import Sequence
from typing import NamedTuple

from online_lasso import Trace
from protocol.arrays import Array


class Block(NamedTuple):
    """Consecutive instances of the same sensors."""

    sensors: tuple[str, ...]
    rows: Array  # (instances, sensors, K + 1)


class Update(NamedTuple):
    """What some blocks did to the estimate."""

    blocks: Sequence[Block]
    trace: Trace  # its residuals follow the blocks' rows
    samples: Array  # how many were in the estimate after each instance
