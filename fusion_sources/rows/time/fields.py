"""Times that a logger spreads over columns of numbers, such as year, day of the year and HHMM."""

import re
from datetime import datetime, timedelta

_ORDINAL = re.compile(r"(\d{4}) (\d{1,3}(?:\.\d+)?)(?: (.+))?", re.ASCII)
_DATE_AND_NUMBER = re.compile(r"(\d+[-./ ]\d+[-./ ]\d+|\d{8}) (\d{1,4})", re.ASCII)
_DAY = re.compile(r"day|doy|jul|jd|tag|jour|d[ií]a")
_MONTH = re.compile(r"\+(?:mo|mm|m$|mes)")


class Fields:
    """Rewrites such times as a date and a clock. It learns from every cell that it is shown.

    A second field is the day of the year if its column's name says so, or once one passes 31. A
    lone number after the date is the hour, until one of over 24 shows it to be HHMM.
    """

    def __init__(self, name: str) -> None:
        """`name` has the columns' names, joined by +."""
        parts = name.casefold().split("+")
        self._several = len(parts) > 1
        self._ordinal = self._several and bool(_DAY.search(parts[1]))
        self._ordinal &= not _MONTH.search(name.casefold())
        self._packed = False

    def rewritten(self, text: str) -> str:
        if not self._several:
            return text
        if found := _ORDINAL.fullmatch(text):
            year, day = int(found[1]), float(found[2])
            self._ordinal |= day > 31
            if self._ordinal and 1000 <= year < 9999 and 1 <= day < 367:
                moment = datetime(year, 1, 1) + timedelta(seconds=round((day - 1) * 86_400))
                if moment.year != year:
                    return ""
                text = f"{moment.date()} {found[3]}" if found[3] else str(moment)
        if found := _DATE_AND_NUMBER.fullmatch(text):
            self._packed |= int(found[2]) > 24 or len(found[2]) > 2
            if self._packed:
                return "{} {}:{:02}".format(found[1], *divmod(int(found[2]), 100))
        return text
