"""A run's recipe: plain JSON data that says how a source's columns become g.

The service stores it, compares it, hands it out, and reads only `signal`. It travels as JSON text.
"""

import json
from collections.abc import Mapping
from typing import Any

from protocol.errors import ProtocolError, printable
from protocol.limits import MIB

Recipe = Mapping[str, Any]

_MOST_BYTES = MIB
_MOST_DEPTH = 16
# Under this key is what may differ among a run's sensors, such as the name of the column of time.
_LOCAL = "local"
# What a sensor may not know: cells need not show a unit, and a live clock is known only later.
_IF_KNOWN = ("units", "clock")
_UNSET = object()


def recipe_text(recipe: Recipe | None) -> str | None:
    """The text of a recipe. What is not plain JSON data raises ValueError."""
    if recipe is None:
        return None
    if not isinstance(recipe, Mapping):
        raise ValueError(f"a recipe is a JSON object, not {type(recipe).__name__}")
    _check_plain(dict(recipe), _MOST_DEPTH)
    try:
        text = json.dumps(dict(recipe), allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError) as error:
        raise ValueError(f"a recipe is plain JSON data: {error}") from None
    _check_size(text)
    return text


def read_recipe(text: str | None) -> dict[str, Any] | None:
    """The data in a recipe's text, which may be a stranger's."""
    if text is None:
        return None
    _check_size(text)
    try:
        recipe: dict[str, Any] = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"a recipe is JSON text: {error}") from None
    if recipe_text(recipe) is None:
        raise ValueError("a recipe is a JSON object, not null")
    return recipe


def says_signal(text: str | None) -> bool:
    """Whether a recipe says that g is a delay line of sound."""
    local = (read_recipe(text) or {}).get(_LOCAL)
    return isinstance(local, dict) and local.get("signal") is True


def check_same_recipe(own: str | None, runs: str | None) -> None:
    """Refuse a recipe that differs from the run's, by the first key in which it does."""
    if own is None or runs is None or own == runs:
        return
    ours: Any = json.loads(own) | {_LOCAL: None}
    theirs: Any = json.loads(runs) | {_LOCAL: None}
    for key in _IF_KNOWN:
        one, other = ours.get(key), theirs.get(key)
        if isinstance(one, dict) and isinstance(other, dict):
            ours[key], theirs[key] = other | one, one | other
        elif None in (one, other):
            ours[key] = theirs[key] = None
    if ours == theirs:
        return
    path = []
    while isinstance(ours, dict) and isinstance(theirs, dict):
        key = next(k for k in ours | theirs if ours.get(k, _UNSET) != theirs.get(k, _UNSET))
        path.append(key)
        ours, theirs = ours.get(key, _UNSET), theirs.get(key, _UNSET)
    raise ProtocolError(
        "recipe",
        f"the recipe differs from the run's in {printable('.'.join(path), 200)}: "
        f"it is {_shown(ours)} here, and {_shown(theirs)} in the run",
    )


def _check_size(text: str) -> None:
    if len(text) > _MOST_BYTES:
        raise ValueError(f"a recipe of {len(text)} bytes is past the limit of {_MOST_BYTES}")


def _check_plain(value: object, levels: int) -> None:
    if not isinstance(value, dict | list | tuple):
        return
    if not levels:
        raise ValueError(f"a recipe is nested more than {_MOST_DEPTH} deep")
    if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
        raise ValueError("a recipe's keys are strings")
    for inner in value.values() if isinstance(value, dict) else value:
        _check_plain(inner, levels - 1)


def _shown(value: object) -> str:
    return "not set" if value is _UNSET else printable(json.dumps(value, ensure_ascii=False), 200)
