"""How many of its own turns a receiver has missed, whoever talks most.

A round ends when a receiver reports again after another has reported in it, so one receiver alone
ends none. Each receiver's usual pause is learnt in rounds, and its silence is counted in such
pauses. All of it depends on the order of the readings alone.
"""

from dataclasses import astuple, dataclass
from statistics import median_high
from typing import Any, Self

# From one reading to the next, a usual pause shrinks or grows by at most these factors.
_SHRINKS, _GROWS = 0.9, 2.0


@dataclass
class _Pace:
    last: int  # the round of its latest reading
    pause: float | None = None  # unknown until its second
    owed: float = 0.0  # readings that it has missed, and may yet bring as a backlog


class Rounds:
    def __init__(self, now: int = 0) -> None:
        self._now, self._heard = now, list[str]()  # up to two of this round's receivers
        self._paces: dict[str, _Pace] = {}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        rounds = cls(plain["now"])
        rounds._heard = list(plain["heard"])
        rounds._paces = {name: _Pace(*pace) for name, pace in plain["paces"]}
        return rounds

    def plain(self) -> dict[str, Any]:
        paces = [[name, astuple(pace)] for name, pace in self._paces.items()]
        return {"now": self._now, "heard": self._heard, "paces": paces}

    def count(self, receiver: str) -> float:
        """Take in a reading. Return how many turns the receiver missed before it."""
        if (pace := self._paces.get(receiver)) is None:
            self._paces[receiver] = _Pace(self._now)
            self._heard = [*self._heard, receiver][:2]
            return 0.0
        if self._now - pace.last > _GROWS * (pace.pause or 1):  # a backlog has no such pause
            pace.owed = 0.0
        if pace.owed >= 1:  # a backlog tells nothing of how time passes
            pace.owed, pace.last = pace.owed - 1, self._now
            return 0.0
        if pace.last == self._now and len(self._heard) > 1:
            self._now, self._heard = self._now + 1, []
        if receiver not in self._heard:
            self._heard = [*self._heard, receiver][:2]
        pause, pace.last = max(1, self._now - pace.last), self._now
        usual = pace.pause or pause
        pace.pause = min(max(pause, _SHRINKS * usual), _GROWS * usual)
        pace.owed = max(0.0, pause / usual - _GROWS)
        return max(0.0, pause / usual - 1)

    def missed(self) -> dict[str, float]:
        """By receiver. One whose pause is unknown is taken to have that of the median receiver."""
        ages = {name: self._now - pace.last for name, pace in self._paces.items()}
        typical = median_high([own.pause or ages[name] for name, own in self._paces.items()] or [1])
        return {
            name: max(0.0, ages[name] / (pace.pause or max(1, typical)) - 1)
            for name, pace in self._paces.items()
        }

    def forget(self, receiver: str) -> None:
        del self._paces[receiver]
