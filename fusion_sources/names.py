"""Comparing the names of columns as people type them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence


def tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def folded(name: str) -> str:
    """What is left of a name once case, spacing and the form of its letters are set aside."""
    return tidy(unicodedata.normalize("NFKC", name).replace("\u200b", "")).casefold()


def is_position(name: str) -> bool:
    return bool(re.fullmatch(r"\s*-?[0-9]{1,9}\s*", name))


def position(name: str, width: int) -> int | None:
    """The index that a column's number stands for: from 1, or from -1 at the right."""
    if not is_position(name) or not 1 <= abs(int(name)) <= width:
        return None
    return int(name) - 1 if int(name) > 0 else width + int(name)


def numbered(width: int) -> list[str]:
    return [f"c{number}" for number in range(1, width + 1)]


def first_named(wanted: Iterable[str], names: Sequence[str], *, whole: bool) -> int | None:
    """Where the first of `wanted` stands among `names`, as a whole name or as a beginning."""
    keys = [folded(name) for name in names]
    for key in filter(None, map(folded, wanted)):
        if key in keys:
            return keys.index(key)
        if not whole and not is_position(key):
            for index, known in enumerate(keys):
                if known.startswith(key):
                    return index
    return None
