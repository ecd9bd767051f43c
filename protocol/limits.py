"""How much a center accepts."""

from dataclasses import dataclass, fields

MIB = 2**20
# Sums of squares of such values cannot overflow.
LARGEST_VALUE = 1e100
# Each side speaks at least this often, in seconds.
PING_EVERY = 1.0
# A client remakes its socket after this many seconds of silence.
SILENCE = 5.0


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_features: int = 20_000
    max_sensors: int = 4096
    max_message: int = 16 * MIB  # bytes
    max_queued: int = 256 * MIB  # bytes of waiting samples, shared out among the sensors

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) < 1:
                raise ValueError(f"{field.name} must be 1 or more, not {getattr(self, field.name)}")

    @property
    def max_frame(self) -> int:
        """Where ZeroMQ cuts a connection without a word. Up to here, a sender is told why."""
        return 2 * self.max_message
