"""Tables in Excel and OpenDocument workbooks."""

import io
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import islice
from typing import Any

from sensor_agent.sources.columns import folded
from sensor_agent.sources.formats.grid import Grid, Rows, from_line
from sensor_agent.sources.formats.stream import Stream
from sensor_agent.sources.layout.header import HEAD, Head, Layout, best_layout
from sensor_agent.sources.reading import Reading
from sensor_agent.sources.source import SourceError
from sensor_agent.sources.tally import listed


def workbook_grid(stream: Stream, reading: Reading) -> Grid:
    reading.allow("a workbook", "decimal", "header", "sheet")
    sheets = _sheets(stream, reading.sheet)
    layouts: dict[str, Layout] = {}
    for name, sheet in sheets.items():
        head = Head(next(_rows(sheet), Rows([], [])), reading)
        if found := best_layout({name: head}, reading):
            layouts[name] = found[1]
    if not layouts:
        raise SourceError(f"has no usable row in the sheets {listed([*map(repr, sheets)])}")
    rivals = [name for name, layout in layouts.items() if layout.sure and layout.merit.has_target]
    rivals = rivals or [name for name, layout in layouts.items() if layout.sure]
    if len(rivals) > 1:
        raise SourceError(f"has tables in {listed([*map(repr, rivals)])}: choose one with --sheet")
    name = rivals[0] if rivals else max(layouts, key=lambda name: layouts[name].merit)
    sheet, layout = sheets[name], layouts[name].checked()

    def rows() -> Iterator[Rows]:
        for block in from_line(layout.first, _rows(sheet)):
            stream.done = block.lines[-1] / (sheet.end[0] + 1)
            yield block

    notes = [f"reading the sheet {name!r}"] if len(sheets) > 1 else []
    notes += layout.notes(layout.top > 1)
    return Grid(names=layout.names, rows=rows, ahead=rows, unit="row", notes=notes)


def _sheets(stream: Stream, wanted: str | None) -> dict[str, Any]:
    try:
        from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum
    except ImportError:
        raise SourceError(
            "reading a workbook needs an extra: pip install 'sparse-fusion[excel]'"
        ) from None
    whole = stream.whole()
    try:
        # Given a path, the library would trust its extension.
        with nullcontext(whole) if isinstance(whole, io.BytesIO) else open(whole, "rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            names = [name for name in book.sheet_names if folded(name) == folded(wanted)]
            if not names:
                raise SourceError(f"has no sheet {wanted!r}: it has {listed(book.sheet_names)}")
        return {name: book.get_sheet_by_name(name) for name in names}
    except CalamineError as error:
        raise SourceError(
            f"is not a workbook that can be read ({error}): unpack it, or save it again"
        ) from None


def _rows(sheet: Any) -> Iterator[Rows]:
    rows, first = sheet.iter_rows() if sheet.height else iter(()), 1
    while block := list(islice(rows, HEAD)):
        cells = [[float(c) if type(c) in (int, float) else str(c) for c in row] for row in block]
        yield Rows(range(first, first + len(block)), cells)
        first += len(block)
