"""The library's way to receive estimates."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import AsyncGenerator, Callable
from contextlib import closing
from typing import Any

import zmq

from protocol import endpoints
from protocol.broadcast.frames import ASK_OUTLOOK, ASK_RECIPE, ASK_SPARSE
from protocol.broadcast.outlooks import Assembly
from protocol.channel import Client
from protocol.codec import decode
from protocol.estimate import Estimate, read_estimate
from protocol.keys import Credentials
from protocol.limits import PING_EVERY, SILENCE
from protocol.messages import SEQUEL, AnyMessage, Broadcast, OutlookPart, RunRecipe, SparseBroadcast
from protocol.recipe import Recipe, read_recipe

log = logging.getLogger(__name__)

# A backlog is read without waiting, but other tasks get a turn this often, in seconds.
_TURN = 0.005
# A center that sends estimates for so many seconds, and no answer, is too old to know a request.
_ANSWER = 2 * PING_EVERY
_ANSWERS = {ASK_RECIPE: RunRecipe, ASK_OUTLOOK: OutlookPart}

_Steps = AsyncGenerator[Estimate | Client, None]


def subscribe(
    center: str = endpoints.DEFAULT_CENTER,
    *,
    publish: str | None = None,
    credentials: Credentials | None = None,
    sparse: bool = False,
    recipe: bool = False,
    outlook: bool = False,
) -> AsyncGenerator[Estimate, None]:
    """Yield a center's estimates in order, each once, starting from its latest.

    It waits for a center that is not there, and reconnects by itself. A subscriber that falls far
    behind skips estimates. If the center loses its state, a warning is logged and t starts again.
    A wait that times out or is cancelled loses nothing, and the next one goes on from there.

    Parameters
    ----------
    center : str
        The address that sensors use.
    publish : str, optional
        Where estimates go out, if not on the port after that of `center`.
    credentials : Credentials, optional
        For a center that uses keys.
    sparse : bool
        Have only the nonzeros sent, for a slow link. The `stderr` of a zero is then NaN.
    recipe : bool
        Give each estimate the run's recipe, which says how g is made, if there is one.
    outlook : bool
        Give each estimate its `covariance` and `outlook`, so that it predicts as the center's
        model would. These take longer to make, so a busy center's estimates come with gaps.

    Yields
    ------
    Estimate
        One for each instance.

    Examples
    --------
    Here `address` is that of a new center, such as "tcp://127.0.0.1:5555".

    >>> from contextlib import aclosing
    >>> from sensor_agent import Sensor
    >>> async def follow():
    ...     async with Sensor(address) as sensor:
    ...         await sensor.send({"wind": 3.5, "rain": 0}, 12.1)
    ...     async with aclosing(subscribe(address)) as estimates:
    ...         async for estimate in estimates:
    ...             return estimate.samples, estimate.names
    >>> asyncio.run(follow())
    (1, ['wind', 'rain'])
    """
    feed = _Feed(credentials, sparse, recipe, outlook)
    return _Subscription(lambda: feed.listen(publish or endpoints.publishing(center)))


class _Subscription(AsyncGenerator[Estimate, None]):
    """Does the waiting for `_Feed.listen`: a generator ends when a wait inside it is cancelled."""

    def __init__(self, listen: Callable[[], _Steps]) -> None:
        self._listen = listen
        self._loop: asyncio.AbstractEventLoop | None = None
        self._closed = self._waiting = False
        self._rested = 0.0

    async def asend(self, value: None) -> Estimate:
        if self._waiting:
            raise RuntimeError("another task is already waiting for this subscription")
        self._waiting = True
        try:
            if time.monotonic() - self._rested > _TURN:
                await asyncio.sleep(0)
                self._rested = time.monotonic()
            while not self._closed:
                if isinstance(found := await self._step(), Estimate):
                    return found
                await found.wait(PING_EVERY / 4)
                self._rested = time.monotonic()
            raise StopAsyncIteration
        finally:
            self._waiting = False

    async def athrow(self, kind: Any, value: Any = None, traceback: Any = None) -> Estimate:
        self._closed = True
        if self._loop is asyncio.get_running_loop():
            await self._steps.aclose()
        raise kind if value is None else value

    async def _step(self) -> Estimate | Client:
        if (loop := asyncio.get_running_loop()) is not self._loop:
            # A socket belongs to one loop, which closes the generator that holds it.
            self._loop, self._steps = loop, self._listen()
        return await anext(self._steps)


class _Feed:
    """What a subscriber has heard so far, over any number of connections."""

    def __init__(
        self, credentials: Credentials | None, sparse: bool, recipe: bool, outlook: bool
    ) -> None:
        self._credentials = credentials
        self._requests = [ASK_SPARSE] * sparse + [ASK_RECIPE] * recipe + [ASK_OUTLOOK] * outlook
        self._assembly = Assembly()
        self._recipe: Recipe | None = None
        self._state: str | None = None
        self._t = 0
        self._names: list[str] | None = None

    async def listen(self, endpoint: str) -> _Steps:
        """Yield each new estimate, and between them the channel to wait on. It never waits."""
        absent = False
        while True:
            with closing(self._connect(endpoint)) as channel:
                heard, inbox = time.monotonic(), _Inbox(self._requests)
                while True:
                    if (frame := channel.receive()) is not None:
                        inbox.put(decode(frame))
                        heard, absent = time.monotonic(), False
                    # What has arrived may be an answer, however long this caller was away.
                    if (message := inbox.take(drained=frame is None)) is not None:
                        if self._lacks_names(message):
                            break
                        yield self._take(message, OutlookPart in inbox.answers) or channel
                        heard = time.monotonic()
                        continue
                    channel.check_handshake(proven=self._state is not None)
                    if time.monotonic() - heard > SILENCE:
                        if not absent:
                            log.warning("no answer from %s: still trying", endpoint)
                        absent = True
                        break
                    yield channel

    def _connect(self, endpoint: str) -> Client:
        channel = Client(zmq.SUB, endpoint, self._credentials, subscribe=b"")
        for request in self._requests:
            # A center that does not know a request goes on sending dense frames.
            channel.socket.subscribe(request)
        return channel

    def _lacks_names(self, message: AnyMessage) -> bool:
        """Whether the one frame with the names was lost in a backlog. A new socket gets them."""
        if not isinstance(message, SparseBroadcast) or not message.named or message.names:
            return False
        return self._names is None or _state(message) != self._state

    def _take(self, message: AnyMessage, outlook_follows: bool) -> Estimate | None:
        if isinstance(message, OutlookPart):
            return self._assembly.add(message)
        if isinstance(message, RunRecipe):
            self._recipe = read_recipe(message.recipe)
        if not isinstance(message, Broadcast):
            return None
        if message.names or _state(message) != self._state:
            self._names = message.names and list(message.names)
        if (_state(message), message.t) == (self._state, self._t):
            return None
        if self._state not in (None, _state(message)) or message.t < self._t:
            log.warning("the center has lost its state: t starts again, after %d", self._t)
        self._state, self._t = _state(message), message.t
        estimate = read_estimate(message, self._names, self._recipe)
        if not outlook_follows:
            return estimate
        self._assembly.begin(estimate)
        return None


def _state(message: Broadcast) -> str:
    """A new run on the same state goes on counting t, and its first estimate may be a repeat."""
    return message.center.partition(SEQUEL)[0]


class _Inbox:
    """One connection's messages. Estimates that overtake the answer to a request wait here."""

    def __init__(self, requests: list[bytes]) -> None:
        self._messages: deque[AnyMessage] = deque()
        self._awaited = {_ANSWERS[request] for request in requests if request in _ANSWERS}
        self.answers: set[type[AnyMessage]] = set()
        self._held_until = math.inf

    def put(self, message: AnyMessage) -> None:
        if isinstance(message, RunRecipe):
            self._messages.appendleft(message)
        elif isinstance(message, OutlookPart):
            self._messages.append(message)
        elif isinstance(message, Broadcast):
            self._messages.append(message)
            self._held_until = min(self._held_until, time.monotonic() + _ANSWER)
        self.answers.add(type(message))
        if self._awaited <= self.answers:
            self._held_until = -math.inf

    def take(self, *, drained: bool) -> AnyMessage | None:
        if drained and time.monotonic() > self._held_until:
            self._held_until = -math.inf
        due = self._messages and self._held_until == -math.inf
        return self._messages.popleft() if due else None
