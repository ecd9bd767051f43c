"""The command line of sparse-fusion, and `Models` for data frames, alone or on `spark`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparse_fusion.models.models import Models

__all__ = ["Models"]


def __getattr__(name: str) -> Any:
    # Every package imports this one, and an agent must start without the estimator.
    if name == "Models":
        from sparse_fusion.models.models import Models

        return Models
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
