"""The columns and the taps of an estimate that has no recipe, as its names tell them."""

import re
from collections.abc import Sequence

from fusion_sources.terms.recipe import Recipe


def tap_names(names: Sequence[str], taps: int) -> tuple[str, ...]:
    """`names` ends with the target's, whose own taps start a step back."""
    recipe = Recipe(columns=tuple(names[:-1]), target=names[-1], taps=taps)
    return tuple(feature.name for feature in recipe.features())


def untapped(names: Sequence[str]) -> tuple[list[str], int, str | None]:
    """Undo `tap_names`: the columns, the taps, and the target if it is among the columns."""
    found = [re.fullmatch(r"(.*)\[n(?:-\d+)?\]", name) for name in names]
    columns = list(dict.fromkeys(match[1] for match in found if match))
    if columns and all(found):
        taps = len(names) // len(columns)
        target = next((name for name in columns if f"{name}[n]" not in names), None)
        if tap_names([*columns, target or ""], taps) == tuple(names):
            return columns, taps, target
    return list(names), 1, None
