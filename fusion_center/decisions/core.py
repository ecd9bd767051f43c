"""The center's decisions. It is handed messages and the time, and touches no socket or disk.

What may be said at once leaves by `take_replies`. What is true only once the journal holds it
leaves by `take_group`.
"""

import math

from fusion_center.config import CenterConfig
from fusion_center.decisions.admission import Room
from fusion_center.decisions.credit import Reply
from fusion_center.decisions.desk import Desk, Group
from fusion_center.decisions.goodbyes import Goodbyes
from fusion_center.decisions.instances import close_due, next_due, oldest_arrival
from fusion_center.decisions.joining import Joining
from fusion_center.decisions.roster import Link
from fusion_center.decisions.samples import take_samples
from fusion_center.durability.ledger import Ledger
from protocol.codec import decode
from protocol.errors import ProtocolError
from protocol.limits import PING_EVERY
from protocol.messages import AnyMessage, AskRecipe, Goodbye, Hello, Message, Ping, Samples


class Core:
    def __init__(
        self, config: CenterConfig, ledger: Ledger, now: float, room: Room | None = None
    ) -> None:
        desk = self._desk = Desk(config, ledger)
        self.config, self.ledger, self.roster, self.stats = config, ledger, desk.roster, desk.stats
        self._joining = Joining(desk, room or Room.of(config), now)
        self._goodbyes = Goodbyes(desk)
        self._started = now

    def handle(self, connection: bytes, frame: bytes, now: float, key: str | None = None) -> None:
        """Take one message. `key` is the sender's public key, if the center uses keys."""
        link, message = self.roster.by_connection.get(connection), None
        if link is not None and link.key != key:
            # A client may choose its routing id, so it can take that of one that has just gone.
            self._joining.lose(link, now)
            link = None
        if link is not None:
            link.heard = now
        try:
            message = self._decode(frame)
            if isinstance(message, Hello):
                self._joining.hello(Link(connection, message, key, now), now)
            elif isinstance(message, AskRecipe):
                self._joining.tell_recipe(connection, message.id, key)
            elif not isinstance(message, Samples | Ping | Goodbye):
                raise ProtocolError("invalid", f"a center does not accept {message.type!r}")
            elif link is None:
                self._goodbyes.hear_again(self._departed(connection, message, key), now)
            elif isinstance(message, Samples):
                take_samples(self._desk, link, message, now)
            elif isinstance(message, Ping):
                self._joining.ping(link, message)
            else:
                self._goodbyes.hear(link, message, now)
                self._joining.release(link, now)
        except ProtocolError as error:
            self.refuse(connection, error, message.seq if isinstance(message, Samples) else None)

    def refuse(self, connection: bytes, error: ProtocolError, seq: int | None = None) -> None:
        self._desk.refuse(connection, error, seq)

    def unreachable(self, connection: bytes, now: float) -> None:
        """The socket reports that a connection has closed."""
        if link := self.roster.by_connection.get(connection):
            self._joining.lose(link, now)

    def tick(self, now: float) -> None:
        """Notice silence. Call it a few times a second, after handling what has arrived."""
        self._joining.tick(now)
        self._goodbyes.tick(now)

    def take_replies(self) -> list[Reply]:
        replies, self._desk.replies = self._desk.replies, []
        return replies

    def take_group(self, now: float, most_samples: int, *, flush: bool = False) -> Group:
        """Close the instances that are due, up to about `most_samples`, and hand all work over.

        With `flush`, no instance waits for anyone.
        """
        desk, goodbyes = self._desk, self._goodbyes
        desk.group.oldest = max(self._started, oldest_arrival(self.ledger))
        # A sensor is kept until its samples are published, so those that take turns never mix.
        goodbyes.answer(queued=False)
        close_due(desk, now, most_samples, flush=flush)
        if goodbyes.unanswered and next_due(desk) > now + PING_EVERY:
            # What is still queued has to wait for others.
            goodbyes.answer(queued=True)
        desk.group.replies += desk.credit.take_answers(now)
        group, desk.group = desk.group, Group()
        return group

    def next_deadline(self) -> float:
        """When `take_group` will have something new, unless a message comes first."""
        desk = self._desk
        if desk.group.events or desk.group.replies or self._goodbyes.any_done():
            return -math.inf
        return min(desk.credit.next_deadline(), next_due(desk))

    def _decode(self, frame: bytes) -> AnyMessage:
        if len(frame) > (most := self.config.limits.max_message):
            raise ProtocolError(
                "limit",
                f"a message of {len(frame)} bytes is past the limit of {most} (--max-message-mib)",
            )
        return decode(frame)

    def _departed(self, connection: bytes, message: Message, key: str | None) -> Link:
        link = self.roster.departed.get(connection)
        if link is None or link.key != key or isinstance(message, Samples):
            raise ProtocolError("no_hello", "this connection is unknown: send a hello first")
        return link
