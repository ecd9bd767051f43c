"""Closed instances, and what they did to the estimate."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from online_lasso import Trace
from online_lasso.engine import Details
from online_lasso.guard.labels import SensorReport
from protocol.arrays import Array


class Block(NamedTuple):
    """Consecutive instances of the same sensors."""

    sensors: tuple[str, ...]
    rows: Array  # (instances, sensors, K + 1)


class Update(NamedTuple):
    """What some blocks did to the estimate. It shares nothing with the model."""

    blocks: Sequence[Block]
    trace: Trace  # its residuals follow the blocks' rows
    samples: Array  # how many were in the estimate after each instance
    details: Details | None = None  # auto mode's
    # On the blocks' sensors, and on those whose early samples may have been judged again.
    reports: Mapping[str, SensorReport] = MappingProxyType({})
    moves: bool = False  # whether x has been seen to move further than the model follows
    jumps: int = 0  # of x, so far
