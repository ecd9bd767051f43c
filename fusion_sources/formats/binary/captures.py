"""Where the samples of an I/Q recording lie in time. A receiver that falls behind drops some."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

# A stretch for which no recording has a sample counts as this many frames at most.
_LONGEST_GAP = 2**16


class Capture(NamedTuple):
    """Frames that follow each other without a gap."""

    first: int  # the number of the first, counting those that were dropped
    frames: int
    start: int  # in bytes, within the data

    @property
    def end(self) -> int:
        return self.first + self.frames


def described(meta: Mapping[str, Any], size: int, frame: int) -> list[Capture]:
    """The captures of a SigMF recording that has `size` bytes of data, `frame` in each frame."""
    listed = meta.get("captures") or [{}]
    starts = [int(capture.get("core:sample_start", 0)) for capture in listed]
    # The later files of a recording that was split count on from the earlier ones.
    offset = min(int(meta["global"].get("core:offset", 0)), starts[0])
    starts[0] = offset
    captures: list[Capture] = []
    headers = dropped = 0
    for capture, start, stop in zip(listed, starts, [*starts[1:], None], strict=True):
        header = int(capture.get("core:header_bytes", 0))
        if "core:global_index" in capture:
            dropped = int(capture["core:global_index"]) - int(capture.get("core:sample_start", 0))
        if min(header, start - offset) < 0 or (stop is not None and stop < start):
            raise ValueError("its captures are out of order")
        if captures and start + dropped < captures[-1].end:
            raise ValueError(f"its core:global_index goes back at sample {start}")
        headers += header
        at = headers + (start - offset) * frame
        count = (size - at) // frame if stop is None else min(stop - start, (size - at) // frame)
        if count > 0:
            captures.append(Capture(start + dropped, count, at))
    return captures


def from_zero(captures: Sequence[Capture]) -> list[Capture]:
    return [own._replace(first=own.first - captures[0].first) for own in captures]


def overlap(one: Sequence[Capture], other: Sequence[Capture]) -> bool:
    return bool(one and other) and one[0].first < other[-1].end and other[0].first < one[-1].end


def closed_up(recordings: Sequence[Sequence[Capture]]) -> list[list[Capture]]:
    """The same captures, counted from the first of all, and with no endless gap to read through."""
    ordered = sorted((own, at) for at, captures in enumerate(recordings) for own in captures)
    moved: list[list[Capture]] = [[] for _ in recordings]
    shift = end = ordered[0][0].first if ordered else 0
    for own, at in ordered:
        shift += max(0, own.first - end - _LONGEST_GAP)
        end = max(end, own.end)
        moved[at].append(own._replace(first=own.first - shift))
    return moved
