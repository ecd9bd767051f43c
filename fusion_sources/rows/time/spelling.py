"""The ways to write a date and a time of day.

A general parser picks one meaning of 01/02/24. This gives them all, for a whole column to settle.
"""

import re
from calendar import isleap
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from fusion_sources.reading import DATE_ORDERS, DAY, SECOND

_EPOCH = date(1970, 1, 1).toordinal()
# Any two times in these years differ by less than 2⁶³ nanoseconds.
_YEARS = range(1900, 2190)
_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            *("jan jän ene gen", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai mag mei"),
            *("jun juin giu", "jul juil lug", "aug aoû ago", "sep set", "oct okt ott out"),
            *("nov", "dec dez déc dic"),
        ),
        1,
    )
    for name in names.split()
}
_FILLER = re.compile(
    r"t|at|of|de|st|nd|rd|th|uhr|[年月日년월일]|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
)
# In hours. CST, IST and BST each mean several zones.
_ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2}
_ZONES |= {"eet": 2, "eest": 3, "mez": 1, "mesz": 2, "jst": 9, "est": -5, "edt": -4}
_ZONES |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE = re.compile(
    rf"\s*(?:(?P<name>{'|'.join(_ZONES)})(?![a-z]))?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?![\d/.-]))?"
    r"(?(sign)\s*(?:\[.*\]|\(.*\)|[a-z]{3,4}$)?)"
)
_HALF = re.compile(r"(?<![a-z])(?:(a)|p)\.? ?m\.?(?![a-z])|(上午|午前|오전)|下午|午後|오후")
_CLOCK = re.compile(
    r"(?:(?<![\d:+])|(?<=/\d{4}:))(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:](\d+))?)?(?!\d)", re.ASCII
)
# 20240301T120000, 20240301:1200, 2024030112:00, 10/03/2004 18.00.00, 2024 3 1 18 from four columns.
_COMPACT = re.compile(
    r"(\d{8})[tT_ :-]?(\d\d)(?::?(\d\d)(?:(\d\d)(?:[.,](\d+))?)?)?(?!\d)", re.ASCII
)
_LOOSE = re.compile(
    r"(\d+[-./ ]+\w+[-./ ]+\d+)[ T_-]+"
    r"(\d\d?)(?:[-._h ]?(\d\d?)(?:[-._ ]?(\d\d?)(?:[.,](\d+))?)?)?(?!\d)",
    re.ASCII,
)
# 26:30:00, Python's "1 day, 2:30:00", pandas' "1 days 02:30:00", .NET's 1.02:30:00, and ISO 8601.
_DURATION = re.compile(
    r"(?:(\d{1,5})(?: ?(?:days?|d),? ?\+?|\.(?=\d\d:\d\d:)))?"
    r"(\d{1,6}):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?",
    re.ASCII,
)
_ISO_DURATION = re.compile(
    r"P(?=T?\d)(?:(\d{1,5})D)?(?:T(?:(\d{1,6})H)?(?:(\d{1,8})M)?(?:(\d{1,10})(?:[.,](\d+))?S)?)?",
    re.ASCII,
)
_WHOLE_DAYS = re.compile(r"(\d{1,5}) days?()()()()", re.ASCII)
# A month, a quarter or a week stands for its first day.
_MONTH = re.compile(r"(\d{4})(?:[-/ m年]|(?=\d\d$)) ?(\d\d?)月?|(\d\d?)[-/ ](\d{4})", re.ASCII)
_NAMED_MONTH = re.compile(r"([^\W\d_]+)[-. ]+([0-9]{4})|([0-9]{4})[- ]([^\W\d_]+)")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])", re.ASCII)
_WEEK = re.compile(r"\d{4}-?w\d\d(?:-?\d)?", re.ASCII)
_UNTIL = re.compile(r"\s+(?:to|bis|[-–—])\s+|(?<=[\dZ])/(?=\d{4}-\d\d-|P)")
_LONGEST, _LONGEST_DURATION = 80, 200 * 365 * DAY


class Spelled(NamedTuple):
    days: Mapping[str, int] | None  # since 1970, for each order that makes a date; None if no date
    clock: int  # nanoseconds since midnight
    offset: int | None  # of the zone, in nanoseconds
    duration: bool = False  # `clock` counts from some start, and not from midnight
    coarse: bool = False  # it names no day, and stands for the first


def spelled(text: str) -> Spelled | None:
    return None if len(text) > _LONGEST else _moment(text) or _period(text)


def lacks_year(text: str) -> bool:
    return spelled(text) is None and bool((found := _moment(f"{text} 2024")) and found.days)


