"""What a map remembers of the readings: a mean for each receiver, at each spot where it was.

A receiver's readings fade with its own turns: those in which it reports, and those that it misses.
So the memory depends on the order of the readings alone, and not on how they came in batches.
"""

import math
from dataclasses import astuple, dataclass, field
from typing import Any, Literal, Self

from power_map.locating import Spot
from power_map.rounds import Rounds

Forgetting = float | Literal["auto"]

# With "auto", the means are kept under each of these factors, and those are used which have
# predicted the latest readings best. The errors fade by a factor each turn, and each is capped.
_FACTORS, _ERROR_MEMORY, _LARGEST_ERROR = (1.0, 0.95, 0.8, 0.5, 0.2), 0.7, 20.0
# Without forgetting, means under this factor are kept too. A receiver hears a change if they have
# half the error of the others, and less by this many dB.
_SHORT, _CHANGE = 0.5, 4.0
_SPOTS_A_RECEIVER, _MOST_SPOTS = 32, 1024
# A spot whose weight has faded below this counts no more.
_FADED = 0.05
# Doubtful readings are believed from this many in a row on, or while there are no others.
_BELIEVED = 5


@dataclass
class _Means:
    anchor: list[float]  # where the first reading was taken, in metres
    place: list[float]  # where they were taken on average
    readings: int
    turn: float  # of the last reading
    powers: list[float]  # for each factor
    weights: list[float]

    def spot(self, receiver: str, factor: int, weight: float = 1.0) -> Spot:
        return Spot(receiver, self.place[0], self.place[1], self.powers[factor], weight)


@dataclass
class _Receiver:
    errors: list[float]  # for each factor
    turn: float = 0.0
    spots: list[_Means] = field(default_factory=list)  # in the order of their last readings
    doubted: _Means | None = None  # of its latest readings, if they may be a code for no reading

    def believed(self) -> list[_Means]:
        if self.doubted and (self.doubted.readings >= _BELIEVED or not self.spots):
            return [self.doubted]
        return self.spots


