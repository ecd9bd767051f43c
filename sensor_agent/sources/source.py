"""What every source of samples provides."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from protocol.arrays import Array


class SourceError(ValueError):
    """A source cannot be read. The message names the cause and the remedy."""


class Batch(NamedTuple):
    g: Array  # (N, K), with N of 1 or more
    y: Array  # (N,)


class Source(Protocol):
    @property
    def features(self) -> int: ...

    @property
    def names(self) -> tuple[str, ...] | None:
        """The columns of g, or None if they are known by position only."""

    @property
    def complex(self) -> bool: ...

    @property
    def replayable(self) -> bool:
        """Whether `batches` can be called again, and gives the same samples from the start."""

    def batches(self) -> Iterator[Batch]:
        """Yield the samples, each as soon as it is there. It may block.

        Values are finite and within the protocol's range. A source with no usable sample raises
        SourceError.
        """

    def report(self) -> list[str]:
        """Lines for the user on what the latest pass used and skipped."""
