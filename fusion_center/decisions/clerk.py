"""The decisions about one run."""

import math
from collections.abc import Callable

from fusion_center.decisions.admission import Room
from fusion_center.decisions.desk import Desk, Work
from fusion_center.decisions.goodbyes import Goodbyes
from fusion_center.decisions.instances import close_due, next_due, oldest_arrival
from fusion_center.decisions.joining import Joining
from fusion_center.decisions.roster import Link
from fusion_center.decisions.samples import take_samples
from fusion_center.durability.run import Run
from protocol.limits import PING_EVERY
from protocol.messages import Goodbye, Ping, Samples

# About how many of a run's samples its next update may have.
Allowance = Callable[[Run], int]


class Clerk:
    def __init__(self, desk: Desk, room: Room, now: float) -> None:
        self.desk, self._started = desk, now
        self.joining, self.goodbyes = Joining(desk, room), Goodbyes(desk)

    @property
    def vacant(self) -> bool:
        """Whether the run has had no sample, and has no sensor."""
        desk = self.desk
        return not (desk.ledger.shape or desk.ledger.present or desk.roster.by_sensor)

    def handle(self, link: Link, message: Samples | Ping | Goodbye, now: float) -> None:
        if isinstance(message, Samples):
            take_samples(self.desk, link, message, now)
        elif isinstance(message, Ping):
            self.joining.ping(link, message)
        else:
            self.goodbyes.hear(link, message, now)
            self.joining.release(link, now)

    def contribute(self, now: float, allowance: Allowance, *, flush: bool, catch_up: bool) -> None:
        """Add the instances and the answers that are due to the group.

        The run's backlog goes with its next instances, or alone with `catch_up`.
        """
        desk, goodbyes, group = self.desk, self.goodbyes, self.desk.office.group
        if not (desk.run.busy or desk.run.failure):
            # A sensor is kept until its samples are published, so those that take turns never mix.
            if not desk.run.backlog:
                goodbyes.answer(queued=False)
            oldest = min(now, max(self._started, oldest_arrival(desk.ledger)))
            blocks = close_due(desk, now, allowance(desk.run), flush=flush)
            if blocks or (desk.run.backlog and (catch_up or goodbyes.unanswered)):
                group.work.append(Work(desk.run, desk.run.backlog + blocks, oldest))
                desk.run.backlog = []
            if goodbyes.unanswered and next_due(desk) > now + PING_EVERY:
                # What is still queued has to wait for others.
                goodbyes.answer(queued=True)
        group.replies += desk.credit.take_answers(now)

    def next_deadline(self) -> float:
        """When it will have something to contribute, unless a message comes first."""
        desk = self.desk
        if desk.run.busy or desk.run.failure:
            return desk.credit.next_deadline()
        if self.goodbyes.any_done():
            return -math.inf
        return min(desk.credit.next_deadline(), next_due(desk))
