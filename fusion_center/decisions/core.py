"""The center's decisions. It is handed messages and the time, and touches no socket or disk.

What may be said at once collects in `replies`. What is true only once the journal holds it
leaves in a `Group`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count, islice

from fusion_center.config import CenterConfig
from fusion_center.decisions.admission import check_rights, check_room, check_shape
from fusion_center.decisions.credit import Credit, Reply
from fusion_center.decisions.instances import next_closing, oldest_arrival
from fusion_center.decisions.roster import Challenge, Link, Roster
from fusion_center.durability.ledger import Event, Forgotten, Joined, Ledger, Left, Received, Shaped
from fusion_center.monitoring.stats import Stats
from fusion_center.update import Block
from protocol.arrays import checksum, unpack_rows
from protocol.codec import decode
from protocol.errors import ProtocolError
from protocol.limits import PING_EVERY
from protocol.messages import Ack, Error, Goodbye, Hello, Message, Ping, Samples
from protocol.shape import Shape

# For each sensor allowed, this many streams are remembered for resuming.
_STREAMS_A_SENSOR = 4


@dataclass
class Group:
    """One commit's worth of work: store `events`, then send `replies` and apply `blocks`."""

    events: list[Event] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    oldest: float = math.inf  # when the first sample of its blocks arrived


