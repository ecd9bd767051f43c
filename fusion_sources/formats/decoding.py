"""From bytes to lines, whatever the encoding and the line endings."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from fusion_sources.flags import flag
from fusion_sources.formats.holes import behind_holes, shortened
from fusion_sources.names import folded
from fusion_sources.source import SourceError

_LONGEST_LINE = 2**24
_CONTROL = re.compile(rb"[\0-\x08\x0b\x0c\x0e-\x19\x1c-\x1f\x7f]")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1254"),
    *("cp1255", "cp1256", "cp1257", "cp874", "koi8_r", "mac_roman", "cp850", "cp866"),
]


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """A stray byte was most likely typed on Windows. It never becomes a digit or vanishes."""
    assert isinstance(error, UnicodeDecodeError)
    if error.encoding != "utf-8":
        return "\ufffd", error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("sparse-fusion", _as_western)


class Unended(str):
    """A last line that has no ending."""


class Decoder:
    """Settles the encoding at the first line that is not plain ASCII."""

    def __init__(self, encoding: str | None, names: Sequence[str]) -> None:
        self.encoding, self._given, self._names = encoding, encoding, names

    def lines(self, chunks: Iterator[bytes]) -> Iterator[list[str]]:
        """Yield whole lines without their endings, never waiting for more than one."""
        rest, after_return = "", False
        for text in filter(None, self._texts(map(shortened, chunks))):
            # A line that ends in CR goes out at once, so the LF that may follow is dropped here.
            skip, after_return = after_return and text[0] == "\n", text[-1] == "\r"
            text = text[skip:].replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
            holed = "\0" in rest or "\0" in text
            *lines, rest = (rest + text).split("\n")
            _check_length(len(rest))
            if lines:
                yield [*map(behind_holes, lines)] if holed else lines
        if rest := behind_holes(rest.removesuffix("\x1a")):
            yield [Unended(rest)]

    def _texts(self, chunks: Iterator[bytes]) -> Iterator[str]:
        held = b""
        for chunk in chunks if self._given is None else ():
            held += chunk
            _check_length(len(held))
            end = max(held.rfind(b"\n"), held.rfind(b"\r")) + 1
            if not held[:end].isascii() or b"\0" in held[:end]:
                break
            yield held[:end].decode()
            held = held[end:]
        self.encoding = self._given or _guess(held, self._names)
        try:
            yield from codecs.iterdecode(chain([held], chunks), self.encoding, "sparse-fusion")
        except UnicodeError as error:
            raise SourceError(
                f"is not {self.encoding} ({error}): check {flag('encoding')}"
            ) from None


def _check_length(length: int) -> None:
    if length > _LONGEST_LINE:
        raise SourceError("has no line ending in 16 MB, so it is not a table")


def _guess(data: bytes, names: Sequence[str]) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + len(data[:4096]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    # Control bytes mark a line as noise, which says nothing about the others.
    data = b"\n".join(line for line in data.split(b"\n") if not _CONTROL.search(line))
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    if not (faults := text.count("\ufffd")):
        return "utf-8"
    # The names that the user typed are better evidence than any statistics.
    if foreign := [folded(name) for name in names if not name.isascii()]:
        for encoding in ("utf-8", *_CODE_PAGES):
            decoded = folded(data[: 2**16].decode(encoding, "replace"))
            if all(name in decoded for name in foreign):
                return encoding
    if len(re.findall(r"[^\0-\x7f]", text)) >= 2 * faults:
        return "utf-8"
    return _code_page(data)


def _code_page(data: bytes) -> str:
    # A few lone signs, as in °C or µg/m³, are too little for statistics.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x80-\xff]{1,2}[@-~]){3}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[@-\xff]*[\x80-\xff][@-\xff]*", data[: 2**16]))
    with suppress(IndexError):
        return from_bytes(words, cp_isolation=_CODE_PAGES)[0].encoding
    return "cp1252"
