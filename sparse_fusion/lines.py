"""Printing whole lines."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO


def say(text: str, file: TextIO | None = None) -> None:
    """Print and flush, with the line's end in the same write as its text.

    `print` writes the two apart. A signal, a thread or another rank can come between them, and
    the next line is then joined to this one.
    """
    print(f"{text}\n", end="", file=file, flush=True)


@contextmanager
def while_read() -> Iterator[None]:
    """End the block quietly when the output's reader, such as `head`, has had enough."""
    try:
        yield
    except BrokenPipeError:
        # Nothing more may be flushed to it.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