class Memory:
    def __init__(self, forgetting: Forgetting, spot: float) -> None:
        """`spot` is how many metres a receiver may move and still be at the same one."""
        self._forgetting, self._factors, self._spot = forgetting, _factors(forgetting), spot
        self._rounds, self._count = Rounds(), 0
        self._receivers: dict[str, _Receiver] = {}  # in the order of their last readings

    @classmethod
    def from_plain(cls, plain: dict[str, Any], forgetting: Forgetting, spot: float) -> Self:
        memory = cls(forgetting, spot)
        if "round" in plain:
            plain = _from_version_3(plain, len(memory._factors))
        memory._rounds = Rounds.from_plain(plain["rounds"])
        for name, (errors, turn, spots, doubted) in plain["receivers"]:
            means = [_Means(*own) for own in spots]
            memory._receivers[name] = _Receiver(errors, turn, means, doubted and _Means(*doubted))
            memory._count += len(spots)
        return memory

    def plain(self) -> dict[str, Any]:
        """The state, for JSON."""
        receivers = [[name, astuple(own)] for name, own in self._receivers.items()]
        return {"rounds": self._rounds.plain(), "receivers": receivers}

    def add(self, name: str, point: list[float], power: float, weight: float, doubt: bool) -> int:
        """Take in a reading, which is in `doubt` if it may be a code for no reading.

        Return how many it sets aside: doubtful readings are dropped at the next sound one.
        """
        own = self._receivers.pop(name, None) or _Receiver([0.0] * len(self._factors))
        self._receivers[name], dropped = own, 0
        turns = 1 + self._rounds.count(name)
        own.turn, own.errors = own.turn + turns, [e * _ERROR_MEMORY**turns for e in own.errors]
        if doubt:
            own.doubted = self._averaged(own, own.doubted, point, power, weight)
        else:
            dropped, own.doubted = own.doubted.readings if own.doubted else 0, None
            near = [i for i, s in enumerate(own.spots) if math.dist(s.anchor, point) <= self._spot]
            means = own.spots.pop(near[-1]) if near else None
            own.spots.append(self._averaged(own, means, point, power, weight))
            self._count += not near
        if len(own.spots) > _SPOTS_A_RECEIVER:
            self._drop_oldest(name)
        while max(self._count, len(self._receivers)) > _MOST_SPOTS:
            self._drop_oldest(next(iter(self._receivers)))
        return dropped

    def spots(self) -> list[Spot]:
        """By the receivers' names. What was read in the latest two turns has its full weight."""
        missed, spots = self._rounds.missed(), []
        best = self._best(missed)
        for name, own in sorted(self._receivers.items()):
            for means in (believed := own.believed()):
                age = max(0, believed[-1].turn - means.turn - 1) + missed[name]
                if (weight := self._factors[best] ** age) >= _FADED:
                    spots.append(means.spot(name, best, weight))
        return spots

    def last_spots(self) -> list[Spot]:
        """Each receiver's latest, even if it has faded."""
        best = self._best(self._rounds.missed())
        return [own.believed()[-1].spot(name, best) for name, own in self._receivers.items()]

    def lags(self) -> bool:
        """Whether it does not forget, though more than one receiver hears a change."""
        if self._forgetting != 1:
            return False
        errors = [own.errors for own in self._receivers.values()]
        least = _CHANGE / (1 - _ERROR_MEMORY)
        changed = sum(long - short > max(least, short) for long, short in errors)
        return changed >= max(1, min(2, len(errors)))

    def change(self, forgetting: Forgetting) -> None:
        """Go on from the present means."""
        best = self._best(self._rounds.missed())
        self._forgetting, self._factors = forgetting, _factors(forgetting)
        size = len(self._factors)
        for own in self._receivers.values():
            own.errors = [0.0] * size
            for means in filter(None, [*own.spots, own.doubted]):
                means.powers, means.weights = [means.powers[best]] * size, [1.0] * size

    def _best(self, missed: dict[str, float]) -> int:
        """Each receiver has one voice in the choice, however often it reports."""
        if self._forgetting != "auto":
            return 0
        voices = [(own.errors, _ERROR_MEMORY ** missed[n]) for n, own in self._receivers.items()]
        return min(range(len(_FACTORS)), key=lambda at: sum(e[at] * share for e, share in voices))

    def _averaged(
        self, own: _Receiver, means: _Means | None, point: list[float], power: float, weight: float
    ) -> _Means:
        if means is None:
            size = len(self._factors)
            return _Means(point, point, 1, own.turn, [power] * size, [weight] * size)
        age, means.turn = own.turn - means.turn, own.turn
        means.readings += 1
        means.place = [
            a + (b - a) / means.readings for a, b in zip(means.place, point, strict=True)
        ]
        for index, factor in enumerate(self._factors):
            error = power - means.powers[index]
            own.errors[index] += min(abs(error), _LARGEST_ERROR)
            means.weights[index] = factor**age * means.weights[index] + weight
            means.powers[index] += error * weight / means.weights[index]
        return means

    def _drop_oldest(self, name: str) -> None:
        spots = self._receivers[name].spots
        self._count -= bool(spots)
        del spots[:1]
        if not spots:
            del self._receivers[name]
            self._rounds.forget(name)


def _factors(forgetting: Forgetting) -> tuple[float, ...]:
    if forgetting == "auto":
        return _FACTORS
    if isinstance(forgetting, str) or not 0 < forgetting <= 1:
        raise ValueError(f"forgetting must be above 0 and at most 1, or 'auto', not {forgetting!r}")
    return (1.0, _SHORT) if forgetting == 1 else (float(forgetting),)


def _from_version_3(plain: dict[str, Any], factors: int) -> dict[str, Any]:
    """There every receiver had a turn in each round, and the errors were summed over them all."""
    repeats, receivers, paces = factors // len(plain["errors"]), [], []
    errors = [error / max(1, len(plain["spots"])) for error in plain["errors"]] * repeats
    for name, stored in plain["spots"]:
        # A short memory that was not kept starts from the long one's mean.
        spots = [
            [*own, powers * repeats, [*weights, 1.0][:factors]] for *own, powers, weights in stored
        ]
        last = spots[-1][3]
        receivers.append([name, [errors, last, spots, None]])
        paces.append([name, [last, 1.0]])
    heard = [name for name, (last, _) in paces if last == plain["round"]][:2]
    return {
        "rounds": {"now": plain["round"], "heard": heard, "paces": paces},
        "receivers": receivers,
    }
