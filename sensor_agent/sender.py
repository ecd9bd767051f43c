"""A sensor's side of the protocol. It is handed messages and the time, and touches no socket."""

import logging
from collections import deque

import numpy as np

from fusion_arrays.samples import Samples, joined, take_first
from protocol.errors import ProtocolError, printable
from protocol.limits import PING_EVERY, SILENCE
from protocol.messages import Ack, AnyMessage, Error, Goodbye, Hello, Message, Ping, Welcome
from protocol.samples import pack_samples

log = logging.getLogger(__name__)

# Larger batches gain nothing, and hold other sensors up.
_BATCH_BYTES = 2**20
_ENVELOPE_BYTES, _OPTIONAL_BYTES = 128, 16
# With this many batches unacknowledged, samples gather for the next. A center pays by the
# message, so that lets one that has fallen behind catch up.
_MOST_IN_FLIGHT = 16


class StateLostError(ConnectionError):
    """The center no longer has samples that it acknowledged."""


class Sender:
    """Keeps every sample until it is acknowledged, and says what to send next.

    When `stale` is set, make a fresh connection and call `connect`.
    """

    def __init__(self, hello: Hello, now: float) -> None:
        self.hello = hello
        self.welcome: Welcome | None = None  # the latest, from any connection
        self.acked = 0  # samples are numbered from 0
        self.pending = 0  # samples not acknowledged
        self.closing = False  # say goodbye once all is sent
        self.finished = False  # the goodbye is answered
        self._unsent: deque[Samples] = deque()
        self._in_flight: deque[Samples] = deque()
        self._trouble = ""
        self.connect(now)

    def put(self, samples: Samples) -> None:
        self._unsent.append(samples)
        self.pending += len(samples.y)

    def check_understood(self, samples: Samples) -> None:
        """Refuse samples with a field that the center would ignore, as it does any unknown key."""
        if samples.weight is not None and self.welcome and not self.welcome.weights:
            raise ProtocolError(
                "version", "this center is too old to take a sample's weight: upgrade it"
            )

    def connect(self, now: float) -> None:
        """Start over on a new connection."""
        self._unsent.extendleft(reversed(self._in_flight))
        self._in_flight.clear()
        self.stale = self.welcomed = self._said_goodbye = False
        self.heard, self._spoke, self._streamed = now, -np.inf, -np.inf
        self._sent = self._limit = 0
        self.ping_every = PING_EVERY  # a center with very many sensors asks for more
        self._answers: list[Message] = []

    def handle(self, message: AnyMessage, now: float) -> None:
        """Take a message from the center. Raises ProtocolError if it refuses this sensor."""
        self.heard = now
        if self.stale:
            return
        match message:
            case Welcome() if not self.welcomed:
                self._welcome(message)
            case Welcome() if self.welcome and message.center != self.welcome.center:
                self.stale = True
            case Ack() | Welcome() if self.welcomed:
                self._acknowledge(message.acked)
                self._take_terms(message)
            case Goodbye() if self._said_goodbye:
                self._acknowledge(message.sent)
                self.finished = not self.pending
            case Ping(nonce=int() as nonce):
                self._answers.append(Ping(nonce=nonce))
            case Error(code="no_hello" | "gap" | "window"):
                self.stale = not self.finished
            case Error(code="storage"):
                if not self._trouble:
                    log.warning("nothing is acknowledged: %s", printable(message.message))
                self._trouble = message.message
            case Error():
                if message.acked is not None and self.welcome:
                    self._acknowledge(message.acked)
                refusal = ProtocolError(message.code, printable(message.message))
                refusal.model = self.hello.model or ""
                raise refusal

    def outgoing(self, now: float) -> list[Message]:
        """The messages to send now."""
        self.stale = self.stale or now - self.heard > SILENCE + self.ping_every - PING_EVERY
        if self.stale or self.finished:
            return []
        messages, self._answers = self._answers, []
        while self._unsent and self._has_room():
            batch = self._next_batch()
            self.check_understood(batch)
            messages.append(pack_samples(self._sent, batch))
            self._in_flight.append(batch)
            self._sent += len(batch.y)
            self._streamed = now
        due = now >= self.next_ping()
        if self.welcomed and self.closing and not self._unsent and not self._said_goodbye:
            self._said_goodbye = True
            messages.append(Goodbye(sent=self._sent))
        elif not due:
            return messages
        elif not self.welcomed:
            messages.append(self.hello)
        elif self._said_goodbye:
            messages.append(Goodbye(sent=self._sent))
        else:
            messages.append(Ping(sent=self._sent))
        self._spoke = now
        return messages

    def next_ping(self) -> float:
        """Answered batches stand in for pings. Only a ping is answered while the center is busy."""
        pause = PING_EVERY if self._said_goodbye else self.ping_every
        return max(self._spoke, min(self._streamed, self.heard)) + pause

    def give_up(self) -> Goodbye:
        """A goodbye that leaves what is unacknowledged behind, so that nobody waits for it."""
        return Goodbye(sent=self.acked)

    def _has_room(self) -> bool:
        return self.welcomed and self._sent < self._limit and len(self._in_flight) < _MOST_IN_FLIGHT

    def _welcome(self, welcome: Welcome) -> None:
        before = self.welcome
        if before is None:
            self.acked = welcome.acked
        elif welcome.center != before.center or welcome.acked < self.acked:
            lost = max(0, self.acked - welcome.acked)
            cause = (
                f"the center has lost its state: {lost} acknowledged samples of "
                f"{self.hello.id!r} are no longer in its estimate"
            )
            if self.hello.stream is not None:
                raise StateLostError(cause)
            log.warning("%s", cause)
            self.acked = welcome.acked
        self.welcome, self.welcomed = welcome, True
        self._acknowledge(welcome.acked)
        self._sent = self.acked
        self._take_terms(welcome)

    def _take_terms(self, message: Welcome | Ack) -> None:
        self._limit = max(self._limit, message.limit)
        self.ping_every = max(PING_EVERY, message.ping_every or 0.0)

    def _acknowledge(self, acked: int) -> None:
        if acked - self.acked > self.pending:
            raise ProtocolError(
                "duplicate_id", f"another sensor has sent this stream as {self.hello.id!r}"
            )
        while self.acked < acked:
            # An earlier connection may have delivered what this one has not sent yet.
            count = len(take_first(self._in_flight or self._unsent, acked - self.acked).y)
            self.acked += count
            self.pending -= count
            self._trouble = ""
        self._sent = max(self._sent, self.acked)

    def _next_batch(self) -> Samples:
        assert self.welcome is not None
        first, most_bytes = self._unsent[0], self.welcome.max_message
        # Any sample of the batch may bring a weight or a time, and then all have one.
        row_bytes = first.g[0].nbytes + first.y.itemsize + _OPTIONAL_BYTES
        if row_bytes + _ENVELOPE_BYTES > most_bytes:
            raise ProtocolError(
                "limit", f"a sample of {row_bytes} bytes is past the center's limit of {most_bytes}"
            )
        fitting = min(_BATCH_BYTES, most_bytes - _ENVELOPE_BYTES) // row_bytes
        room, parts = min(self._limit - self._sent, max(1, fitting)), []
        while room and self._unsent:
            parts.append(take_first(self._unsent, room))
            room -= len(parts[-1].y)
        return joined(parts)
