"""What all of a center's decisions share: what it knows, and what it has yet to say or store."""

import math
from dataclasses import dataclass, field

from fusion_center.config import CenterConfig
from fusion_center.decisions.credit import Credit, Reply
from fusion_center.decisions.roster import Link, Roster
from fusion_center.durability.ledger import Event, Joined, Ledger
from fusion_center.monitoring.stats import Stats
from fusion_center.update import Block
from protocol.errors import ProtocolError
from protocol.messages import Error, Message


@dataclass
class Group:
    """One commit's worth of work: store `events`, then send `replies` and apply `blocks`."""

    events: list[Event] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    oldest: float = math.inf  # when the first sample of its blocks arrived


class Desk:
    def __init__(self, config: CenterConfig, ledger: Ledger) -> None:
        self.config, self.ledger = config, ledger
        self.roster, self.stats = Roster(), Stats(config.limits.max_sensors)
        self.credit = Credit(config, ledger, self.roster)
        self.replies: list[Reply] = []  # what may be said at once
        self.group = Group()  # what is true only once the journal holds it

    def record(self, event: Event, now: float) -> None:
        self.group.events.append(event)
        if block := self.ledger.apply(event, now):
            self.group.blocks.append(block)

    def join(self, link: Link, now: float) -> None:
        if link.sensor not in self.ledger.present:
            self.record(Joined(link.sensor), now)

    def say(self, link: Link, message: Message) -> None:
        self.replies.append((link.connection, message))

    def say_after_commit(self, link: Link, message: Message) -> None:
        self.group.replies.append((link.connection, message))

    def refuse(self, connection: bytes, error: ProtocolError, seq: int | None = None) -> None:
        link = self.roster.by_connection.get(connection)
        self.stats.refused(link.sensor if link else None, error)
        self.replies.append((connection, Error(code=error.code, message=str(error), seq=seq)))

    def received(self, link: Link) -> int:
        return self.ledger.position(link.sensor, link.stream).samples

    def check_nothing_missing(self, link: Link, sent: int) -> None:
        if sent > (received := self.received(link)):
            raise ProtocolError("gap", f"samples are missing: send again from number {received}")