def _period(text: str) -> Spelled | None:
    """The start of a month, a quarter or a week, or of the time from one moment to another."""
    if len(ends := _UNTIL.split(re.sub(r"\s*\(.*\)$", "", text))) == 2:
        start, end = map(_moment, ends)
        if not (start and start.days and end):
            return None
        return start._replace(offset=end.offset) if start.offset is None else start
    text, day = text.lower(), None
    if found := _MONTH.fullmatch(text):
        day = _day(found[1] or found[4], found[2] or found[3], "1")
    elif found := _NAMED_MONTH.fullmatch(text):
        day = _day(found[2] or found[3], str(_month(found[1] or found[4])), "1")
    elif found := _QUARTER.fullmatch(text):
        day = _day(found[1], str(3 * int(found[2]) - 2), "1")
    elif _WEEK.fullmatch(text):
        with suppress(ValueError):
            day = _day(*str(date.fromisoformat(text.upper())).split("-"))
    return None if day is None else Spelled(dict.fromkeys(DATE_ORDERS, day), 0, None, coarse=True)


def _moment(text: str) -> Spelled | None:
    if (duration := _duration(text)) is not None:
        return Spelled(None, duration, None, True) if duration < _LONGEST_DURATION else None
    if found := _CLOCK.search(text):
        before, fields = text[: found.start()], found.groups()
    elif found := _COMPACT.match(text) or _LOOSE.match(text):
        before, fields = found[1], found.groups()[1:]
    else:
        around = _around(text.removesuffix("Z"), "Z" * text.endswith("Z"))
        return Spelled(around[0], 0, around[2]) if around and around[0] else None
    if (around := _around(before, text[found.end() :])) is None:
        return None
    days, afternoon, offset = around
    hour, minute, second = int(fields[0]), int(fields[1] or 0), int(fields[2] or 0)
    if afternoon is not None and hour <= 12:
        hour = hour % 12 + 12 * afternoon
    clock = _nanoseconds(hour, minute, second, fields[3])
    return Spelled(days, clock, offset) if minute < 60 and second <= 60 and clock <= DAY else None


def _duration(text: str) -> int | None:
    """The length of what cannot be a time of day."""
    if text[4:5] == "-":  # as most dates have, and no duration
        return None
    plain = _DURATION.fullmatch(text)
    if not (found := plain or _ISO_DURATION.fullmatch(text) or _WHOLE_DAYS.fullmatch(text)):
        return None
    days, hours, minutes, seconds = (int(field or 0) for field in found.groups()[:4])
    length = _nanoseconds(24 * days + hours, minutes, seconds, found[5])
    return None if plain and found[1] is None and length <= DAY else length


def _nanoseconds(hours: int, minutes: int, seconds: int, decimals: str | None) -> int:
    return ((hours * 60 + minutes) * 60 + seconds) * SECOND + int(
        (decimals or "")[:9].ljust(9, "0")
    )


@lru_cache(maxsize=256)
def _around(
    before: str, after: str
) -> tuple[Mapping[str, int] | None, bool | None, int | None] | None:
    """From what surrounds the clock: the date, whether it says afternoon, and the zone's offset."""
    before, after = before.lower(), after.lower().replace("−", "-")
    half = _HALF.search(after) or _HALF.search(before)
    before, after = _HALF.sub(" ", before), _HALF.sub(" ", after)
    zone, offset = _ZONE.match(after), None
    assert zone is not None
    if zone["name"] or zone["sign"]:
        minutes = 60 * int(zone["hours"] or 0) + int(zone["minutes"] or 0)
        if minutes > 18 * 60:
            return None
        minutes = -minutes if zone["sign"] == "-" else minutes
        offset = (minutes + 60 * _ZONES.get(zone["name"], 0)) * 60 * SECOND
    words = re.findall(r"[0-9]+|[^\W\d_]+", f"{before} {after[zone.end() :]}")
    words = [word for word in words if not _FILLER.fullmatch(word)]
    days = _days(words) if words else None
    return None if days == {} else (days, half and not (half[1] or half[2]), offset)


def _days(words: list[str]) -> dict[str, int]:
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    if len(words) == len(numbers) == 1 and len(only := numbers[0]) == 8:
        words = numbers = [only[:4], only[4:6], only[6:]]
    if len(words) == len(numbers) == 2 and [*map(len, numbers)] == [4, 3]:  # 2024-081
        first, after = _day(numbers[0], "1", "1"), int(numbers[1]) - 1
        fits = first is not None and 0 <= after < 365 + isleap(int(numbers[0]))
        return dict.fromkeys(DATE_ORDERS, (first or 0) + after) if fits else {}
    if len(words) != 3 or len(numbers) < 2:
        return {}
    if len(numbers) == 2:
        (name,) = [word for word in words if word not in numbers]
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        ways = dict.fromkeys(DATE_ORDERS, (year, str(_month(name)), day))
    elif len(numbers[0]) == 4:
        ways = dict.fromkeys(DATE_ORDERS, (numbers[0], numbers[1], numbers[2]))
    else:
        a, b, c = numbers
        ways = dict(zip(DATE_ORDERS, [(c, b, a), (c, a, b), (a, b, c)], strict=True))
    return {order: found for order, way in ways.items() if (found := _day(*way)) is not None}


def _month(name: str) -> int:
    """0 for a word that is none."""
    return _MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0)


def _day(year: str, month: str, day: str) -> int | None:
    number = int(year) + (0 if len(year) != 2 else 2000 if year < "69" else 1900)
    try:
        found = date(number, int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return found.toordinal() - _EPOCH if number in _YEARS else None
