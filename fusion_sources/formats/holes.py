"""Runs of NUL bytes in text. A log gets them from a power cut, or by being emptied while open."""

import re

_LONG_RUN = re.compile(rb"\0{64,}")
# A stray NUL or two may be noise within a number, and more before a delimiter pad a field.
_HOLE = re.compile(r"\0{4,}(?=[^\0,;|\t])(?!\s*$)")


class Resumed(str):
    """A line behind a hole, which has cut short the line that came before it."""


def shortened(chunk: bytes) -> bytes:
    """A hole may be of any size. Characters of two or four bytes keep their places."""
    if b"\0" not in chunk:
        return chunk
    return _LONG_RUN.sub(lambda run: bytes(32 + len(run[0]) % 4), chunk)


def behind_holes(line: str) -> str:
    *cut, rest = _HOLE.split(line.lstrip("\0"))
    return Resumed(rest) if cut else rest
