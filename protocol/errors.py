"""Refusals, and text that is safe to show."""


class ProtocolError(ValueError):
    """A message was refused. `code` is one of those in docs/protocol.md."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def printable(text: str, most: int = 2000) -> str:
    """Spell out control characters, so that a stranger's text cannot drive a terminal."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:most])
    return shown if len(text) <= most else f"{shown}…"
