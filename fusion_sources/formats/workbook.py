"""The sheets of Excel and OpenDocument workbooks."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from tempfile import TemporaryFile
from typing import Any

from fusion_sources.formats.grid import HEAD, Rows
from fusion_sources.names import folded
from fusion_sources.source import SourceError, missing_extra
from fusion_sources.tally import listed
from fusion_sources.transport.stream import as_file

_STANDARD_ERROR = threading.Lock()


class Sheet:
    def __init__(self, sheet: Any) -> None:
        self._sheet = sheet
        self.length = sheet.end[0] + 1 if sheet.height else 0

    def rows(self) -> Iterator[Rows]:
        rows, first = self._sheet.iter_rows() if self.length else iter(()), 1
        while True:
            with _explained():
                block = list(islice(rows, HEAD))
            if not block:
                return
            cells = [[float(c) if type(c) in (int, float) else str(c) for c in r] for r in block]
            yield Rows(range(first, first + len(block)), cells)
            first += len(block)


def sheets(whole: str | bytes, wanted: str | None) -> dict[str, Sheet]:
    """The wanted sheet, or else all that are visible."""
    try:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum
    except ImportError:
        raise missing_extra("a workbook", "excel") from None
    # Given a path, the library would trust its extension.
    with _explained(), as_file(whole) as file:
        book = CalamineWorkbook.from_filelike(file)
    names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if wanted is not None:
        names = [name for name in book.sheet_names if folded(name) == folded(wanted)]
        if not names:
            raise SourceError(f"has no sheet {wanted!r}: it has {listed(book.sheet_names)}")
    with _explained():
        return {name: Sheet(book.get_sheet_by_name(name)) for name in names}


@contextmanager
def _without_panic_report() -> Iterator[None]:
    """Rust writes a panic's trace to standard error itself, so that is held back meanwhile."""
    with _STANDARD_ERROR, TemporaryFile() as held, open(os.dup(2), "wb") as real:
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(real.fileno(), 2)
        held.seek(0)
        real.write(held.read())


@contextmanager
def _explained() -> Iterator[None]:
    try:
        with _without_panic_report():
            yield
    except BaseException as error:
        # A panic in the library's Rust is no Exception, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise SourceError(
            f"is not a workbook that can be read ({error}): look for a date or duration that is "
            "out of range, or save it again"
        ) from None
