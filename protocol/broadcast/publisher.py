"""The socket that estimates leave by."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from itertools import count, islice
from typing import Any

import zmq

from protocol.broadcast import outlooks
from protocol.broadcast.feeds import Feed
from protocol.broadcast.frames import (
    ASK_OUTLOOK,
    ASK_RECIPE,
    ASK_SPARSE,
    Frames,
    prefix,
    typed_frame,
)
from protocol.channel import DONTWAIT, Channel
from protocol.codec import decode, encode
from protocol.errors import ProtocolError
from protocol.keys import KeyPair, Rights
from protocol.limits import MIB, PING_EVERY
from protocol.messages import (
    Broadcast,
    Error,
    Follow,
    OutlookPart,
    Ping,
    RunRecipe,
    SparseBroadcast,
)
from protocol.models import shown
from protocol.shape import Shape

log = logging.getLogger(__name__)

# A subscriber this far behind misses estimates. Frames are shared among subscribers.
_BACKLOG_BYTES = 64 * MIB
_BACKLOG_FRAMES = 2**15
_LINGER = 1.0
# ZeroMQ reconnects within 0.2 seconds.
_RECONNECTING = 0.6
# After making an outlook, the next waits this many times as long as that took.
_REST, _OUTLOOKS_A_TURN = 9, 64
# A feed gets the latest estimates that it is owed so many at a time, and these seconds apart.
_CAUGHT_UP_A_TURN, _CATCHING_UP = 256, 0.05

_PING, _DENSE, _SPARSE = encode(Ping()), prefix(Broadcast), prefix(SparseBroadcast)
_RECIPE, _OUTLOOK, _ERROR = prefix(RunRecipe), prefix(OutlookPart), prefix(Error)


# Given some models, it packs the outlooks of those that are at rest. It must return while these
# still belong to their latest estimates.
PackOutlooks = Callable[[list[str]], Awaitable[dict[str, bytes]]]


class Publisher:
    """Sends every estimate to its subscribers, and the latest to a new one. It never waits.

    The empty prefix would match every form of frame. So a subscription is read as a request,
    and the publisher itself chooses which frames that subscriber gets. Plain subscribers share
    the frames of the unnamed model. One that asks for models by name gets a feed of its own.

    ZeroMQ bounds a backlog by its count of frames, and changing that on a socket with subscribers
    can crash its I/O thread. So if frames turn out to be large, the socket is replaced, once,
    and frames are held until the subscribers have had time to come back.
    """

    def __init__(
        self,
        endpoint: str,
        context: zmq.Context[Any] | None = None,
        keys: KeyPair | None = None,
        rights: Mapping[str, Rights] | None = None,
    ) -> None:
        self.endpoint, self._context, self._keys, self._rights = endpoint, context, keys, rights
        self._newest: dict[str, Frames] = {}
        self._held: list[Frames] = []
        self._subscribed = self._joined = False
        self._spoke = self._pinged = self._caught_up = time.monotonic()
        self._backlog = _BACKLOG_FRAMES
        self._bind()
        # Whether another center may have gone further by now, as after a freeze.
        self.superseded: Callable[[], bool] = lambda: False
        self.pack_outlooks: PackOutlooks = _no_outlooks
        self._outlook_due, self._plain_outlook_due = asyncio.Event(), False
        self._tasks = [asyncio.create_task(job) for job in (self._repeat(), self._send_outlooks())]

    def publish(self, frames: Frames) -> None:
        if self._held or frames.size * self._backlog > 2 * _BACKLOG_BYTES:
            self._held.append(frames)
            self._channel.wake()
        else:
            self._take_subscriptions()
            self._send(frames)

    def forget(self, model: str) -> None:
        self._newest.pop(model, None)
        self._held = [frames for frames in self._held if frames.encoder.model != model]
        for feed in self._feeds.values():
            feed.forget(model)

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if not self._channel.socket.closed:
            self._send_held()
            self._catch_up(len(self._newest))
        self._channel.close(_LINGER)

    def _bind(self) -> None:
        self._channel = Channel(zmq.XPUB, self._context)
        socket = self._channel.socket
        socket.xpub_manual = True
        self._feeds: dict[bytes, Feed] = {}  # by the subscription that asked
        self._sparse_subscribers = self._outlook_subscribers = 0
        self._announced: Shape | None = None  # whose names they all have
        self._recipe_told: Shape | None = None  # whose recipe those who asked all have
        # Subscribers send nothing but subscriptions, of which one may hold a pattern.
        socket.maxmsgsize = 4096
        socket.sndhwm = self._backlog
        try:
            self.endpoint = self._channel.bind(self.endpoint, self._keys, "subscribe")
        except (OSError, ValueError):
            self._channel.close()
            raise

    def _emit(self, encoded: Iterable[bytes]) -> None:
        if self.superseded():
            return
        send = self._channel.socket.send
        for frame in encoded:
            send(frame, DONTWAIT)
        self._channel.after_send()

    def _send(self, frames: Frames) -> None:
        model = frames.encoder.model
        self._newest[model] = frames.last()
        if not model:
            self._send_plain(frames)
        for feed in self._feeds.values():
            if not feed.wants(model):
                continue
            if feed.request.latest or feed.request.outlook:
                self._owe(feed, [model])
            else:
                feed.owed.pop(model, None)
                self._emit(feed.estimates(frames))

    def _send_plain(self, frames: Frames) -> None:
        shape, encoded = frames.encoder.shape, []
        if shape is not self._recipe_told:
            self._recipe_told, encoded = shape, [typed_frame(RunRecipe(recipe=shape.recipe))]
        if self._subscribed:
            encoded += frames.dense()
        if self._sparse_subscribers:
            encoded += frames.sparse(with_names=shape is not self._announced)
            self._announced = shape
        self._emit(encoded)
        self._joined, self._spoke = False, time.monotonic()
        if self._outlook_subscribers:
            self._plain_outlook_due = True
            self._outlook_due.set()

    def _owe(self, feed: Feed, models: Iterable[str]) -> None:
        if feed.request.outlook:
            self._outlook_due.set()
        elif not feed.owed:
            self._channel.wake()
        feed.owed |= dict.fromkeys(models)

    def _catch_up(self, most: int) -> None:
        for feed in self._feeds.values():
            for model in () if feed.request.outlook else feed.take_owed(most):
                self._emit(feed.estimates(self._newest[model]))

    async def _send_outlooks(self) -> None:
        """Follow latest estimates with their outlooks, as often as a tenth of the time allows."""
        before = 0.0
        while await self._outlook_due.wait():
            start, feeds = time.monotonic(), [f for f in self._feeds.values() if f.request.outlook]
            models = {model for feed in feeds for model in islice(feed.owed, _OUTLOOKS_A_TURN)}
            packed = await self.pack_outlooks([*models | {*[""] * self._plain_outlook_due}])
            self._outlook_due.clear()
            # A model that is not at rest, or whose frames are held, is soon published again.
            for model in models | packed.keys():
                self._send_outlook(model, None if self._held else packed.get(model))
            if any(feed.owed for feed in self._feeds.values() if feed.request.outlook):
                self._outlook_due.set()
            # One slow turn may have waited for an update, or compiled.
            took = time.monotonic() - start
            await asyncio.sleep(_REST * min(took, before))
            before = took

    def _send_outlook(self, model: str, packed: bytes | None) -> None:
        feeds = [f for f in self._feeds.values() if f.request.outlook and model in f.owed]
        for feed in feeds:
            del feed.owed[model]
        if packed is None or (newest := self._newest.get(model)) is None:
            return
        t, most = int(newest.series.t[-1]), _BACKLOG_BYTES // self._backlog
        parts = [*map(typed_frame, outlooks.parts(t, packed, most, model))]
        for feed in feeds:
            self._emit(feed.estimates(newest) + feed.wrapped(parts))
        if not model and self._plain_outlook_due:
            self._plain_outlook_due = False
            self._emit(parts)

    def _send_held(self) -> None:
        self._take_subscriptions()
        held, self._held = self._held, []
        for frames in held:
            self._send(frames)

    async def _repeat(self) -> None:
        # A subscriber that fell behind lost the newest frames. A plain one catches up by the
        # repeat, and one with a feed sees from the next ping's number that it has to ask again.
        while True:
            due = min(self._spoke, self._pinged) + PING_EVERY
            if any(feed.owed and not feed.request.outlook for feed in self._feeds.values()):
                due = min(due, self._caught_up + _CATCHING_UP)
            await self._channel.wait(due - time.monotonic())
            self._take_subscriptions()
            if self._held:
                await self._replace_socket()
            now = time.monotonic()
            if self._joined or now >= self._spoke + PING_EVERY:
                if newest := self._newest.get(""):
                    self._send_plain(newest)
                else:
                    self._emit([_PING])
                    self._joined, self._spoke = False, now
            if now >= self._pinged + PING_EVERY:
                self._pinged = now
                self._emit(feed.wrapped([_PING])[0] for feed in self._feeds.values())
            if now >= self._caught_up + _CATCHING_UP:
                self._caught_up = now
                self._catch_up(_CAUGHT_UP_A_TURN)

    def _take_subscriptions(self) -> None:
        """Give each new subscriber its form of frame."""
        for _ in range(256):
            if not self._channel.readable():
                break
            frame = self._channel.socket.recv(DONTWAIT, copy=False)
            kind, request = frame.bytes[:1], frame.bytes[1:]
            if kind == b"\x01":
                rights = self._rights and self._rights[str(frame.get("User-Id"))]
                self._subscribe(request, rights.covers if rights else lambda _: True)
                self._channel.wake()
            elif request == ASK_OUTLOOK:
                self._outlook_subscribers = max(0, self._outlook_subscribers - 1)
            elif request == ASK_SPARSE:
                self._sparse_subscribers = max(0, self._sparse_subscribers - 1)
            else:
                self._feeds.pop(request, None)

    def _subscribe(self, request: bytes, allowed: Callable[[str], bool]) -> None:
        # The socket's options act on the subscriber whose message was read last.
        socket = self._channel.socket
        if request not in (b"", ASK_SPARSE, ASK_RECIPE, ASK_OUTLOOK):
            self._open_feed(request, allowed)
            return
        self._joined = True
        if not allowed(""):
            socket.set(zmq.SUBSCRIBE, _ERROR)
            self._emit([typed_frame(_forbidden(""))])
        elif request == ASK_SPARSE:
            socket.set(zmq.UNSUBSCRIBE, _DENSE)
            socket.set(zmq.SUBSCRIBE, _SPARSE)
            self._sparse_subscribers += 1
            self._announced = None
        elif request == ASK_RECIPE:
            socket.set(zmq.SUBSCRIBE, _RECIPE)
            self._recipe_told = None
        elif request == ASK_OUTLOOK:
            socket.set(zmq.SUBSCRIBE, _OUTLOOK)
            self._outlook_subscribers += 1
            # The first outlook may take longer than a subscriber waits for an answer.
            self._emit([typed_frame(OutlookPart())])
        else:
            socket.set(zmq.SUBSCRIBE, _PING)
            socket.set(zmq.SUBSCRIBE, _DENSE)
            self._subscribed = True

    def _open_feed(self, subscription: bytes, allowed: Callable[[str], bool]) -> None:
        try:
            request = decode(subscription)
        except ProtocolError:
            return
        if not isinstance(request, Follow):
            return
        feed = self._feeds[subscription] = Feed(request, allowed)
        for plain in _PING, _DENSE, _ERROR:
            self._channel.socket.set(zmq.UNSUBSCRIBE, plain)
        self._channel.socket.set(zmq.SUBSCRIBE, feed.topic)
        refused = "*" not in request.model and not allowed(request.model)
        self._emit(feed.wrapped([encode(_forbidden(request.model)) if refused else _PING]))
        self._owe(feed, filter(feed.wants, self._newest))

    async def _replace_socket(self) -> None:
        self._backlog = max(1, _BACKLOG_BYTES // max(frames.size for frames in self._held))
        self._channel.close()
        for attempt in count(1):
            # The old socket lets go of its port in the background.
            await asyncio.sleep(0.01)
            try:
                self._bind()
                break
            except OSError as error:
                while sum(map(len, self._held[1:])) >= self._backlog:
                    dropped = self._held.pop(0)
                    self._newest[dropped.encoder.model] = dropped.last()
                if attempt == 100:
                    log.error("no estimate goes out while this lasts: %s", error)
        if self._subscribed:
            await asyncio.sleep(_RECONNECTING)
        self._send_held()


def _forbidden(model: str) -> Error:
    return Error(code="forbidden", message=f"this key has no right to {shown(model)}")


async def _no_outlooks(models: list[str]) -> dict[str, bytes]:
    return dict.fromkeys(models, outlooks.pack())
