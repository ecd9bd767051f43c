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
    """Keeps the nonzeros of the last `length` estimates that it was given."""

    def __init__(self, length: int) -> None:
        self._past: deque[tuple[Array, Array, Array]] = deque(maxlen=length)

    def add(self, coef: Array, effect: Array | None = None) -> None:
        """A coefficient's size is its `effect` on y, or without that its magnitude."""
        support = np.flatnonzero(coef)
        values = np.abs(coef[support]) if np.iscomplexobj(coef) else coef[support]
        self._past.append((support, values, np.abs(values) if effect is None else effect[support]))

    def largest(self, count: int, *, effects: bool = False) -> list[Course]:
        """By their size now plus their mean size, so that one that fell to 0 stays a while.

        With `effects`, each value is the coefficient's size, with its sign.
        """
        if not self._past:
            return []
        indices, values, sizes = map(np.concatenate, zip(*self._past, strict=True))
        values, length = np.copysign(sizes, values) if effects else values, len(self._past)
        moments = np.repeat(np.arange(length), [len(support) for support, _, _ in self._past])
        totals = np.bincount(indices, sizes * (1 / length + (moments == length - 1)))
        courses = []
        for k in np.argsort(-totals, kind="stable")[: min(count, np.count_nonzero(totals))]:
            own = indices == k
            courses.append(Course(int(k), _rounded(np.bincount(moments[own], values[own], length))))
        return courses


def _rounded(values: Array) -> list[float]:
    decimals = _DIGITS - np.floor(np.log10(np.abs(values).max()))
    return list(np.round(values, min(int(decimals), 300)).tolist())
