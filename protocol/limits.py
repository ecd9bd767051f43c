"""How much a center accepts, and how many connections the system allows."""

import sys
from contextlib import suppress
from dataclasses import dataclass, fields

MIB = 2**20
# Sums of squares of such values cannot overflow.
LARGEST_VALUE = 1e100
# Each side speaks at least this often, in seconds.
PING_EVERY = 1.0
# A client remakes its socket after this many seconds of silence.
SILENCE = 5.0
# Bytes of the handovers that one run keeps.
MOST_HANDED_OVER = 8 * MIB
# Linux's usual ceiling. A higher limit only slows programs that close every possible file.
_ENOUGH_FILES = 2**20


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_features: int = 20_000
    max_sensors: int = 4096  # of one model
    max_message: int = 16 * MIB  # bytes
    max_queued: int = 256 * MIB  # bytes of waiting samples, shared out among the sensors
    max_models: int = 20_000  # named ones
    max_memory: int = 8192 * MIB  # bytes of the named models together

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) < 1:
                raise ValueError(f"{field.name} must be 1 or more, not {getattr(self, field.name)}")

    @property
    def max_frame(self) -> int:
        """Where ZeroMQ cuts a connection without a word. Up to here, a sender is told why."""
        return 2 * self.max_message


def allow_many_connections() -> int | None:
    """Raise the limit on open files as far as is allowed. Return it, if the system has one.

    Every connection is an open file, and the usual soft limit is 1,024 or less.
    """
    if sys.platform == "win32":
        return None
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, wanted = (
        _ENOUGH_FILES if n == resource.RLIM_INFINITY else min(n, _ENOUGH_FILES) for n in limits
    )
    while wanted > soft:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, limits[1]))
            return wanted
        # macOS has a ceiling of its own, below a hard limit that it calls infinite.
        wanted //= 2
    return soft
