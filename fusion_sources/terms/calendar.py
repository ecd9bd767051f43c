"""Hours, weekdays, months and public holidays, from times as a wall clock shows them."""

import re
from collections.abc import Container
from datetime import date
from functools import lru_cache

import numpy as np

from fusion_sources.reading import DAY, NO_TIME, TIME_UNITS
from fusion_sources.source import missing_extra
from protocol.arrays import Array

# The values that each function of the calendar can have.
RANGES = {"hour": range(24), "weekday": range(7), "month": range(1, 13), "holiday": range(2)}
_THURSDAY = 3  # 1 January 1970


def from_calendar(function: str, place: str, times: Array) -> Array:
    """`place` is a holiday's. The times are in nanoseconds since 1970."""
    known = times != NO_TIME
    days, values = times[known] // DAY, np.full(len(times), np.nan)
    match function:
        case "hour":
            values[known] = times[known] % DAY // TIME_UNITS["h"]
        case "weekday":
            values[known] = (days + _THURSDAY) % 7
        case "month":
            values[known] = days.astype("M8[D]").astype("M8[M]").astype(int) % 12 + 1
        case _:
            dates, places = np.unique(days.astype("M8[D]"), return_inverse=True)
            holidays = holidays_of(place)
            values[known] = np.array([day in holidays for day in dates.tolist()])[places]
    return values


@lru_cache(maxsize=64)
def holidays_of(place: str) -> Container[date]:
    """A country's or a region's, by its code in ISO 3166. An unknown one raises LookupError."""
    try:
        from holidays import country_holidays
    except ImportError:
        raise missing_extra("public holidays", "holidays") from None
    # The package looks a country up among all of its own names.
    if not (found := re.fullmatch(r"([A-Z]{2,3})(?:-(\w+))?", place)):
        raise LookupError(place)
    try:
        return country_holidays(found[1], subdiv=found[2])
    except NotImplementedError:
        raise LookupError(place) from None
