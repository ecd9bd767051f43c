"""The coefficients' recent past, for the page's chart of the largest ones."""

from collections import deque
from typing import NamedTuple

import numpy as np

from protocol.arrays import Array

# A chart has fewer pixels than this resolves, and short numbers keep the page's feed small.
_DIGITS = 4


class Course(NamedTuple):
    coefficient: int  # its index
    values: list[float]  # oldest first; magnitudes in a complex run


class Trail:
    """Keeps the last `length` estimates that it was given."""

    def __init__(self, length: int) -> None:
        self._past: deque[Array] = deque(maxlen=length)

    def add(self, coef: Array) -> None:
        self._past.append(np.abs(coef) if np.iscomplexobj(coef) else coef.copy())

    def largest(self, count: int, scale: Array | float = 1.0) -> list[Course]:
        """Those that are largest times `scale`, now or lately: one that fell to 0 stays a while."""
        if not self._past:
            return []
        lately = sum(map(np.abs, self._past)) / len(self._past)
        sizes = (np.abs(self._past[-1]) + lately) * scale
        chosen = [k for k in np.argsort(-sizes, kind="stable")[:count].tolist() if sizes[k] > 0]
        courses = np.array([coef[chosen] for coef in self._past]).T
        return [Course(k, _rounded(values)) for k, values in zip(chosen, courses, strict=True)]


def _rounded(values: Array) -> list[float]:
    decimals = _DIGITS - np.floor(np.log10(np.abs(values).max()))
    return list(np.round(values, min(int(decimals), 300)).tolist())
