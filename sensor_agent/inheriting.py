"""Taking a run's columns, which a center names when it refuses others."""

import ast
import re

from fusion_sources.files import FileSource
from protocol.errors import ProtocolError

_NAME = r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
_NAMES = rf"(none|{_NAME}(?:, {_NAME})*)(?: and \d+ more)?"
_DIFFERENCE = re.compile(rf"missing {_NAMES}, unexpected {_NAMES}")
_TAP = re.compile(r"\[n(?:-\d+)?\]$")


def nearer_columns(source: FileSource, refusal: ProtocolError) -> list[str] | None:
    """The source's columns, changed as the refusal says. It names a few, so more may follow."""
    if refusal.code != "mismatch" or not (found := _DIFFERENCE.search(str(refusal))):
        return None
    missing: list[str]
    extra: list[str]
    try:
        missing, extra = (
            [] if own == "none" else ast.literal_eval(f"[{own}]") for own in found.groups()
        )
    except (ValueError, SyntaxError):
        return None
    if source.taps > 1:
        missing, extra = [_TAP.sub("", n) for n in missing], [_TAP.sub("", n) for n in extra]
    kept = [name for name in source.columns if name not in extra]
    return list(dict.fromkeys([*kept, *missing])) or None
