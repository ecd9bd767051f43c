"""Making g from the last M values of each column."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fusion_sources.source import Batch
from protocol.arrays import Array

_BATCH_BYTES = 2**21


def tap_names(names: Sequence[str], taps: int) -> tuple[str, ...]:
    """`names` ends with the target's, whose own taps start a step back."""
    if taps == 1:
        return tuple(names[:-1])
    return tuple(
        f"{name}[n-{lag}]" if lag else f"{name}[n]"
        for name, delay in zip(names, _delays(names), strict=False)
        for lag in range(delay, delay + taps)
    )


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


def _delays(names: Sequence[str]) -> list[int]:
    return [int(name == names[-1]) for name in names[:-1]]


class DelayLine:
    """Every row takes its place in time, so one with a missing value shifts no lag."""

    def __init__(self, names: Sequence[str], taps: int) -> None:
        self._taps, self._delayed = taps, np.flatnonzero(_delays(names))
        self._past = np.full((taps - 1, len(names) - 1), np.nan)
        self._inputs: Array = self._past
        self._targets: Array = np.full(1, np.nan)

    def push(self, numbers: Array) -> Array:
        """Take the next rows, the target last. Return for which of them all taps are known."""
        inputs, before = numbers[:, :-1].copy(), self._targets[-1:]
        self._targets = numbers[:, -1]
        inputs[:, self._delayed] = np.concatenate([before, self._targets[:-1]])[:, np.newaxis]
        self._inputs = np.concatenate([self._past, inputs])
        self._past = self._inputs[len(numbers) :]
        gaps = np.concatenate([[0], np.isnan(self._inputs).any(axis=1).cumsum()])
        return np.asarray(gaps[self._taps :] == gaps[: len(numbers)])

    def batches(self, rows: Array) -> Iterator[tuple[Batch, Array]]:
        """The samples of these rows of the latest push, and which rows each batch holds."""
        windows = sliding_window_view(self._inputs, self._taps, axis=0)[:, :, ::-1]
        size = max(1, _BATCH_BYTES // windows[0].nbytes)
        for start in range(0, len(rows), size):
            part = rows[start : start + size]
            yield Batch(windows[part].reshape(len(part), -1), self._targets[part]), part
