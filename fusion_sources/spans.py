"""Spans of time and time zones, as they are typed."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from decimal import Decimal
from zoneinfo import ZoneInfo

from fusion_sources.flags import flag
from fusion_sources.reading import DAY, TIME_UNITS

_UNITS = TIME_UNITS | {"µs": TIME_UNITS["us"], "m": TIME_UNITS["min"], "w": 7 * DAY}
_WORDS = {
    "sec": "s",
    "second": "s",
    "minute": "min",
    "hr": "h",
    "hour": "h",
    "day": "d",
    "week": "w",
}
_PART = r"\s*([0-9]*\.?[0-9]+)\s*([a-zµ]+)\s*"
LONGEST_SPAN = 3653 * DAY
# Unix time is taken to lie between 1985 and 2191.
_UNIX = {"s": 5e8, "ms": 5e11, "us": 5e14, "ns": 5e17}


def span(text: str, option: str) -> int:
    """Nanoseconds, from 10min or 1h30min. A bare number is in seconds."""
    # 1M is a month to some, and a minute to others.
    words = text.lower() + "s" * text[-1:].isdigit() if not text.endswith("M") else ""
    parts = re.findall(_PART, words) if re.fullmatch(f"(?:{_PART})+", words) else []
    units = [
        _UNITS.get(unit) or _UNITS.get(_WORDS.get(unit.removesuffix("s"), unit.removesuffix("s")))
        for _, unit in parts
    ]
    if not parts or None in units:
        raise ValueError(f"{option} takes a span such as 500ms, 30s, 10min, 1h or 1d, not {text!r}")
    total = sum(
        int(Decimal(number) * (unit or 0)) for (number, _), unit in zip(parts, units, strict=True)
    )
    if total > LONGEST_SPAN:
        raise ValueError(f"{option} {text} is over ten years")
    return total


def spell_span(nanoseconds: int) -> str:
    """A span in the largest unit that divides it."""
    unit = max((size, unit) for unit, size in TIME_UNITS.items() if nanoseconds % size == 0)[1]
    return f"{nanoseconds // TIME_UNITS[unit]}{unit}"


def unix_unit(number: float) -> str:
    """The unit in which a number is a Unix time, if it is in any."""
    for unit, least in _UNIX.items():
        if least <= number < 14 * least:
            return unit
    return ""


def zone_named(name: str) -> tzinfo:
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    try:
        if found := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?", name, re.IGNORECASE):
            offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
            return timezone(-offset if found[1] == "-" else offset)
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{flag('zone')} {name} is unknown: give one such as Europe/Berlin, UTC or -05:00"
        ) from None
