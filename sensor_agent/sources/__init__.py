"""Where samples come from: files, live inputs and simulations.

Data passes `transport` (bytes), `formats` (records), `layout` (named columns), `rows` (samples).
"""

from sensor_agent.sources.source import Batch, Source, SourceError

__all__ = ["Batch", "Source", "SourceError"]
