"""What a run asks of its model."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from fusion_arrays.outlook import Outlook
from fusion_arrays.spread import Spread
from fusion_center.update import Block, Update
from online_lasso import Settings
from online_lasso.guard.labels import SensorReport
from power_map.locating import Map
from protocol.arrays import Array
from protocol.estimate import Estimate
from protocol.shape import Shape


class Model(Protocol):
    """Turns closed instances into estimates. A `shape` is that of the run's samples."""

    @property
    def map(self) -> Map | None:
        """The latest, if the run is on a site."""

    def apply(self, blocks: Sequence[Block], shape: Shape) -> Update: ...

    def estimate(self, shape: Shape) -> Estimate | None:
        """The present one, or None before the first instance."""

    def estimate_shape(self, shape: Shape) -> Shape: ...

    def for_predicting(self) -> tuple[Spread | None, Outlook | None]:
        """The present estimate's covariance and outlook, which cost more than an update."""

    def reports(self, sensors: Sequence[str]) -> dict[str, SensorReport]: ...

    def export_state(self) -> dict[str, Array]:
        """The model's own arrays, which change with its next update."""

    def restore(self, state: Mapping[str, Any], t: int, samples: int) -> None:
        """Go on from what `export_state` gave after so many instances and samples."""

    def load(self) -> None:
        """Do now what `restore` may have put off. Until then there are no `reports`."""

    def change(self, settings: Settings) -> None:
        """Keep what was learnt, and go on with another forgetting or guard."""
