"""One connection of a subscriber: what it asks for, and the order in which it takes messages."""

import math
import os
import time
from collections import deque
from typing import NamedTuple, Self

from pydantic import ValidationError

from protocol.broadcast.feeds import topic_of, unwrapped
from protocol.broadcast.frames import ASK_OUTLOOK, ASK_RECIPE, ASK_SPARSE
from protocol.codec import decode, describe, encode
from protocol.errors import ProtocolError, printable, too_old_for_models
from protocol.limits import PING_EVERY
from protocol.messages import (
    TOKEN_BYTES,
    Broadcast,
    Error,
    Follow,
    OutlookPart,
    RunRecipe,
    SparseBroadcast,
)

# A center that speaks for so many seconds, and gives no answer, is too old to know a request.
_ANSWER = 2 * PING_EVERY
_ANSWERS = {ASK_RECIPE: RunRecipe, ASK_OUTLOOK: OutlookPart}

News = Broadcast | RunRecipe | OutlookPart


class Wishes(NamedTuple):
    model: str
    sparse: bool
    recipe: bool
    outlook: bool
    latest: bool

    def checked(self) -> Self:
        try:
            self.as_request()
        except ValidationError as error:
            raise ValueError(f"cannot subscribe: {describe(error)}") from None
        return self

    def as_request(self) -> Follow:
        flags = {name: bool(getattr(self, name)) for name in self._fields[1:]}
        return Follow.model_validate(
            {"token": os.urandom(TOKEN_BYTES), "model": self.model} | flags
        )


class PlainInbox:
    """For the unnamed model. Estimates that overtake the answer to a request wait here."""

    broken = unanswered = False

    def __init__(self, wishes: Wishes) -> None:
        asked = {ASK_SPARSE: wishes.sparse, ASK_RECIPE: wishes.recipe, ASK_OUTLOOK: wishes.outlook}
        self.requests = [request for request in asked if asked[request]]
        self._messages: deque[News] = deque()
        self._awaited = {_ANSWERS[request] for request in self.requests if request in _ANSWERS}
        self._held_until = math.inf
        self.outlook_follows = False

    def put(self, frame: bytes) -> None:
        if (message := _news(frame)) is None:
            return
        if isinstance(message, RunRecipe):
            self._messages.appendleft(message)
        else:
            self._messages.append(message)
        if isinstance(message, Broadcast):
            self._held_until = min(self._held_until, time.monotonic() + _ANSWER)
        self.outlook_follows |= isinstance(message, OutlookPart)
        self._awaited.discard(type(message))
        if not self._awaited:
            self._held_until = -math.inf

    def take(self, *, drained: bool) -> News | None:
        if drained and time.monotonic() > self._held_until:
            self._held_until = -math.inf
        due = self._messages and self._held_until == -math.inf
        return self._messages.popleft() if due else None


class FeedInbox:
    """For models by name, or for only the latest. Once it is `broken`, make a new connection."""

    def __init__(self, wishes: Wishes) -> None:
        request = wishes.as_request()
        self.requests, self._topic, self._wishes = [encode(request)], topic_of(request), wishes
        self.outlook_follows = wishes.outlook
        self.broken = self.unanswered = False
        self._messages: dict[str, list[News]] = {}  # by model
        self._count = 0
        self._answer_due = math.inf

    def put(self, frame: bytes) -> None:
        if not frame.startswith(self._topic):
            # A center sends plain frames until it has read the request, and an old one for ever.
            self._answer_due = min(self._answer_due, time.monotonic() + 2 * _ANSWER)
            return
        number, inner = unwrapped(self._topic, frame)
        # The numbers start again when ZeroMQ has reconnected.
        self.broken = number not in (0, self._count)
        self._count, self._answer_due = number + 1, math.inf
        if not self.broken and (message := _news(inner)) is not None:
            waiting = self._messages.setdefault(message.model or "", [])
            if isinstance(message, Broadcast):
                waiting[:] = filter(_outlasts_its_estimate, waiting)
            waiting.append(message)

    def take(self, *, drained: bool) -> News | None:
        if drained and time.monotonic() > self._answer_due:
            if self._wishes.model:
                raise too_old_for_models()
            self.broken = self.unanswered = True
        if not self._messages or (self._wishes.latest and not drained):
            return None
        model = next(iter(self._messages))
        message = self._messages[model].pop(0)
        if not self._messages[model]:
            del self._messages[model]
        return message


def _news(frame: bytes) -> News | None:
    if isinstance(message := decode(frame), Error):
        raise ProtocolError(message.code, printable(message.message))
    return message if isinstance(message, News) else None


def _outlasts_its_estimate(message: News) -> bool:
    if isinstance(message, SparseBroadcast):
        return message.names is not None
    return isinstance(message, RunRecipe)
