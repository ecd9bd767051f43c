"""What every source of samples provides."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol, Self

from protocol.arrays import Array, checksum, join_rows


class SourceError(ValueError):
    """A source cannot be read. The message names the cause and the remedy."""


def missing_extra(what: str, extra: str) -> SourceError:
    return SourceError(f"reading {what} needs an extra: pip install 'sparse-fusion[{extra}]'")


@contextmanager
def named(label: str) -> Iterator[None]:
    """Say which file an error is about, unless that has been said."""
    try:
        yield
    except _NamedError:
        raise
    except SourceError as error:
        raise _NamedError(f"{label}: {error}") from None


class _NamedError(SourceError):
    pass


class _Pair(NamedTuple):
    g: Array  # (N, K), with N of 1 or more
    y: Array  # (N,)


class Batch(_Pair):
    """Samples of a source. It unpacks as `g, y`; the other fields are attributes only."""

    weight: Array | None = None  # (N,) one over the noise's variance. None is all 1.
    sensor: Array | None = None  # (N,) whose each sample is, as text. None is all one sensor's.

    def __new__(
        cls, g: Array, y: Array, weight: Array | None = None, sensor: Array | None = None
    ) -> Self:
        batch = super().__new__(cls, g, y)
        batch.weight, batch.sensor = weight, sensor
        return batch

    def take(self, rows: slice | Array) -> "Batch":
        """Some of the samples, with all their fields."""
        weight, sensor = (None if v is None else v[rows] for v in (self.weight, self.sensor))
        return Batch(self.g[rows], self.y[rows], weight, sensor)


class Origin(NamedTuple):
    """Where the samples of a batch came from."""

    rows: Array  # (N,) the line, row or frame in the file, from 1
    times: list[str] | None = None  # in ISO 8601, if the source is read by time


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


def skip(batches: Iterator[Batch], count: int, is_complex: bool) -> tuple[int, int, list[Batch]]:
    """Read `count` samples. Return how many there were, their checksum, and what was left over."""
    seen = total = 0
    while seen < count and (batch := next(batches, None)):
        (g, y), take = batch, min(len(batch.y), count - seen)
        total = checksum(join_rows(g[:take], y[:take], is_complex), total)
        seen += take
        if take < len(y):
            return seen, total, [batch.take(slice(take, None))]
    return seen, total, []
