"""A last line without an ending: many programs write it so, but so does one that was cut off."""

import re
from collections.abc import Iterator, Sequence

from fusion_sources.formats.decoding import Unended
from fusion_sources.formats.holes import Resumed
from fusion_sources.tally import Tally

_COMPARED, _FEWEST = 200, 4
# A number is taken to be cut if no more than this share of those above it is as short.
_RARE = 0.06


def without_cut_line(
    blocks: Iterator[list[str]], delimiter: str | None, tally: Tally
) -> Iterator[list[str]]:
    above, count = list[str](), 0
    for lines in blocks:
        if Resumed in set(map(type, lines)):
            holes = [at for at, line in enumerate(lines, count + 1) if type(line) is Resumed]
            tally.skip("cut short by NUL bytes", holes)
        count += len(lines)
        above = [*above, *lines[-_COMPARED:]][-_COMPARED:]
        if lines and isinstance(last := lines[-1], Unended):
            share = _share_as_short(last, above[:-1], delimiter)
            if share <= _RARE:
                tally.skip("cut short at the end of the file", [count], example=last)
                lines = lines[:-1]
            elif share < 0.5:
                tally.aside(f"without a line ending, which is used but may be cut: line {count}")
        yield lines


def _share_as_short(line: str, above: Sequence[str], delimiter: str | None) -> float:
    """Of the lines above: those with as few fields, or else with as short a last number."""
    own = _length(line, delimiter)
    lengths = [length for other in above if (length := _length(other, delimiter))]
    if own is None or len(lengths) < _FEWEST:
        return 1.0
    shares = [sum(length <= own for length in lengths) / len(lengths)]
    if delimiter and delimiter != " ":
        fields = line.count(delimiter)
        shares.append(sum(other.count(delimiter) <= fields for other in above) / len(above))
    return min(shares)


def _length(line: str, delimiter: str | None) -> tuple[int, int] | None:
    """Of the number that ends a line: its length from the decimal mark on, or else its digits."""
    marks = "." if delimiter in (",", None) else ".,"
    found = re.search(rf"(\d+)([{marks}]\d*(?:[eE][+-]?\d*)?)?$", line.rstrip('\0"')[-60:])
    if not found:
        return None
    return (len(found[2]), 0) if found[2] else (0, len(found[1]))
