"""Reading whole columns of numbers, and settling whether 1,234 is about one or a thousand."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from fusion_sources.cells import Cell, is_number, parse
from fusion_sources.flags import flag
from fusion_sources.source import SourceError
from protocol.arrays import Array

OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "point", ",": "comma"}
# These prove nothing: 1,250 and 1.250 fit both marks, and 192.168.100.200 may be no number.
_DOUBTFUL = re.compile(r"-?[1-9]\d?\d?(?:,\d{3}|(?:\.\d{3})+)")

Column = Sequence[Cell]


def plain_numbers(cells: Column, mark: str) -> Array | None:
    """The whole column at once, if it holds nothing but ordinary real numbers."""
    text = _text(cells)
    # float() takes 1_000, and would take a point between thousands for a decimal one.
    if "_" in text or OTHER_MARK[mark] in text:
        return None
    if "," in text:
        cells = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells]
    with suppress(ValueError):
        return np.fromiter(map(float, cells), float, len(cells))
    return None


def has_marks(cells: Column) -> bool:
    text = _text(cells)
    return ("." in text or "," in text) and any(map(_marked, cells))


def proven_marks(columns: Iterable[Column]) -> list[str | None]:
    """For each column, the decimal mark of the first number that can be read only one way."""
    return [next(filter(None, map(_proof, cells)), None) for cells in columns]


def customary_mark(columns: Iterable[Column], delimiter: str | None) -> str:
    """The mark to assume when no number proves one, as when all have three decimals."""
    marks: dict[str, Cell] = {}
    mixed = False
    for cells in columns:
        if doubtful := next(filter(_marked, cells), None):
            marks["," if "," in str(doubtful) else "."] = doubtful
            # Beside 950, 1.250 may well be a thousand and more. Beside 0.950 it is not.
            mixed |= any(isinstance(cell, str) and cell.strip().isdigit() for cell in cells)
    if len(marks) == 1 and (not mixed if delimiter == ";" else "." in marks):
        return next(iter(marks))
    raise doubt(marks.get(",") or marks["."])


def inherited_mark(cells: Column, proven: set[str]) -> str:
    """The mark of a column that proves none, from those that the other columns prove."""
    if len(proven) > 1 and has_marks(cells):
        raise doubt(next(filter(_marked, cells)))
    return max(proven)


def doubt(cell: Cell) -> SourceError:
    return SourceError(
        f"{cell!r} may have decimals or thousands: give {flag('decimal')} comma or "
        f"{flag('decimal')} point"
    )


def _text(cells: Column) -> str:
    try:
        return "".join(cells)  # type: ignore[arg-type]
    except TypeError:
        return "".join([cell for cell in cells if isinstance(cell, str)])


def _marked(cell: Cell) -> bool:
    return isinstance(cell, str) and ("." in cell or "," in cell) and is_number(cell)


def _proof(cell: Cell) -> str | None:
    if not isinstance(cell, str) or not ("." in cell or "," in cell) or _DOUBTFUL.fullmatch(cell):
        return None
    fitting = [mark for mark in ".," if parse(cell, mark) is not None]
    return fitting[0] if len(fitting) == 1 else None
