"""What one message holds: a bare value, JSON, labelled values, or points of line protocol."""

import re

from fusion_sources.cells import either, quantity
from fusion_sources.formats import json_lines
from fusion_sources.formats.grid import Record
from fusion_sources.formats.labelled import labelled, point

_CONTROL = re.compile(r"[\0-\x08\x0e-\x1a\x1c-\x1f]")


def points(payload: bytes, *, listed: bool) -> list[Record] | None:
    """None if the payload is binary. If `listed`, each object in a JSON list is a point."""
    text = payload.decode(errors="replace").strip("\0 \t\r\n\ufeff")
    if _CONTROL.search(text):
        return None
    if text[:1] in ("{", "[") and (value := json_lines.load(text)) is not None:
        several = listed and isinstance(value, list) and all(isinstance(v, dict) for v in value)
        return [Record([*json_lines.flat(own)], []) for own in (value if several else [value])]
    lines = [line.strip() for line in text.split("\n")]
    lines = [line for line in lines if line and not line.startswith("#")]
    for parse in (point, json_lines.record) if len(lines) > 1 else ():
        found = [record for record in map(parse, lines) if record]
        if 2 * len(found) >= len(lines):
            return found
    if record := labelled(text):
        return [record]
    # A unit may be in another encoding than UTF-8.
    readable = "\ufffd" not in text or either(text) is not None or quantity(text)
    return [Record([("", text)], [])] if readable else None
