"""The released names of what `fusion_sources` holds."""

from fusion_sources import Batch, Source, SourceError

__all__ = ["Batch", "Source", "SourceError"]