class Core:
    def __init__(self, config: CenterConfig, ledger: Ledger, now: float) -> None:
        self.config, self.ledger = config, ledger
        self.roster, self.stats = Roster(), Stats(config.limits.max_sensors)
        self.replies: list[Reply] = []
        self._group = Group()
        self._credit = Credit(config, ledger, self.roster)
        self._parting: set[Link] = set()  # their goodbye is not answered yet
        self._nonces = count(1)
        self._started = now

    def handle(self, connection: bytes, frame: bytes, now: float, key: str | None = None) -> None:
        """Take one message. `key` is the sender's public key, if the center uses keys."""
        link, message = self.roster.by_connection.get(connection), None
        if link is not None and link.key != key:
            # A client may choose its routing id, so it can take that of one that has just gone.
            self._lose(link, now)
            link = None
        if link is not None:
            link.heard = now
        try:
            if len(frame) > self.config.limits.max_message:
                raise ProtocolError(
                    "limit",
                    f"a message of {len(frame)} bytes is past the limit of "
                    f"{self.config.limits.max_message} (--max-message-mib)",
                )
            message = decode(frame)
            if isinstance(message, Hello):
                self._hello(Link(connection, message, key, now), now)
            elif not isinstance(message, Samples | Ping | Goodbye):
                raise ProtocolError("invalid", f"a center does not accept {message.type!r}")
            elif link is None:
                self._unknown(connection, message, key, now)
            elif isinstance(message, Samples):
                self._samples(link, message, now)
            elif isinstance(message, Ping):
                self._ping(link, message)
            else:
                self._goodbye(link, message, now)
        except ProtocolError as error:
            self.refuse(connection, error, message.seq if isinstance(message, Samples) else None)

    def refuse(self, connection: bytes, error: ProtocolError, seq: int | None = None) -> None:
        link = self.roster.by_connection.get(connection)
        self.stats.refused(link.sensor if link else None, error)
        self.replies.append((connection, Error(code=error.code, message=str(error), seq=seq)))

    def unreachable(self, connection: bytes, now: float) -> None:
        """The socket reports that a connection has closed."""
        if link := self.roster.by_connection.get(connection):
            self._lose(link, now)

    def tick(self, now: float) -> None:
        """Notice silence. Call it a few times a second, after handling what has arrived."""
        for link in list(self.roster.by_sensor.values()):
            if link.sensor in self._credit.unwelcomed:
                # It is the center that keeps this one waiting.
                link.heard = now
            elif now - link.heard > self.config.timeout:
                self._lose(link, now)
            elif link.challenge and now - link.challenge.since > self.config.timeout:
                self._uphold(link)
            elif link.challenge:
                self.replies.append((link.connection, Ping(nonce=link.challenge.nonce)))
        for link in list(self.roster.departed.values()):
            if now - link.heard > 2 * PING_EVERY:
                del self.roster.departed[link.connection]
        if not self.config.lockstep and now - self._started > self.config.timeout:
            for sensor in sorted(self.ledger.present - self.roster.by_sensor.keys()):
                self._record(Left(sensor), now)

    def take_group(self, now: float, most_samples: int, *, flush: bool = False) -> Group:
        """Close the instances that are due, up to about `most_samples`, and hand all work over.

        With `flush`, no instance waits for anyone.
        """
        deadline = now if flush else now - self.config.wait
        self._group.oldest = max(self._started, oldest_arrival(self.ledger))
        window = math.inf if self.config.lockstep else self._credit.window()
        # A sensor is kept until its samples are published, so those that take turns never mix.
        self._answer_goodbyes(lambda sensor: sensor not in self.ledger.queues)
        while most_samples > 0 and (flush or self._open()):
            most = max(1, most_samples // max(1, len(self.ledger.queues)))
            closed = next_closing(self.ledger, deadline, window, most)
            if closed is None:
                break
            self._record(closed, now)
            most_samples -= closed.instances * len(closed.sensors)
            self._credit.drained.update(closed.sensors)
        if self._parting and self._next_closing() > now + PING_EVERY:
            # What is still queued has to wait for others.
            self._answer_goodbyes(self.ledger.queues.__contains__)
        self._group.replies += self._credit.take_answers(now)
        group, self._group = self._group, Group()
        return group

    def next_deadline(self) -> float:
        """When `take_group` will have something new, unless a message comes first."""
        if self._group.events or self._group.replies:
            return -math.inf
        if any(link.sensor not in self.ledger.queues for link in self._parting):
            return -math.inf
        return min(self._credit.next_deadline(), self._next_closing())

    def _next_closing(self) -> float:
        if not self.ledger.queues or not self._open():
            return math.inf
        if self.ledger.present <= self.ledger.queues.keys():
            return -math.inf
        return oldest_arrival(self.ledger) + self.config.wait

    def _open(self) -> bool:
        return self.ledger.t > 0 or len(self.ledger.founders) >= self.config.sensors

    def _record(self, event: Event, now: float) -> None:
        self._group.events.append(event)
        if block := self.ledger.apply(event, now):
            self._group.blocks.append(block)

    def _hello(self, link: Link, now: float) -> None:
        hello, ledger = link.hello, self.ledger
        check_rights(self.config, link.key, hello.id)
        own = self.roster.by_connection.get(link.connection)
        if own is not None and own.hello != hello:
            raise ProtocolError("invalid", "a different hello needs a new connection")
        if ledger.shape is not None:
            ledger.shape.match(link.features, hello.names, hello.complex)
        elif link.features is not None:
            check_shape(self.config, Shape(link.features, None, bool(hello.complex)))
        # The welcome may be held up by a long update, or by a challenge.
        holder = self.roster.by_sensor.get(hello.id)
        check_room(self.config, ledger, hello.id)
        if own is not None or (holder and holder.hello.session != hello.session):
            self.replies.append((link.connection, Ping()))
        if holder is None or holder.hello.session == hello.session:
            self._admit(own or link, now)
        elif holder.challenge is None:
            holder.challenge = Challenge(link, next(self._nonces), now)
            self.replies.append((holder.connection, Ping(nonce=holder.challenge.nonce)))
        else:
            holder.challenge.claimant = link

    def _admit(self, link: Link, now: float) -> None:
        if link.sensor not in self.ledger.present:
            self._record(Joined(link.sensor), now)
        if self.roster.by_sensor.get(link.sensor) is not link:
            self.roster.add(link)
            self.stats.joined(link.sensor)
        self._credit.unwelcomed.add(link.sensor)

    def _samples(self, link: Link, message: Samples, now: float) -> None:
        ledger = self.ledger
        rows = unpack_rows(message, ledger.shape.features if ledger.shape else link.features)
        position = ledger.position(link.sensor, link.stream)
        end, limit = message.seq + len(rows), link.limit
        if message.seq > position.samples:
            self._check_nothing_missing(link, message.seq)
        if end > limit:
            limit = self._credit.limit(link, position.samples, self._credit.window())
        if end > limit:
            raise ProtocolError(
                "window",
                f"sample {end - 1} is past the flow-control limit of "
                f"{limit}: wait for an acknowledgement that raises it",
            )
        self._settle_shape(link, rows.shape[1] - 1, message.complex, now)
        self._credit.asking.add(link.sensor)
        rows = rows[position.samples - message.seq :]
        if not len(rows):
            return
        total = checksum(rows, position.checksum)
        ordered = rows if link.order is None else rows.take(link.order, axis=1)
        self._record(Received(link.sensor, link.stream, total, ordered), now)
        self.stats.received(link.sensor, len(rows))
        if position.samples == 0:
            self._forget_old_streams(now)

    def _settle_shape(self, link: Link, k: int, is_complex: bool, now: float) -> None:
        """The first samples fix the run's shape, and later ones must match it."""
        names = link.hello.names
        if self.ledger.shape is None:
            shape = Shape(k, tuple(names) if names else None, is_complex)
            check_shape(self.config, shape)
            self._record(Shaped(shape), now)
            self._credit.drained.update(self.roster.by_sensor)
        elif not link.shaped or is_complex != self.ledger.shape.complex:
            link.order = self.ledger.shape.match(link.features, names, is_complex)
            if names and self.ledger.shape.names is None:
                # So that two named sensors are never matched by position.
                self._record(Shaped(Shape(k, tuple(names), is_complex)), now)
        link.shaped = True

    def _forget_old_streams(self, now: float) -> None:
        streams = self.ledger.streams
        spare = len(streams) - _STREAMS_A_SENSOR * self.config.limits.max_sensors
        if spare > 0:
            live = {(link.sensor, link.stream) for link in self.roster.by_sensor.values()}
            for sensor, stream in list(islice((s for s in streams if s not in live), spare)):
                self._record(Forgotten(sensor, stream), now)

    def _ping(self, link: Link, ping: Ping) -> None:
        if ping.nonce is not None:
            if link.challenge and link.challenge.nonce == ping.nonce:
                self._uphold(link)
            return
        self._check_nothing_missing(link, ping.sent or 0)
        self.replies.append((link.connection, Ping()))
        self._credit.asking.add(link.sensor)

    def _goodbye(self, link: Link, goodbye: Goodbye, now: float) -> None:
        self._check_nothing_missing(link, goodbye.sent)
        self._record(Left(link.sensor), now)
        self._part(link)
        self.stats.left(link.sensor)
        self.roster.departed[link.connection] = link
        self._release(link, now)

    def _part(self, link: Link) -> None:
        acked = self.ledger.position(link.sensor, link.stream).samples
        self._group.replies.append((link.connection, Ack(acked=acked, limit=link.limit)))
        self._parting.add(link)

    def _answer_goodbyes(self, may_go: Callable[[str], bool]) -> None:
        for link in sorted(self._parting, key=lambda link: link.connection):
            if may_go(link.sensor):
                self._parting.remove(link)
                sent = self.ledger.position(link.sensor, link.stream).samples
                self._group.replies.append((link.connection, Goodbye(sent=sent)))

    def _unknown(self, connection: bytes, message: Message, key: str | None, now: float) -> None:
        link = self.roster.departed.get(connection)
        if link is None or link.key != key or isinstance(message, Samples):
            raise ProtocolError("no_hello", "this connection is unknown: send a hello first")
        link.heard = now
        self.replies.append((connection, Ping()))
        self._part(link)

    def _check_nothing_missing(self, link: Link, sent: int) -> None:
        received = self.ledger.position(link.sensor, link.stream).samples
        if sent > received:
            raise ProtocolError("gap", f"samples are missing: send again from number {received}")

    def _lose(self, link: Link, now: float) -> None:
        self.stats.lost(link.sensor, awaited=self.config.lockstep)
        # In lock-step only a goodbye ends the waiting, so a restart cannot change the instances.
        if not self.config.lockstep:
            self._record(Left(link.sensor), now)
        self._release(link, now)

    def _release(self, link: Link, now: float) -> None:
        self.roster.remove(link)
        if link.challenge is not None:
            claimant = link.challenge.claimant
            claimant.heard = now
            if claimant.connection not in self.roster.by_connection:
                self._admit(claimant, now)

    def _uphold(self, link: Link) -> None:
        if link.challenge is not None:
            cause = f"a live sensor already has the id {link.sensor!r}: choose another with --id"
            self.refuse(link.challenge.claimant.connection, ProtocolError("duplicate_id", cause))
            link.challenge = None
