"""Sensors that leave. A goodbye is acknowledged at once, and answered once the sensor may go."""

from fusion_center.decisions.desk import Desk
from fusion_center.decisions.roster import Link
from fusion_center.durability.ledger import Left
from protocol.messages import Ack, Goodbye, Ping


class Goodbyes:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self.unanswered: dict[Link, None] = {}

    def hear(self, link: Link, goodbye: Goodbye, now: float) -> None:
        desk = self._desk
        desk.check_nothing_missing(link, goodbye.sent)
        desk.record(Left(link.sensor), now)
        desk.monitor.left(link.sensor)
        desk.office.departed[link.connection] = link
        self._acknowledge(link)

    def hear_again(self, link: Link, now: float) -> None:
        """One that has said goodbye is still waiting, or has missed the answer."""
        link.heard = now
        self._desk.say(link, Ping())
        self._acknowledge(link)

    def any_done(self) -> bool:
        """Whether one waits that has no sample queued."""
        return any(link.sensor not in self._desk.ledger.queues for link in self.unanswered)

    def answer(self, *, queued: bool) -> None:
        """Let go of those that still have samples queued, or of those that have none."""
        desk = self._desk
        for link in list(self.unanswered):
            if (link.sensor in desk.ledger.queues) == queued:
                del self.unanswered[link]
                desk.say_after_commit(link, Goodbye(sent=desk.received(link)))

    def _acknowledge(self, link: Link) -> None:
        self._desk.say_after_commit(link, Ack(acked=self._desk.received(link), limit=link.limit))
        self.unanswered[link] = None
