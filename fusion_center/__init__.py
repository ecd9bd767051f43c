"""The fusion center: it takes samples from sensors and publishes every estimate."""

from fusion_center.config import CenterConfig
from fusion_center.service import Center

__all__ = ["Center", "CenterConfig"]
