"""The socket and the task behind one sensor, or behind all the sensors of named models."""

import asyncio
import logging
import math
import time
from collections.abc import Iterator
from itertools import count
from typing import ClassVar

import zmq

from protocol.bundles import bundled
from protocol.choice import connect
from protocol.codec import decode, encode
from protocol.errors import ProtocolError, too_old_for_models
from protocol.keys import Credentials
from protocol.limits import PING_EVERY
from protocol.messages import AnyMessage, Bundle, Error
from sensor_agent.sender import Sender, StateLostError

log = logging.getLogger(__name__)

TICK = PING_EVERY / 4
# Samples this close together share a message; a lone one leaves at once.
_GATHER = 0.002
# So many lanes wait for a welcome at one time. Ten thousand would repeat their hellos, and give up
# on them, faster than a center can answer.
_GREETING = 1024


class Lane:
    """One sensor's part of a connection. To the center, a new number is a new connection."""

    def __init__(self, sender: Sender) -> None:
        self.sender, self.number = sender, 0
        self.progress = asyncio.Event()
        self.failure: Exception | None = None


class Trunk:
    """Runs its lanes' senders over a connection that it remakes when needed."""

    _shared: ClassVar[dict[object, "Trunk"]] = {}

    @classmethod
    def shared(cls, endpoint: str, credentials: Credentials | None) -> "Trunk":
        """This event loop's trunk to a center. Its messages are bundles."""
        key = asyncio.get_running_loop(), endpoint, credentials
        cls._shared = {other: trunk for other, trunk in cls._shared.copy().items() if trunk._lanes}
        if (trunk := cls._shared.get(key)) is None:
            trunk = cls._shared[key] = cls(endpoint, credentials, bundling=True)
        return trunk

    def __init__(
        self, endpoint: str, credentials: Credentials | None, *, bundling: bool = False
    ) -> None:
        self._endpoint, self._credentials, self._bundling = endpoint, credentials, bundling
        self._lanes: dict[int, Lane] = {}  # those that have not ended
        self._users, self._numbers = 0, count()
        self._due: dict[Lane, None] = {}  # those with something new to say
        self._held_back: dict[Lane, None] = {}  # those that have yet to say hello
        self._greeting: set[Lane] = set()
        self._next_ping = self._exchanged = 0.0
        self.served = self._heard = time.monotonic()
        self._absent = self._proven = self._parting = False
        self._connect()
        self._task = asyncio.create_task(self._run())
        self._task.add_done_callback(self._end)

    def add(self, lane: Lane) -> None:
        self._users += 1
        self._enter(lane)

    def wake(self, lane: Lane) -> None:
        self._due[lane] = None
        self._channel.wake()

    async def nudge(self, lane: Lane) -> None:
        """Send what is new. Now and then this yields, for a caller that never does."""
        if time.monotonic() - self._exchanged <= _GATHER:
            self.wake(lane)
            return
        if self._channel.readable():
            # What has arrived goes first, and only the task may act on it.
            self.wake(lane)
        else:
            self._due[lane] = None
            self._send_due(time.monotonic())
        await asyncio.sleep(0)

    async def remove(self, lane: Lane, *, goodbye: bool) -> None:
        """With `goodbye`, make one last try to tell the center. The last lane ends the trunk."""
        self._retire(lane, lane.failure or RuntimeError("the sensor is closed"))
        if goodbye and not lane.sender.finished:
            self._parting = True
            self._send([(lane.number, encode(lane.sender.give_up()))])
        self._users -= 1
        if not self._users:
            self._task.cancel()
            self._channel.close(0.5 if self._parting else 0)
            await asyncio.gather(self._task, return_exceptions=True)

    async def _run(self) -> None:
        while True:
            now = self.served = time.monotonic()
            while (frame := self._channel.receive()) is not None:
                self._take(decode(frame), now)
            if now >= self._next_ping:
                self._gather_pings(now)
            self._send_due(now)
            pause = min(self._next_ping - now, 60.0)
            if not self._answered:
                self._channel.check_handshake(proven=self._proven)
                pause = min(pause, TICK)
            await self._channel.wait(pause)

    def _take(self, message: AnyMessage, now: float) -> None:
        if self._absent:
            log.info("connected to %s", self._endpoint)
        self._heard, self._answered, self._proven, self._absent = now, True, True, False
        if not self._bundling:
            for lane in list(self._lanes.values()):
                self._hand(lane, message, now)
        elif isinstance(message, Bundle):
            for number, frame in zip(message.lanes, message.frames, strict=True):
                if number in self._lanes:
                    self._hand(self._lanes[number], decode(frame), now)
        elif isinstance(message, Error):
            raise too_old_for_models()

    def _hand(self, lane: Lane, message: AnyMessage, now: float) -> None:
        self._due[lane] = None
        try:
            lane.sender.handle(message, now)
        except (ProtocolError, StateLostError) as error:
            self._retire(lane, error)
        if lane.sender.welcomed:
            self._greeting.discard(lane)

    def _gather_pings(self, now: float) -> None:
        soonest = math.inf
        for lane in self._lanes.values():
            if (due := lane.sender.next_ping()) <= now:
                self._due[lane] = None
            elif due < soonest:
                soonest = due
        self._next_ping = max(soonest, now + TICK * self._bundling)

    def _send_due(self, now: float) -> None:
        self._exchanged = now
        # One hello is enough to find out whether the center is there.
        while self._held_back and len(self._greeting) < (_GREETING if self._answered else 1):
            lane = next(iter(self._held_back))
            del self._held_back[lane]
            lane.sender.connect(now)
            self._greeting.add(lane)
            self._due[lane] = None
        due, self._due = self._due, {}
        self._send([(lane.number, frame) for lane in due for frame in self._outgoing(lane, now)])
        for lane in due:
            if lane.sender.stale and not (lane.failure or lane in self._held_back):
                self._start_over(lane, now)

    def _outgoing(self, lane: Lane, now: float) -> Iterator[bytes]:
        if lane.failure or lane in self._held_back:
            return
        try:
            yield from map(encode, lane.sender.outgoing(now))
        except ProtocolError as error:
            self._retire(lane, error)
        if lane.sender.finished:
            self._retire(lane, RuntimeError("the sensor is closed"))
        self._next_ping = min(self._next_ping, max(lane.sender.next_ping(), now + TICK))
        lane.progress.set()

    def _send(self, frames: list[tuple[int, bytes]]) -> None:
        for frame in bundled(frames) if self._bundling else (frame for _, frame in frames):
            self._channel.send(frame)

    def _start_over(self, lane: Lane, now: float) -> None:
        silent, lanes = now - self._heard > lane.sender.ping_every, [lane]
        if silent and not self._absent:
            self._absent = True
            log.warning("no answer from %s: still trying, and no sample is lost", self._endpoint)
        if silent or not self._bundling:
            # The task may be waiting on it.
            self._channel.wake()
            self._channel.close()
            self._connect()
            lanes = list(self._lanes.values())
        for each in lanes:
            del self._lanes[each.number]
            each.sender.connect(now)
            self._enter(each)

    def _connect(self) -> None:
        # Flow control bounds what is queued, so ZeroMQ need not.
        self._channel = connect(zmq.DEALER, self._endpoint, self._credentials, sndhwm=0)
        self._answered = False

    def _enter(self, lane: Lane) -> None:
        lane.number = next(self._numbers)
        self._lanes[lane.number], self._held_back[lane] = lane, None
        self._greeting.discard(lane)
        self._channel.wake()

    def _retire(self, lane: Lane, failure: Exception) -> None:
        self._lanes.pop(lane.number, None)
        self._held_back.pop(lane, None)
        if lane in self._greeting:
            self._greeting.remove(lane)
            self._channel.wake()
        lane.failure = failure
        lane.progress.set()

    def _end(self, task: asyncio.Task[None]) -> None:
        error = None if task.cancelled() else task.exception()
        for lane in list(self._lanes.values()):
            failure = (
                error if isinstance(error, Exception) else RuntimeError("the sensor is closed")
            )
            self._retire(lane, failure)
