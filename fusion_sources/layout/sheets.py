"""Finding the table in a workbook."""

from collections.abc import Iterator

from fusion_sources.flags import flag
from fusion_sources.formats.grid import Grid, Rows, from_line
from fusion_sources.formats.workbook import sheets
from fusion_sources.layout.header import Head, Layout, best_layout
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally, listed
from fusion_sources.transport.stream import Stream


def workbook_grid(stream: Stream, whole: str | bytes, reading: Reading) -> Grid:
    reading.allow("a workbook", "decimal", "header", "sheet")
    book = sheets(whole, reading.sheet)
    layouts: dict[str, Layout] = {}
    for name, sheet in book.items():
        head = Head(next(sheet.rows(), Rows([], [])), reading)
        if found := best_layout({name: head}, reading):
            layouts[name] = found[1]
    if not layouts:
        raise SourceError(f"has no usable row in the sheets {listed([*map(repr, book)])}")
    rivals = [name for name, layout in layouts.items() if layout.sure and layout.merit.has_anchor]
    rivals = rivals or [name for name, layout in layouts.items() if layout.sure]
    if len(rivals) > 1:
        raise SourceError(
            f"has tables in {listed([*map(repr, rivals)])}: choose one with {flag('sheet')}"
        )
    name = rivals[0] if rivals else max(layouts, key=lambda name: layouts[name].merit)
    sheet, layout = book[name], layouts[name].checked()

    def ahead() -> Iterator[Rows]:
        for block in from_line(layout.first, sheet.rows()):
            stream.done = block.lines[-1] / sheet.length
            yield block

    def rows(tally: Tally) -> Iterator[Rows]:
        layout.count_lost(tally)
        return ahead()

    notes = [f"reading the sheet {name!r}"] if len(book) > 1 else []
    notes += layout.notes(layout.top > 1)
    return Grid(
        names=layout.names, rows=rows, ahead=ahead, above=layout.above, unit="row", notes=notes
    )
