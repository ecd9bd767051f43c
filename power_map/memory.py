"""What a map remembers of the readings: a mean for each receiver, at each spot where it was.

Time is counted in rounds, and a new round begins when a receiver reports for a second time. So
the memory depends on the order of the readings alone, and not on how they came in batches.
"""

import math
from dataclasses import astuple, dataclass
from typing import Any, Literal, Self

from power_map.locating import Spot

Forgetting = float | Literal["auto"]

# With "auto", the means are kept under each of these factors, and those are used which have
# predicted the latest readings best. The errors fade by a factor each round, and each is capped.
_FACTORS, _ERROR_MEMORY, _LARGEST_ERROR = (1.0, 0.95, 0.8, 0.5, 0.2), 0.7, 20.0
_SPOTS_A_RECEIVER, _MOST_SPOTS = 32, 1024
# A spot whose weight has faded below this counts no more.
_FADED = 0.05


@dataclass
class _Means:
    anchor: list[float]  # where the first reading was taken, in metres
    place: list[float]  # where they were taken on average
    readings: int
    round: int  # of the last reading
    powers: list[float]  # for each factor
    weights: list[float]


class Memory:
    def __init__(self, forgetting: Forgetting, spot: float) -> None:
        """`spot` is how many metres a receiver may move and still be at the same one."""
        self._factors, self._spot = _factors(forgetting), spot
        self._errors = [0.0] * len(self._factors)
        self._round = self._count = 0
        # The receivers, and each one's spots, are in the order of their last readings.
        self._receivers: dict[str, list[_Means]] = {}

    @classmethod
    def from_plain(cls, plain: dict[str, Any], forgetting: Forgetting, spot: float) -> Self:
        memory = cls(forgetting, spot)
        memory._errors, memory._round = list(plain["errors"]), plain["round"]
        memory._receivers = {name: [_Means(*s) for s in spots] for name, spots in plain["spots"]}
        memory._count = sum(map(len, memory._receivers.values()))
        return memory

    def plain(self) -> dict[str, Any]:
        """The state, for JSON."""
        spots = [[name, list(map(astuple, own))] for name, own in self._receivers.items()]
        return {"errors": self._errors, "round": self._round, "spots": spots}

    def add(self, receiver: str, point: list[float], power: float, weight: float) -> None:
        own = self._receivers.pop(receiver, [])
        if own and own[-1].round == self._round:
            self._round += 1
            self._errors = [_ERROR_MEMORY * error for error in self._errors]
        near = (i for i in reversed(range(len(own))) if self._is_at(own[i], point))
        if (index := next(near, None)) is None:
            size = len(self._factors)
            means = _Means(point, point, 1, self._round, [power] * size, [weight] * size)
            self._count += 1
        else:
            self._average(means := own.pop(index), point, power, weight)
        self._receivers[receiver] = [*own, means]
        if len(own) == _SPOTS_A_RECEIVER:
            self._drop_oldest(receiver)
        if self._count > _MOST_SPOTS:
            self._drop_oldest(next(iter(self._receivers)))

    def spots(self) -> list[Spot]:
        """By the receivers' names. What was read in this round or the last has its full weight."""
        best, spots = self._best(), []
        for name in sorted(self._receivers):
            for means in self._receivers[name]:
                weight = self._factors[best] ** max(0, self._round - means.round - 1)
                if weight >= _FADED:
                    east, north = means.place
                    spots.append(Spot(name, east, north, means.powers[best], weight))
        return spots

    def change(self, forgetting: Forgetting) -> None:
        """Go on from the present means."""
        best, self._factors = self._best(), _factors(forgetting)
        size = len(self._factors)
        self._errors = [0.0] * size
        for own in self._receivers.values():
            for means in own:
                means.powers, means.weights = [means.powers[best]] * size, [1.0] * size

    def _best(self) -> int:
        return self._errors.index(min(self._errors))

    def _is_at(self, means: _Means, point: list[float]) -> bool:
        return math.dist(means.anchor, point) <= self._spot

    def _average(self, means: _Means, point: list[float], power: float, weight: float) -> None:
        age, means.round = self._round - means.round, self._round
        means.readings += 1
        means.place = [
            a + (b - a) / means.readings for a, b in zip(means.place, point, strict=True)
        ]
        for index, factor in enumerate(self._factors):
            error = power - means.powers[index]
            self._errors[index] += min(abs(error), _LARGEST_ERROR)
            means.weights[index] = factor**age * means.weights[index] + weight
            means.powers[index] += error * weight / means.weights[index]

    def _drop_oldest(self, receiver: str) -> None:
        self._count -= 1
        del self._receivers[receiver][0]
        if not self._receivers[receiver]:
            del self._receivers[receiver]


def _factors(forgetting: Forgetting) -> tuple[float, ...]:
    if forgetting == "auto":
        return _FACTORS
    if isinstance(forgetting, str) or not 0 < forgetting <= 1:
        raise ValueError(f"forgetting must be above 0 and at most 1, or 'auto', not {forgetting!r}")
    return (float(forgetting),)
