"""Where samples come from: files, standard input and simulations."""

from sensor_agent.sources.source import Batch, Source, SourceError

__all__ = ["Batch", "Source", "SourceError"]
