"""A time in a route's query."""

from contextlib import suppress
from datetime import UTC, datetime

from fusion_sources.spans import span
from protocol.times import EARLIEST, LATEST


def read_moment(text: str, now: float) -> float:
    """Seconds since 1970, from ISO 8601 (in UTC unless it says) or from a span back from `now`."""
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        return min(max(seconds, EARLIEST), LATEST)
    with suppress(ValueError):
        if not text.isdecimal():
            return now - span(text, "a time") / 1e9
    raise ValueError(
        f"a time is such as 2026-03-10T12:00Z, or a span back such as 6h, not {text!r}"
    )
