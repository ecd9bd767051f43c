"""Printing whole lines."""

from typing import TextIO


def say(text: str, file: TextIO | None = None) -> None:
    """Print and flush, with the line's end in the same write as its text.

    `print` writes the two apart. A signal, a thread or another rank can come between them, and
    the next line is then joined to this one.
    """
    print(f"{text}\n", end="", file=file, flush=True)
