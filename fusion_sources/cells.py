"""What one cell of a table holds."""

import math
import re
from functools import lru_cache

# Workbooks and JSON store numbers as such. Everything else is text.
Cell = str | float

_MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "nd", "<na>", "nat", "null", "none", "nil"),
    *("missing", "\\n", "?", ".", "..", "...", "-", "--", "---", "—", "nan", "-nan", "+nan"),
    *("nan+nanj", "nan+nani", "(nan+nanj)", "(nan+0j)", "-nan(ind)", "1.#qnan", "-1.#ind"),
    *("#n/a", "#na", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"),
}
# Not NFKC, which would read 10² as 102.
_PLAIN = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)} | {
    **dict.fromkeys(map(ord, "−–"), "-"),
    **dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), " "),
    ord("’"): "'",
}
_EXPONENT = r"(?:[eE][+-]?\d+|[dD][+-]\d+)?"
_REAL = {
    ".": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d?\d?(?:[, ']\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d?\d?(?:[. ']\d{{3}})+)(?:,\d+)?|,\d+){_EXPONENT}"),
}
_AS_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans(",dD", ".ee", ". '")}
_PART = r"[\d.,]+(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(
    rf"(?P<real>[+-]?{_PART}) ?(?P<sign>\+ ?-|[+-]) ?"
    rf"(?:(?P<before>{_PART})?\*?(?:[ijIJ]|im)|[ij]\*?(?P<after>{_PART}))"
    rf"|(?P<alone>[+-]?{_PART})[ij]"
)
_LONGEST = 400
_USUAL = re.compile(r"-?[0-9]{1,99}(?:\.[0-9]{1,99})?(?:[eE][+-]?[0-9]{1,3})?")
_STATES = {
    **dict.fromkeys(("true", "on", "yes", "wahr", "vrai", "verdadero"), 1.0),
    **dict.fromkeys(("false", "off", "no", "falsch", "faux", "falso"), 0.0),
}
_QUANTITY = re.compile(
    r"([-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s?([^\s\d.,:+-][^\s,:;=]{0,11}(?: [A-Z]{1,3})?)"
)
_UNIT_SIGNS = "%‰°℃℉*/€$£"


def parse(cell: Cell, mark: str) -> complex | None:
    """The number in a cell with this decimal mark: NaN if it is missing, None if it is text."""
    if not isinstance(cell, str):
        return cell
    text = (cell if cell.isascii() else cell.translate(_PLAIN)).strip()
    return _parse(text.strip("\0\"' "), mark) if len(text) <= _LONGEST else None


def either(cell: Cell) -> complex | None:
    """The number in a cell, with whichever decimal mark makes it one."""
    value = parse(cell, ".")
    return parse(cell, ",") if value is None else value


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str) and _USUAL.fullmatch(cell):
        return True
    value = either(cell)
    return value is not None and value == value


def state(cell: Cell) -> float | None:
    """1 for true or on, 0 for false or off. NO is also a gas, so only a column can tell."""
    return _STATES.get(cell.strip("\"' \t").lower()) if isinstance(cell, str) else None


def quantity(cell: Cell) -> tuple[str, str] | None:
    """The number and the unit of a cell such as `21.5 °C`."""
    found = isinstance(cell, str) and _QUANTITY.fullmatch(cell.strip("\"' \t"))
    if not found or not (found[2][0].isalpha() or found[2][0] in _UNIT_SIGNS):
        return None
    # A date such as 1/2/2024 is no number of /2/2024, nor is an hour one of PM.
    if re.match(r"[/*]\d|[AP]M$", found[2]) or not is_number(found[1]) or either(cell) is not None:
        return None
    return found[1], found[2]


def is_word(cell: Cell) -> bool:
    """Whether it starts with a letter, and is no value."""
    return (
        isinstance(cell, str)
        and cell.lstrip("\"' ")[:1].isalpha()
        and either(cell) is None
        and state(cell) is None
    )


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_comment(first: Cell) -> bool:
    """Whether a row that starts with this cell is a comment. #N/A starts none."""
    return (
        isinstance(first, str)
        and first.lstrip().startswith(("#", "//"))
        and first.strip().lower() not in _MISSING
    )


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


@lru_cache(maxsize=1024)
def _parse(text: str, mark: str) -> complex | None:
    if (value := _real(text, mark)) is not None:
        return value
    if text.lower() in _MISSING:
        return math.nan
    if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return math.inf
    inner = text[1:-1].strip() if text[0] + text[-1] == "()" else text
    if found := _COMPLEX.fullmatch(inner):
        real = _real(found["real"] or "0", mark)
        imaginary = _real(found["before"] or found["after"] or found["alone"] or "1", mark)
        if real is None or imaginary is None:
            return None
        return complex(real, -imaginary if "-" in (found["sign"] or "") else imaginary)
    # Accounts write a negative number as (2.5) or 2.5-.
    unsigned = inner if inner != text else text.removesuffix("-")
    value = _real(unsigned, mark) if unsigned[:1].isdigit() else None
    return None if value is None else -value


def _real(text: str, mark: str) -> float | None:
    return float(text.translate(_AS_PYTHON[mark])) if _REAL[mark].fullmatch(text) else None
