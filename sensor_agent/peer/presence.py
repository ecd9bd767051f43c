"""Who is missing. A peer passes on what it hears, so that all can name the lost."""

import logging
import math
from collections.abc import Iterable

from protocol.codec import encode
from protocol.limits import PING_EVERY
from protocol.peer_messages import MOST_MISSING, Status
from sensor_agent.peer.network import listed
from sensor_agent.peer.tree import Link, Send

log = logging.getLogger(__name__)

_WAY_OUT = (
    'to go on without a peer for good: stop the others, put lost = ["ID"] at the top of their '
    "network file, and start them again"
)


class Presence:
    def __init__(self, links: Iterable[Link], timeout: float, send: Send) -> None:
        self._links, self._timeout, self._send = list(links), timeout, send
        self._told: dict[str, tuple[float, bytes, Status]] = {}
        self._named: set[str] = set()

    def update(self, now: float, finished: bool) -> None:
        """Tell each neighbour what is new to it, and at least every second that we are alive."""
        missing = {link.peer: self._missing_behind(link, now) for link in self._links}
        everyone = set().union(*missing.values())
        for link in self._links:
            if link.connection is None:
                continue
            others = sorted(everyone - missing[link.peer])[:MOST_MISSING]
            status = Status(missing=others, finished=finished)
            when, *last = self._told.get(link.peer, (-math.inf,))
            if now - when >= PING_EVERY or last != [link.connection, status]:
                self._send(link.connection, encode(status))
                self._told[link.peer] = now, link.connection, status
        if everyone - self._named:
            log.warning("waiting for peer%s %s", "s" * (len(everyone) > 1), listed(everyone))
            if any(link.met and link.peer in everyone for link in self._links):
                log.info(_WAY_OUT)
        elif self._named and not everyone and not finished:
            log.info("no peer is missing any more")
        self._named = everyone

    def forget(self, link: Link) -> None:
        """The neighbour may have restarted, and knows nothing of what it was told."""
        self._told.pop(link.peer, None)

    def _missing_behind(self, link: Link, now: float) -> set[str]:
        if link.finished:
            return set()
        patience = self._timeout if link.met else 2 * PING_EVERY
        return {link.peer} if now - link.heard > patience else set(link.missing)
