"""The fusion center: it takes samples from sensors and publishes every estimate."""

# ruff: noqa: E402
from sparse_fusion.shadowing import check_not_shadowed as _check_not_shadowed

_check_not_shadowed()

from fusion_center.config import CenterConfig
from fusion_center.service import Center

__all__ = ["Center", "CenterConfig"]
