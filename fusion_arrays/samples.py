"""The record in which samples travel."""

from typing import Any, NamedTuple

from numpy.typing import NDArray


class Samples(NamedTuple):
    """N samples of y = g·x + noise."""

    g: NDArray[Any]  # (N, K)
    y: NDArray[Any]  # (N,)
    weight: NDArray[Any] | None = None  # (N,) one over the noise's variance. None is all 1.
    sensor: Any = None  # (N,) whose each sample is. None is all one sensor's.
