"""The library's way to receive estimates."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncGenerator, Callable
from contextlib import closing
from typing import Any

import zmq

from protocol import endpoints
from protocol.broadcast.outlooks import Assembly
from protocol.choice import Link, connect
from protocol.estimate import Estimate, read_estimate
from protocol.keys import Credentials
from protocol.limits import PING_EVERY, SILENCE
from protocol.messages import SEQUEL, Broadcast, OutlookPart, RunRecipe, SparseBroadcast
from protocol.models import shown
from protocol.recipe import Recipe, read_recipe
from sensor_agent.inbox import FeedInbox, News, PlainInbox, Wishes

log = logging.getLogger(__name__)

# A backlog is read without waiting, but other tasks get a turn this often, in seconds.
_TURN = 0.005

_Steps = AsyncGenerator[Estimate | Link, None]


def subscribe(
    center: str = endpoints.DEFAULT_CENTER,
    *,
    publish: str | None = None,
    credentials: Credentials | None = None,
    sparse: bool = False,
    recipe: bool = False,
    outlook: bool = False,
    model: str | None = None,
    latest: bool = False,
) -> AsyncGenerator[Estimate, None]:
    """Yield a center's estimates in order, each once, starting from its latest.

    It waits for a center that is not there, and reconnects by itself. A subscriber that falls far
    behind skips estimates. If the center loses its state, a warning is logged and t starts again.
    A wait that times out or is cancelled loses nothing, and the next one goes on from there.

    Parameters
    ----------
    center : str
        The address that sensors use. With a standby, both, separated by a comma.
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
    model : str, optional
        The name of a model, in which `*` matches any characters. Each model that matches starts
        from its latest, and `Estimate.model` tells them apart. By default the unnamed model.
    latest : bool
        Skip every estimate that a newer one of its model has overtaken. That costs far less.

    Yields
    ------
    Estimate
        One for each instance.

    Raises
    ------
    ProtocolError
        If the key has no right to the model, or the center is too old to have named ones.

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
    listener = _Listener(credentials, Wishes(model or "", sparse, recipe, outlook, latest))
    return _Subscription(lambda: listener.listen(publish or endpoints.publishing(center)))


class _Subscription(AsyncGenerator[Estimate, None]):
    """Waits for `_Listener.listen`, as a generator ends when a wait inside it is cancelled."""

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

    async def _step(self) -> Estimate | Link:
        if (loop := asyncio.get_running_loop()) is not self._loop:
            # A socket belongs to one loop, which closes the generator that holds it.
            self._loop, self._steps = loop, self._listen()
        return await anext(self._steps)


class _Listener:
    """What a subscriber has heard so far, over any number of connections."""

    def __init__(self, credentials: Credentials | None, wishes: Wishes) -> None:
        self._credentials, self._wishes = credentials, wishes.checked()
        self._plain = not (wishes.model or wishes.latest)
        self._runs: defaultdict[str, _Run] = defaultdict(_Run)

    async def listen(self, endpoint: str) -> _Steps:
        """Yield each new estimate, and between them the channel to wait on. It never waits."""
        absent = False
        while True:
            inbox = (PlainInbox if self._plain else FeedInbox)(self._wishes)
            with closing(self._connect(endpoint, inbox.requests)) as channel:
                heard = time.monotonic()
                while not inbox.broken:
                    if (frame := channel.receive()) is not None:
                        inbox.put(frame)
                        heard, absent = time.monotonic(), False
                        # Only the next look tells whether that was the last.
                        channel.wake()
                    # What has arrived may be an answer, however long this caller was away.
                    if (message := inbox.take(drained=frame is None)) is not None:
                        if (run := self._runs[message.model or ""]).lacks_names(message):
                            break
                        channel.wake()
                        yield run.take(message, inbox.outlook_follows) or channel
                        heard = time.monotonic()
                        continue
                    channel.check_handshake(proven=bool(self._runs))
                    if time.monotonic() - heard > SILENCE:
                        if not absent:
                            log.warning("no answer from %s: still trying", endpoint)
                        absent = True
                        break
                    yield channel
            self._plain = self._plain or inbox.unanswered

    def _connect(self, endpoint: str, requests: list[bytes]) -> Link:
        channel = connect(zmq.SUB, endpoint, self._credentials, subscribe=b"")
        for request in requests:
            # A center that does not know a request goes on sending dense frames.
            channel.subscribe(request)
        return channel


class _Run:
    """What has been heard of one model."""

    def __init__(self) -> None:
        self._assembly = Assembly()
        self._recipe: Recipe | None = None
        self._state: str | None = None
        self._t = 0
        self._time: float | None = None
        self._names: list[str] | None = None

    def lacks_names(self, message: News) -> bool:
        """Whether the one frame with the names was lost in a backlog. A new socket gets them."""
        if not isinstance(message, SparseBroadcast) or not message.named or message.names:
            return False
        return self._names is None or _state(message) != self._state

    def take(self, message: News, outlook_follows: bool) -> Estimate | None:
        if isinstance(message, OutlookPart):
            return self._assembly.add(message)
        if isinstance(message, RunRecipe):
            self._recipe = read_recipe(message.recipe)
            return None
        if message.names or _state(message) != self._state or message.t < self._t:
            self._names = message.names and list(message.names)
        # A model that was removed and made again may reach the same t, but not at the same time.
        same_t = (_state(message), message.t) == (self._state, self._t)
        if same_t and (not message.model or message.time == self._time):
            return None
        if self._state not in (None, _state(message)) or message.t < self._t or same_t:
            which = f" of {shown(message.model)}" if message.model else ""
            log.warning("the center has lost its state%s: t starts again, after %d", which, self._t)
        self._state, self._t, self._time = _state(message), message.t, message.time
        estimate = read_estimate(message, self._names, self._recipe)
        if not outlook_follows:
            return estimate
        self._assembly.begin(estimate)
        return None


def _state(message: Broadcast) -> str:
    """A new run on the same state goes on counting t, and its first estimate may be a repeat."""
    return message.center.partition(SEQUEL)[0]
