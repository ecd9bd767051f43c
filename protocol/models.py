"""Models' names, and the patterns that choose among them. The unnamed model's name is ""."""

import re
from fnmatch import translate
from functools import lru_cache

LONGEST_NAME = 256


def check_name(name: str) -> str:
    if len(name) > LONGEST_NAME or not name.isprintable():
        raise ValueError(f"a model's name is at most {LONGEST_NAME} printable characters")
    return name


def matches(pattern: str, name: str) -> bool:
    r"""In a pattern, `*` stands for any characters, and `\*` for a star."""
    return _compiled(pattern).match(name) is not None


def exact(name: str) -> str:
    """The pattern that only this name matches."""
    return name.replace("*", r"\*")


def shown(name: str) -> str:
    """How a message speaks of a model."""
    return f"the model {name!r}" if name else "the unnamed model"


@lru_cache(maxsize=1024)
def _compiled(pattern: str) -> re.Pattern[str]:
    # What `translate` makes cannot backtrack without end, however many stars there are.
    plain = re.sub(r"\\(\*)|([\[?])", lambda found: f"[{found[1] or found[2]}]", pattern)
    return re.compile(translate(plain))
