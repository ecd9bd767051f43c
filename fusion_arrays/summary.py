"""An estimate on one line, for a repr."""

from collections.abc import Sequence

import numpy as np

from fusion_arrays.reading import Array

_MOST = 8


def summary(
    coef: Array, intercept: complex, names: Sequence[str] | None, effect: Array | None = None
) -> str:
    """Name the nonzeros, those with the largest `effect` first: by default, their size."""
    support = np.flatnonzero(coef)
    size = np.abs(coef if effect is None else effect)[support]
    shown = support[np.argsort(-size, kind="stable")[:_MOST]]
    terms = [f"{_quoted(names[i]) if names else f'x{i}'}={coef[i]:.4g}" for i in shown]
    if len(support) > _MOST:
        terms.append("…")
    text = f"{len(support)} of {len(coef)} nonzero"
    if terms:
        text += f": {', '.join(terms)}"
    return f"{text}; intercept={intercept:.4g}" if intercept else text


def _quoted(name: str) -> str:
    return name if name.isidentifier() else repr(name)
