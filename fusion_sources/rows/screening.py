"""Values that are no measurements: those that the user named, and those that stand in for none."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.reading import Reading
from fusion_sources.tally import Tally, listed
from protocol.arrays import Array
from protocol.limits import LARGEST_VALUE

log = logging.getLogger(__name__)

MISSING = "with a missing value"
# SCPI's overload and not-a-number, netCDF's fill value, and the largest float of 32 bits.
_OVERLOADS = np.array([9.9e37, 9.91e37, 9.96921e36, 3.4028235e38])
_NINES = np.array(
    [
        sign * float("9" * digits + decimals)
        for sign, fewest in ((-1, 3), (1, 4))
        for digits in range(fewest, 9)
        for decimals in ("", ".9", ".99", ".999")
    ]
)
_CUSTOMARY = re.compile(r"-?9{2,}(?:\.9+)?|-?3276[78]|-?327\.6[78]|65535|6553\.5|-127|-?2147483647")
_EXTREMES = 4
_FEWEST_VALUES, _FEWEST_LIVE_VALUES = 12, 30


class Screen:
    """Turns what cannot be used into NaN, and warns of values that look like stand-ins."""

    def __init__(
        self, names: Sequence[str], reading: Reading, tally: Tally, *, watchful: bool = True
    ) -> None:
        """A recording has no stand-ins, and its peaks are far from the rest: be not `watchful`."""
        self._names, self._missing, self._tally = names, reading.missing_numbers, tally
        self._watchful = watchful
        self._measured = np.array([name not in reading.indicators for name in names], bool)
        # The target is the last column.
        self._ranged = (np.arange(len(names)) == len(names) - 1) | (not reading.coordinates)
        self._seen = np.zeros(len(names), int)
        self._peak = np.zeros(len(names))  # the largest magnitude that is no row of nines
        # The highest and, negated, the lowest different values of each column, and their counts.
        self._ends = np.full((2, _EXTREMES, len(names)), -np.inf)
        self._counts = np.zeros(self._ends.shape, int)
        self._told: set[float] = set()

    def faults(self, numbers: Array) -> list[tuple[str, Array]]:
        """Blank `numbers` in place. Return each reason, with the cells that it holds for."""
        missing = np.isnan(numbers) | (np.isin(numbers, self._missing) & self._measured)
        huge = (np.abs(numbers.real) > LARGEST_VALUE) | (np.abs(numbers.imag) > LARGEST_VALUE)
        numbers[missing | huge] = np.nan
        faults = [
            (MISSING, missing),
            (f"with a value that is infinite or beyond {LARGEST_VALUE:g}", huge),
        ]
        if self._watchful and numbers.dtype.kind == "f" and len(numbers):
            if (certain := self._certain(numbers)).any():
                for value in np.unique(numbers[certain]).tolist():
                    columns = np.flatnonzero((certain & (numbers == value)).any(axis=0)).tolist()
                    self._warn(
                        value, columns, "is a stand-in for no reading, and is left out. To say so"
                    )
                numbers[certain] = np.nan
                faults.append(("with a stand-in for no reading", certain))
            self._watch(numbers)
        return faults

    def _certain(self, numbers: Array) -> Array:
        """An overload code, or a row of nines where no other value comes near it."""
        size = np.abs(numbers)
        certain = size >= 999
        if not certain.any():
            self._peak = np.fmax(self._peak, np.fmax.reduce(size))
            return certain
        codes = np.zeros(numbers.shape, bool)
        vast = size > 1e36
        codes[vast] = np.isclose(size[vast][:, np.newaxis], _OVERLOADS, 1e-5).any(axis=1)
        nines = certain & np.isin(numbers, _NINES)
        self._peak = np.fmax(self._peak, np.fmax.reduce(np.where(nines | codes, 0, size)))
        # With nothing to compare it with, 9999 may be a count. -9999 is hardly one.
        return codes | (nines & (size > 3 * self._peak) & ((numbers < 0) | (self._peak > 0)))

    def _watch(self, numbers: Array) -> None:
        before, self._seen = self._seen, self._seen + (numbers == numbers).sum(axis=0)
        fewest = _FEWEST_LIVE_VALUES if self._tally.live else _FEWEST_VALUES
        changed = (before < fewest) & (self._seen >= fewest)
        for ends, counts, values in zip(self._ends, self._counts, (numbers, -numbers), strict=True):
            outer = values >= ends[-1]
            changed |= outer.any(axis=0)
            if len(values := values[outer.any(axis=1)]):
                _merge(ends, counts, values)
        ready = changed & (self._seen >= fewest) & np.isfinite(self._ends).all(axis=(0, 1))
        far: dict[float, list[int]] = defaultdict(list)
        for column in np.flatnonzero(ready & self._ranged & _has_gap(self._ends)).tolist():
            for value in _far(
                self._ends[:, :, column].tolist(), self._counts[:, :, column].tolist()
            ):
                far[value].append(column)
        for value, columns in far.items():
            self._warn(value, columns, "stands far from all other values. If it means no reading")

    def _warn(self, value: float, columns: list[int], what: str) -> None:
        if value not in self._told and len(self._told) < 10:
            self._told.add(value)
            names = listed([*dict.fromkeys(filter(None, (self._names[i] for i in columns)))], 8)
            shown = repr(value).removesuffix(".0")
            log.warning(
                f"%s: %s in %s %s, give {flag('missing')} %s",
                self._tally.label,
                shown,
                names,
                what,
                shown,
            )


def _merge(ends: Array, counts: Array, values: Array) -> None:
    """Keep in `ends` the highest different values of each column, among its own and these."""
    pool = np.vstack([ends, np.nan_to_num(values, nan=-np.inf)])
    weights = np.vstack([counts, np.ones(values.shape, int)])
    for rank in range(_EXTREMES):
        ends[rank] = pool.max(axis=0)
        found = pool == ends[rank]
        counts[rank], pool[found] = (weights * found).sum(axis=0), -np.inf


def _has_gap(ends: Array) -> Array:
    """For all columns at once, whether `_far` may find anything."""
    with np.errstate(invalid="ignore"):
        gaps, spreads = ends[:, :-1] - ends[:, 1:], ends[:, 1:] + ends[::-1, 1:2]
    return np.asarray((gaps > spreads).any(axis=(0, 1)))


def _far(ends: list[list[float]], counts: list[list[int]]) -> list[float]:
    """The values at either end that a gap parts from the rest, wider than the rest is."""
    far = []
    for side, sign in enumerate((1, -1)):
        own, other = ends[side], ends[1 - side]
        for rank in range(_EXTREMES - 1):
            value, gap = sign * own[rank], own[rank] - own[rank + 1]
            # The other end may have a stand-in too.
            spread = own[rank + 1] + other[1]
            usual = counts[side][rank] > 2 or _CUSTOMARY.fullmatch(f"{value:.10g}")
            # 0 is what a machine gives when it is off.
            if value and spread > 0 and gap > (1 if usual else 5) * spread:
                far += [sign * end for end in own[: rank + 1] if end]
    return list(dict.fromkeys(far))
