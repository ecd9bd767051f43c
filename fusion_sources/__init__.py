"""Where samples come from: files, live inputs and simulations.

Data passes `transport` (bytes), `formats` (records), `layout` (named columns), `rows` (samples).
The last builds g from `terms`.
"""

# ruff: noqa: E402
from sparse_fusion.shadowing import check_not_shadowed as _check_not_shadowed

_check_not_shadowed()

from fusion_sources.source import Batch, Source, SourceError
from fusion_sources.terms.frames import Terms

__all__ = ["Batch", "Source", "SourceError", "Terms"]
