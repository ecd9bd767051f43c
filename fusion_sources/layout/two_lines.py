"""A header whose names take two lines, as with "Temp" above "Out"."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from fusion_sources.cells import as_text, is_number
from fusion_sources.formats.splitting import split
from fusion_sources.layout.header import Layout
from fusion_sources.names import folded, tidy
from fusion_sources.reading import Reading

_WORD = re.compile(r"\S+")


def with_two_lines(layout: Layout, lines: list[str], delimiter: str, reading: Reading) -> Layout:
    """Join the header with the line above or below it, if more asked names then occur."""
    asked = {*map(folded, [*reading.wanted, *reading.anchors])}

    def known(own: Layout) -> int:
        return len(asked.intersection(map(folded, own.names)))

    best = layout
    for top in layout.top - 1, layout.top:
        if layout.first > layout.top and 1 <= top < len(lines):
            names = _joined(lines[top - 1], lines[top], delimiter)
            merit = layout.merit._replace(has_anchor=True)
            joined = layout._replace(merit=merit, names=names, top=top, first=top + 2, fault="")
            best = max(best, joined, key=known)
    return best


def _joined(upper: str, lower: str, delimiter: str) -> list[str]:
    """No names, if the lower line is a sample."""
    if delimiter == " ":
        above, below = _aligned(upper, lower), lower.split()
    else:
        above, below = (_cells(line, delimiter) for line in (upper, lower))
    if 2 * sum(map(is_number, below)) >= len(below):
        return []
    return [tidy(f"{one} {other}") for one, other in zip_longest(above, below, fillvalue="")]


def _cells(line: str, delimiter: str) -> list[str]:
    return [
        as_text(cell) for rows in split([[line]], delimiter) for row in rows.cells for cell in row
    ]


def _aligned(upper: str, lower: str) -> Sequence[str]:
    """For each word of the lower line, the words of the upper that stand nearest to it."""
    middles = [sum(word.span()) for word in _WORD.finditer(lower)]
    above = [""] * len(middles)
    for word in _WORD.finditer(upper if middles else ""):
        distances = [abs(middle - sum(word.span())) for middle in middles]
        above[distances.index(min(distances))] += f" {word[0]}"
    return above
