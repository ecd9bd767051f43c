"""Whose each of a run of samples is."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from protocol.arrays import Array


class Turns(NamedTuple):
    sensors: list[str]  # each once
    counts: Array  # (sensors,) how many samples each has
    who: Array  # (samples,) an index into `sensors`
    ages: Array  # (samples,) how many of the same sensor's samples came later

    @classmethod
    def of(cls, senders: Sequence[str]) -> Self:
        position = dict(zip(dict.fromkeys(senders), count()))
        who = np.fromiter(map(position.__getitem__, senders), np.intp, len(senders))
        counts, ages = np.bincount(who), np.empty_like(who)
        order = np.argsort(who, kind="stable")
        ages[order] = np.repeat(counts.cumsum() - 1, counts) - np.arange(len(who))
        return cls(list(position), counts, who, ages)
