"""Many sensors on one connection. Each has a numbered lane, and their messages travel together."""

from collections.abc import Iterable, Iterator

from protocol.codec import encode
from protocol.messages import MOST_BUNDLED, Bundle

# A bundle ends once it is this large: more would save nothing.
_BYTES = 2**16


def bundled(frames: Iterable[tuple[int, bytes]]) -> Iterator[bytes]:
    """Pack frames, each given with its lane, in order."""
    waiting: list[tuple[int, bytes]] = []
    size = 0
    for lane, frame in frames:
        if waiting and (size + len(frame) > _BYTES or len(waiting) == MOST_BUNDLED):
            yield _packed(waiting)
            waiting, size = [], 0
        waiting.append((lane, frame))
        size += len(frame)
    if waiting:
        yield _packed(waiting)


def _packed(frames: list[tuple[int, bytes]]) -> bytes:
    return encode(Bundle(lanes=[lane for lane, _ in frames], frames=[frame for _, frame in frames]))
