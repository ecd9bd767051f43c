"""What terminals, loggers and print() put around a line of values."""

import re
from collections import Counter
from collections.abc import Sequence

from fusion_sources.names import folded

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
# Such as `10:00:00.250 -> `, `[12.5] `, `I (320) adc: ` and `2024-03-01 10:00:00,250 INFO: `.
_PREFIX = re.compile(
    r"""(?:[^,;|\t"{]|(?<=:\d\d),(?=\d{3}\b)){0,80}(?:[>\]]|[:=](?= )|(?<=[^\W\d]):) *(?=\S)"""
)
_STAMP = re.compile(r"(?:[\d/.-]{8,10}[T ])?\d\d?:\d\d:\d\d(?:[.,]\d+)?Z? +(?=[^\s,;|])")
_BYTES = re.compile(r"""b(['"])(.*?)(?:\\r)?(?:\\n)?\1""")
_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_CHECKSUM = re.compile(r"\*[\dA-F]{2}$")
_TAG = re.compile(r"([$@!]|[^\W\d][\w/.-]* +)([-+]?[\d.]+)[,;|\t]")
_SPACED_UNIT = re.compile(r"(?<=\d) (?=(?:[^\W\d]|[%°])[^\s\d]{0,5}(?: |$))")
_BRACKETS = ("()", "[]", "<>", "{}")
_GARBLED = re.compile(r"[\0-\x08\x0b-\x1a\x1c-\x1f\x7f-\x9f\ufffd]")
_FIRST_NAME = re.compile(r"[^,;|\t]*")


def unwrapped(line: str, tag: str = "") -> str:
    """The line without a prefix or this tag, and without brackets around all of it."""
    line = without_colours(line).strip(" \x02\x03").removeprefix(tag)
    if line[:1] + line[-1:] not in _BRACKETS and (
        found := _PREFIX.match(line) or _STAMP.match(line)
    ):
        line = line[found.end() :]
    line = without_quoting(line)
    if line[:1] + line[-1:] in _BRACKETS:
        line = _SCALAR.sub(r"\1", line[1:-1]).replace("'", '"')
    if "," in line and line.count(";") == 1:
        line = line.removesuffix(";")
    return _CHECKSUM.sub("", line) if re.search("[,;|\t]", line) else _SPACED_UNIT.sub("", line)


def common_tag(lines: Sequence[str]) -> str:
    """A word or sign that is written before the first number of most lines: `RX `, `$`."""
    data = [line for line in lines if re.search(r"\d", line)]
    found = [match for line in data if (match := _TAG.match(line))]
    for tag, count in Counter(match[1] for match in found).most_common(1):
        # Room 7 is a name. It takes decimals, or the tag before the header too, to tell.
        measured = any("." in match[2] for match in found)
        if 2 * count > len(data) and (measured or count < sum(s.startswith(tag) for s in lines)):
            return tag
    return ""


def without_quoting(line: str) -> str:
    """What Python prints for bytes, as text."""
    found = _BYTES.fullmatch(line)
    return found[2].replace("\\t", "\t") if found else line


def without_colours(line: str) -> str:
    return _COLOUR.sub("", line) if "\x1b" in line else line


def without_noise(line: str, wanted: Sequence[str]) -> str:
    """Names without the bytes that a board sends as it starts, at another baud rate.

    Numbers are left as they are, since the noise may have taken their first digits.
    """
    if line.isascii() and line.isprintable():
        return line
    body = line.rstrip("\0\x1a")
    start = max((found.end() for found in _GARBLED.finditer(body)), default=0)
    first = _FIRST_NAME.findall(body[start:])[0]
    plain = max((at + 1 for at, sign in enumerate(first) if not sign.isascii()), default=0)
    keys = [folded(name) for name in wanted]
    if folded(first) in keys:
        plain = 0
    elif not start and (plain < 3 or folded(first[plain:]) not in keys):
        return line
    rest = body[start + plain :]
    return rest if re.match(r'[^\W\d]|["#]', rest) else line
