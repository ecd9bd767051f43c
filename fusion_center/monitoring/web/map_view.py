"""What the page needs to draw a power map. Places are in metres from the map's middle."""

import math
from typing import Any

from power_map import Site
from power_map.locating import Map, ReceiverFit
from protocol.estimate import Estimate


def map_view(site: Site, found: Map, estimate: Estimate | None) -> dict[str, Any]:
    """The transmitters are the estimate's, so that the page shows only what was published."""
    grid, transmitters = site.grid, (estimate.transmitters if estimate else None) or ()
    return {
        "grid": grid.model_dump(),
        "floor": found.floor,
        "power": site.expected_power(transmitters, found.floor).round(1).tolist(),
        "transmitters": [
            each._asdict() | {"place": grid.metres(each[:2]).tolist()} for each in transmitters
        ],
        "receivers": [
            _receiver(fit) | {"name": name, "place": grid.metres(fit[:2]).tolist()}
            for name, fit in found.receivers.items()
        ],
        "surveyed": bool(site.receivers),
    }


def _receiver(fit: ReceiverFit) -> dict[str, Any]:
    """`expected` is null for one that the map has forgotten."""
    return fit._asdict() | {"expected": None if math.isnan(fit.expected) else fit.expected}
