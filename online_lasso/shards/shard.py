"""One peer's share of the sums, in a network that has no center."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from online_lasso.engine import ERROR_MEMORY
from online_lasso.guard.labels import SensorReport
from online_lasso.kernels.jit import Array
from online_lasso.settings import Settings
from online_lasso.state import fill, plain_views


class Total(NamedTuple):
    values: Array  # the sum of every peer's float64 vector: contiguous, and the shard's to change
    samples: int  # how many samples all peers have in this instance


Exchanges = Generator[Array, Total, None]
# Gives the copy of a kernel that is to be used.
Arithmetic = Callable[[Any], Any]


@dataclass
class Tally:
    """What all peers know alike."""

    t: int = 0
    samples: int = 0
    weight: float = 0.0  # the samples, after forgetting
    error_count: float = 0.0
    noise: float = 0.0
    error: float = 0.0
    gap: float = 0.0


class Shard(ABC):
    """The sums of one peer's samples, and the estimate from all peers' samples.

    Shards that are handed the same totals hold the same estimate, bit for bit, on any processor.
    They must, since each decides by itself what the next exchange is. So whatever is worked out
    from totals goes through the kernels of `_bind_common`, or is Python's +, −, × and /.
    """

    coef: Array
    most_values: int  # the length of its longest vector

    def __init__(self, settings: Settings, tally: Tally) -> None:
        self.settings, self.tally = settings, tally

    @property
    def intercept(self) -> complex:
        """A float if the samples are real."""
        return 0j if self.coef.dtype.kind == "c" else 0.0

    def use_native_arithmetic(self) -> None:
        """Round as this processor does, which is how a peer of an earlier release rounds."""
        self._bind_common(lambda kernel: kernel)

    def guard_report(self) -> SensorReport | None:
        """What has been set aside of this peer's own samples, if it has a guard and any samples."""
        return None

    @abstractmethod
    def exchanges(self, rows: Array, weights: Array | None = None) -> Exchanges:
        """Apply one instance, given this peer's rows (N, K + 1), where N may be 0.

        The rows are checked, C-contiguous and of the dtype of `coef`. Their `weights` (N,) are
        float64 and above 0, and by default 1.

        Yields each vector to be summed over all peers, and must be sent its total. The estimate
        and the tally do not change before the first total.
        """

    def export_state(self) -> dict[str, Array]:
        """All state between two instances, as plain arrays that are not copied."""
        tally = {f"tally.{name}": np.array([value]) for name, value in asdict(self.tally).items()}
        return plain_views(self._arrays()) | tally

    def restore(self, state: Mapping[str, Any]) -> None:
        views = Shard.export_state(self)
        fill(views, state)
        for name in asdict(self.tally):
            setattr(self.tally, name, views[f"tally.{name}"].item())

    @abstractmethod
    def _bind_common(self, arithmetic: Arithmetic) -> None:
        """Choose the kernels whose results must be the same at every peer."""

    @abstractmethod
    def _arrays(self) -> dict[str, Array]: ...

    def _count(self, samples: int) -> None:
        tally = self.tally
        tally.t += 1
        tally.samples += samples
        tally.weight = self.settings.forgetting * tally.weight + samples
        tally.error_count = ERROR_MEMORY * tally.error_count + samples

    def _freedom(self) -> float:
        """The degrees of freedom that the misfit has left."""
        return max(self.tally.weight - int(np.count_nonzero(self.coef)), 1.0)

    def _set_gap(self, gap: float) -> None:
        self.tally.gap = gap if gap < 1e150 else 1e150
