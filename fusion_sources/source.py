"""What every source of samples provides."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol, Self

from protocol.arrays import Array, checksum, join_rows


class SourceError(ValueError):
    """A source cannot be read. The message names the cause and the remedy.

    Examples
    --------
    >>> from fusion_sources import Terms
    >>> try:
    ...     Terms("poly(a, b")
    ... except SourceError:
    ...     print("refused")
    refused
    """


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
    """N samples of a source, with N of 1 or more. It unpacks as `g, y`.

    Parameters
    ----------
    g : ndarray of shape (N, K)
        The inputs.
    y : ndarray of shape (N,)
        What was measured.
    weight : ndarray of shape (N,), optional
        One over each sample's noise variance. By default all are 1.
    sensor : ndarray of shape (N,), optional
        Whose each sample is, as text. By default all are one sensor's.
    model : ndarray of shape (N,), optional
        The name of the model that each sample is for. By default all are for the unnamed one.
    time : ndarray of shape (N,), optional
        When each sample was taken, in whole nanoseconds since 1970.

    Examples
    --------
    >>> import numpy as np
    >>> batch = Batch(np.eye(2), np.array([3.0, 5.0]), weight=np.array([1.0, 4.0]))
    >>> g, y = last = batch.take(slice(1, None))
    >>> g, y, last.weight
    (array([[0., 1.]]), array([5.]), array([4.]))
    """

    weight: Array | None = None
    sensor: Array | None = None
    model: Array | None = None
    time: Array | None = None

    def __new__(
        cls,
        g: Array,
        y: Array,
        weight: Array | None = None,
        sensor: Array | None = None,
        model: Array | None = None,
        time: Array | None = None,
    ) -> Self:
        batch = super().__new__(cls, g, y)
        batch.weight, batch.sensor, batch.model, batch.time = weight, sensor, model, time
        return batch

    def take(self, rows: slice | Array) -> "Batch":
        """Some of the samples, with all their fields.

        Parameters
        ----------
        rows : slice, or ndarray of indices or of booleans
            Which ones.

        Returns
        -------
        Batch
        """
        more = self.weight, self.sensor, self.model, self.time
        return Batch(self.g[rows], self.y[rows], *(None if v is None else v[rows] for v in more))


class Origin(NamedTuple):
    """Where the samples of a batch came from."""

    rows: Array  # (N,) the line, row or frame in the file, from 1
    times: list[str] | None = None  # in ISO 8601, if the source is read by time


class Source(Protocol):
    """What a source of samples provides. Any class with these members is one.

    Examples
    --------
    >>> from fusion_sources.simulation import Simulation
    >>> source: Source = Simulation(features=10, samples=30)
    >>> source.features, sum(len(batch.y) for batch in source.batches())
    (10, 30)
    """

    @property
    def features(self) -> int:
        """K, the length of g."""

    @property
    def names(self) -> tuple[str, ...] | None:
        """The columns of g, or None if they are known by position only."""

    @property
    def complex(self) -> bool:
        """Whether the samples are complex."""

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
