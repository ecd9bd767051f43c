"""The center's decisions. It is handed messages and the time, and touches no socket or disk.

What may be said at once leaves by `take_replies`. What is true only once the journal holds it
leaves by `take_group`. Each run has a clerk, and only those with something in hand cost any time.
"""

import logging
import math

from fusion_center.config import CenterConfig
from fusion_center.decisions import handovers
from fusion_center.decisions.admission import Room, check_may_remove, check_rights, rights_of
from fusion_center.decisions.clerk import Allowance, Clerk
from fusion_center.decisions.desk import Desk, Group, Office
from fusion_center.decisions.roster import Connection, Link, Reply
from fusion_center.durability.ledger import Removed
from fusion_center.durability.run import Run, Runs
from protocol.codec import decode
from protocol.errors import ProtocolError
from protocol.limits import PING_EVERY
from protocol.messages import (
    AnyMessage,
    AskHandovers,
    AskRecipe,
    Bundle,
    Error,
    Goodbye,
    HandOver,
    Handovers,
    Hello,
    Message,
    Ping,
    Remove,
    RunRecipe,
    Samples,
)
from protocol.models import matches, shown

log = logging.getLogger(__name__)


class Core:
    def __init__(
        self, config: CenterConfig, runs: Runs, now: float, room: Room | None = None
    ) -> None:
        self.config, self.runs, self.office = config, runs, Office(config)
        self._room, self._started = room or Room.of(config), now
        self._clerks: dict[str, Clerk] = {}
        self._active: dict[str, Clerk] = {}  # in the order of their turns
        self._behind = [name for name, run in runs.items() if run.backlog]
        # In lock-step only a goodbye ends the waiting, so a restart cannot change the instances.
        self._absent_due = math.inf if config.lockstep else now + config.timeout
        for name, run in runs.items():
            self._clerk(name)
            self.office.model_room.take(name, run.ledger.shape)

    def handle(
        self, connection: Connection, frame: bytes, now: float, key: str | None = None
    ) -> None:
        """Take one message. `key` is the sender's public key, if the center uses keys."""
        link, message = self.office.links.get(connection), None
        if link is not None and link.key != key:
            # A client may choose its routing id, so it can take that of one that has just gone.
            self._clerk(link.model).joining.lose(link, now)
            link = None
        if link is not None:
            link.heard = now
        try:
            message = self._decode(frame)
            if not isinstance(message, Samples | Ping | Goodbye):
                self._take_request(connection, message, now, key)
            elif link is not None:
                self._clerk(link.model).handle(link, message, now)
            else:
                link = self._departed(connection, message, key)
                self._clerk(link.model).goodbyes.hear_again(link, now)
        except ProtocolError as error:
            self.refuse(connection, error, message)

    def refuse(
        self, connection: Connection, error: ProtocolError, message: Message | None = None
    ) -> None:
        about = self.office.links.get(connection) or message
        name = about.model if isinstance(about, Link | Hello) else ""
        desk = self._clerks.get(name or "", self._clerks[""]).desk
        desk.refuse(connection, error, message.seq if isinstance(message, Samples) else None)

    def unreachable(self, connection: Connection, now: float) -> None:
        """The socket reports that a connection has closed."""
        if link := self.office.links.get(connection):
            self._clerk(link.model).joining.cut_off(link, now)

    def fail(self, run: Run, error: Exception, now: float) -> None:
        """A model has raised. Its sensors are told, and the other runs go on."""
        self.runs.fail(run, error)
        run.monitor.failed(run.failure)
        clerk, notice = self._clerk(run.name), Error(code="failed", message=run.failure or "")
        # One that is lost may hand its id on to a claimant.
        while link := next(iter(clerk.desk.roster.by_sensor.values()), None):
            clerk.desk.say(link, notice)
            clerk.joining.lose(link, now)
        for link in clerk.goodbyes.unanswered:
            clerk.desk.say(link, notice)

    def tick(self, now: float) -> None:
        """Notice silence. Call it a few times a second, after handling what has arrived."""
        office, lately = self.office, now - self.config.timeout / 2
        for link in [own for own in office.links.values() if own.challenge or own.heard < lately]:
            self._clerk(link.model).joining.watch(link, now)
        if now > self._absent_due:
            self._absent_due = math.inf
            for name in self.runs:
                self._clerk(name).joining.give_up_on_absent(now)
        for link in [own for own in office.departed.values() if now - own.heard > 2 * PING_EVERY]:
            del office.departed[link.connection]

    def take_replies(self) -> list[Reply]:
        replies, self.office.replies = self.office.replies, []
        return replies

    def take_group(
        self, now: float, allowance: Allowance, most_runs: float = math.inf, *, flush: bool = False
    ) -> Group:
        """Close the instances that are due, of at most so many runs, and hand all work over.

        With `flush`, no instance waits for anyone.
        """
        office, active = self.office, self._active
        for name, clerk in list((self._clerks if flush else active).items()):
            if len(office.group.work) >= most_runs:
                break
            clerk.contribute(now, allowance, flush=flush, catch_up=flush)
            active.pop(name, None)
            if name and clerk.vacant:
                self._drop(name, stored=bool(clerk.desk.ledger.founders))
            elif clerk.desk.run.busy or clerk.next_deadline() < math.inf:
                active[name] = clerk
        # The last groups, which have no bound, leave the backlogs to the next start.
        while self._behind and len(office.group.work) < most_runs < math.inf:
            if (run := self.runs.get(self._behind.pop())) and run.backlog:
                self._clerk(run.name).contribute(now, allowance, flush=False, catch_up=True)
        group, office.group = office.group, Group()
        return group

    def next_deadline(self) -> float:
        """When `take_group` will have something new, unless a message comes first."""
        group, soonest = self.office.group, math.inf
        if group.events or group.replies or self._behind:
            return -math.inf
        for name, clerk in self._active.items():
            soonest = -math.inf if name and clerk.vacant else min(soonest, clerk.next_deadline())
            if soonest == -math.inf:
                break
        return soonest

    def _clerk(self, name: str) -> Clerk:
        """That of a run which has something in hand. The run is made if there is none."""
        if (clerk := self._clerks.get(name)) is None:
            desk = Desk(self.office, self.runs.open(name))
            clerk = self._clerks[name] = Clerk(desk, self._room, self._started)
        self._active[name] = clerk
        return clerk

    def _take_request(
        self, connection: Connection, message: AnyMessage, now: float, key: str | None
    ) -> None:
        match message:
            case Bundle() if isinstance(connection, bytes):
                for lane, frame in zip(message.lanes, message.frames, strict=True):
                    self.handle((connection, lane), frame, now, key)
            case Hello():
                link = Link(connection, message, key, now)
                check_rights(self.config, key, message.id, link.model)
                if link.model not in self.runs:
                    self.office.model_room.check_count(len(self.runs))
                self._clerk(link.model).joining.hello(link, now)
            case AskRecipe():
                self.office.replies.append((connection, self._recipe(message, key)))
            case AskHandovers():
                answer = handovers.answer(message, self.config, self.runs, key)
                self.office.replies.append((connection, answer))
            case HandOver():
                for name, event in handovers.events_of(
                    message, self.config, self.runs, key
                ).items():
                    self._clerk(name).desk.record(event, now)
                self.office.group.replies.append((connection, Handovers()))
            case Remove(model=name):
                check_may_remove(self.config, key, name)
                self._remove(name)
                self.office.group.replies.append((connection, message))
            case _:
                raise ProtocolError("invalid", f"a center does not accept {message.type!r}")

    def _recipe(self, question: AskRecipe, key: str | None) -> RunRecipe:
        """The answer to a sensor that has yet to make its first g."""
        rights, pattern = rights_of(self.config, key, question.id), question.model or ""
        for name, run in self.runs.items():
            recipe = run.ledger.shape and run.ledger.shape.recipe
            if recipe and matches(pattern, name) and (rights is None or rights.covers(name)):
                return RunRecipe(recipe=recipe, model=name or None)
        return RunRecipe()

    def _remove(self, name: str) -> None:
        if not name or name not in self.runs:
            raise ProtocolError("no_model", f"the center has no model named {name!r}")
        if live := self._clerks[name].desk.roster.by_sensor:
            cause = f"the sensor {min(live)!r} still sends to {shown(name)}: stop it first"
            raise ProtocolError("in_use", cause)
        self._drop(name, stored=True)
        self.office.group.removed.append(name)
        log.info("%s is removed", shown(name))

    def _drop(self, name: str, *, stored: bool) -> None:
        if stored:
            self.office.group.events.setdefault(name, []).append(Removed())
        del self.runs[name], self._clerks[name]
        self._active.pop(name, None)
        self.office.model_room.take(name, None)

    def _decode(self, frame: bytes) -> AnyMessage:
        if len(frame) > (most := self.config.limits.max_message):
            raise ProtocolError(
                "limit",
                f"a message of {len(frame)} bytes is past the limit of {most} (--max-message-mib)",
            )
        return decode(frame)

    def _departed(self, connection: Connection, message: Message, key: str | None) -> Link:
        link = self.office.departed.get(connection)
        if (
            not link
            or link.key != key
            or link.model not in self.runs
            or isinstance(message, Samples)
        ):
            raise ProtocolError("no_hello", "this connection is unknown: send a hello first")
        return link
