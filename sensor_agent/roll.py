"""The sensors that an agent has at the center, and what becomes of one that is refused."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from protocol.errors import ProtocolError
from protocol.models import shown
from sensor_agent.member import Member

log = logging.getLogger(__name__)

# Connecting takes three sockets, so only so many sensors do it at a time.
_AT_ONCE = 256
# The seconds after which a live sensor asks again for a place.
_RETRY = 2.0
_MOST_WARNINGS = 8


class Key(NamedTuple):
    model: str
    label: str  # "" for the samples that name no sensor


class Roll:
    """The refusal of a named model, or of one more live sensor, does not stop the others."""

    def __init__(self, *, many: bool, live: bool, resumable: bool) -> None:
        self._many, self._live, self._resumable = many, live, resumable
        self.members: dict[Key, Member] = {}
        self.refusal: ProtocolError | None = None  # the first
        self._refused: dict[Key, float] = {}  # until when
        self._connecting, self._clearing = asyncio.Semaphore(_AT_ONCE), asyncio.Lock()

    def expects(self, key: Key) -> bool:
        """Note that a sensor has samples. Say whether it should `join` for them."""
        if (member := self.members.get(key)) is None:
            return self._refused.get(key, 0.0) <= time.monotonic()
        member.active = time.monotonic()
        return not member.joined

    async def join(self, key: Key, make: Callable[[], Member]) -> None:
        if key not in self.members:
            self.members[key] = make()
        async with self._connecting:
            await self.attempt(key, self._join(key))

    async def attempt(self, key: Key, work: Awaitable[None]) -> None:
        """Do a member's work. If that is refused, it is a member no more."""
        try:
            await work
        except ProtocolError as refusal:
            await self._strike_off(key, refusal)

    async def count_pending(self) -> int:
        """How many samples are unacknowledged. It raises what has ended the whole run."""
        failures = [(key, own) for key, member in self.members.items() if (own := member.failure)]
        for key, failure in failures:
            if not isinstance(failure, ProtocolError):
                raise failure
            await self._strike_off(key, failure)
        return sum([member.pending for member in self.members.values()])

    async def _join(self, key: Key) -> None:
        member = self.members[key]
        try:
            await member.join()
        except ProtocolError as refusal:
            if refusal.code != "limit" or len(self.members) == 1:
                raise
            await self._make_room(key.model)
            await member.join()

    async def _make_room(self, model: str) -> None:
        """Sensors that have fallen silent give up their places."""
        async with self._clearing:
            silent = {k: own for k, own in self.members.items() if k.model == model and own.silent}
            await asyncio.gather(*(member.leave() for member in silent.values()))
            for key in () if self._resumable else silent:
                del self.members[key]

    async def _strike_off(self, key: Key, refusal: ProtocolError) -> None:
        if key not in self.members:
            return
        no_place = refusal.code == "limit" and self._live
        others = len(self.members) > 1 or (self._many and refusal.code == "failed")
        if not (others and (key.model or no_place)):
            raise refusal
        if key not in self._refused and len(self._refused) < _MOST_WARNINGS:
            who = f"the sensor {key.label!r}" if key.label else shown(key.model)
            log.warning("the rows of %s are left out, and the others go on: %s", who, refusal)
        # A model that has failed takes samples again once the center is restarted.
        retry = (no_place or (self._live and refusal.code == "failed")) and not self._resumable
        self._refused[key] = time.monotonic() + _RETRY if retry else math.inf
        self.refusal = self.refusal or refusal
        await self.members.pop(key).leave(ProtocolError)
