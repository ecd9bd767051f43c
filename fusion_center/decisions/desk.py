"""What a center's decisions share: what it knows, and what it has yet to say or store."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fusion_center.config import CenterConfig
from fusion_center.decisions.admission import ModelRoom
from fusion_center.decisions.credit import Credit
from fusion_center.decisions.roster import Connection, Link, Reply, Roster
from fusion_center.durability.ledger import Event, Joined
from fusion_center.durability.run import Run
from fusion_center.update import Block
from protocol.errors import ProtocolError
from protocol.messages import Error, Message


class Work(NamedTuple):
    """The instances that one run has closed."""

    run: Run
    blocks: list[Block]
    oldest: float  # when the first of their samples arrived


@dataclass
class Group:
    """One commit's worth: store `events`, then send `replies` and publish what `work` gives."""

    events: dict[str, list[Event]] = field(default_factory=dict)  # by model
    replies: list[Reply] = field(default_factory=list)
    work: list[Work] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)  # the models that had estimates


class Office:
    """What all runs share."""

    def __init__(self, config: CenterConfig) -> None:
        self.config, self.model_room = config, ModelRoom(config)
        self.links: dict[Connection, Link] = {}
        # Those that said goodbye, and may ask again while the answer is held up.
        self.departed: dict[Connection, Link] = {}
        self.replies: list[Reply] = []  # what may be said at once
        self.group = Group()  # what is true only once the journal holds it
        self.epoch = 0.0  # the seconds since 1970 at which `now` was 0


class Desk:
    """What the decisions about one run share."""

    def __init__(self, office: Office, run: Run) -> None:
        self.office, self.config, self.run, self.ledger = office, office.config, run, run.ledger
        self.roster, self.monitor = Roster(office.links), run.monitor
        self.credit = Credit(self.config, self.ledger, self.roster)

    def record(self, event: Event, now: float) -> Block | None:
        self.office.group.events.setdefault(self.run.name, []).append(event)
        return self.ledger.apply(event, now)

    def join(self, link: Link, now: float) -> None:
        if link.sensor not in self.ledger.present:
            self.record(Joined(link.sensor), now)

    def say(self, link: Link, message: Message) -> None:
        self.office.replies.append((link.connection, message))

    def say_after_commit(self, link: Link, message: Message) -> None:
        self.office.group.replies.append((link.connection, message))

    def refuse(self, connection: Connection, error: ProtocolError, seq: int | None = None) -> None:
        link = self.office.links.get(connection)
        self.monitor.refused(link.sensor if link and link.model == self.run.name else None, error)
        refusal = Error(code=error.code, message=str(error), seq=seq)
        self.office.replies.append((connection, refusal))

    def received(self, link: Link) -> int:
        return self.ledger.position(link.sensor, link.stream).samples

    def check_nothing_missing(self, link: Link, sent: int) -> None:
        if sent > (received := self.received(link)):
            raise ProtocolError("gap", f"samples are missing: send again from number {received}")
