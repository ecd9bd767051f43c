"""A peer's decisions. It is handed frames and the time, and owns no socket."""

import logging
from functools import lru_cache

from protocol.codec import encode
from protocol.errors import ProtocolError
from protocol.limits import PING_EVERY
from protocol.messages import Error
from protocol.peer_messages import Again, Introduction, Status, Sum, decode_peer
from sensor_agent.peer.config import PeerConfig
from sensor_agent.peer.member import Member
from sensor_agent.peer.network import listed
from sensor_agent.peer.presence import Presence
from sensor_agent.peer.terms import Conflict, find_conflict
from sensor_agent.peer.tree import Link, Send, Tree

log = logging.getLogger(__name__)

# The connection to the parent. A child's is its routing id, which is never empty.
UP = b""


class Node:
    def __init__(self, config: PeerConfig, member: Member, send: Send, now: float) -> None:
        self._config, self._member, self._send = config, member, send
        peers = [*config.network.children(config.id), *filter(None, [config.parent])]
        self._links = {peer: Link(peer, now) for peer in peers}
        self._connected: dict[bytes, Link] = {}
        self._tree = Tree(member, self._links, config.parent, send)
        self._presence = Presence(self._links.values(), config.timeout, send)
        self._first_round, self._came_finished = member.round, member.finished
        self._asked: set[bytes] = set()
        self._warn = lru_cache(64)(lambda text: log.warning("%s", text))
        self._now = self._failed_at = now
        self._failure: ProtocolError | None = None
        self._untold = set(peers)

    def introduce(self) -> None:
        """Begin on a new connection to the parent."""
        if link := self._connected.pop(UP, None):
            link.connection = None
        self._send(UP, encode(self._member.introduction()))

    def handle(self, connection: bytes, frame: bytes, now: float, key: str | None = None) -> None:
        self._now, link = now, self._connected.get(connection)
        try:
            message = decode_peer(frame)
        except ProtocolError as error:
            self._turn_away(connection, error)
            return
        if isinstance(message, Introduction):
            self._meet(connection, message, key)
        elif isinstance(message, Error):
            if sender := link.peer if link else self._config.parent if connection == UP else None:
                self._hear_refusal(sender, message)
        elif isinstance(message, Again):
            if connection == UP:
                self.introduce()
        elif link is None:
            if connection != UP and connection not in self._asked:
                self._asked.add(connection)
                self._send(connection, encode(Again()))
        elif isinstance(message, Status):
            link.heard, link.missing, link.finished = now, message.missing, message.finished
        elif isinstance(message, Sum):
            link.heard = now
            self._tree.receive(link, message)

    def advance(self) -> None:
        """Do all the work that messages and samples so far allow."""
        if self._failure or self._member.finished:
            return
        try:
            self._tree.advance()
        except ProtocolError as error:
            self._fail(error)
        if self._member.finished:
            self._presence.update(self._now, True)

    def tick(self, now: float) -> None:
        self._now = now
        self._asked.clear()
        if self._config.parent is not None and UP not in self._connected:
            # A parent that has restarted since our introduction answers this with `again`.
            self._send(UP, encode(Status(missing=[], finished=False)))
        if not self._failure:
            self._presence.update(now, self._member.finished)
        elif self._untold and now - self._failed_at > PING_EVERY:
            self._warn(f"{self._failure} (staying a moment, to tell {listed(self._untold)})")

    def refused(self, error: ProtocolError) -> None:
        """Give up, unless the run has gone well so far: then it is the other side that is wrong."""
        if error.code == "forbidden":
            self._untold -= {self._config.parent}
        if self._member.round == self._first_round:
            self._fail(error)
        else:
            self._warn(str(error))

    def done(self) -> bool:
        """Whether the peer may leave. A failure is raised once the neighbours know of it."""
        grace = 2 * self._config.timeout
        if self._failure and (not self._untold or self._now - self._failed_at > grace):
            raise self._failure
        if self._failure or not self._member.finished:
            return False
        awaited = [link for link in self._links.values() if not link.finished]
        # A neighbour may have heard that we had finished, and left, before we were restarted.
        if self._came_finished and all(self._now - link.heard > grace for link in awaited):
            if awaited:
                log.info("%s must have finished too", listed(link.peer for link in awaited))
            return True
        return not awaited

    def _meet(self, connection: bytes, other: Introduction, key: str | None) -> None:
        config, own = self._config, self._member.introduction()
        link = self._links.get(other.id)
        if connection == UP and other.id != config.parent:
            cause = f"{other.id!r} answers at the endpoint of {config.parent!r}"
            self.refused(ProtocolError("mismatch", f"{cause}: mend the network file"))
        elif connection != UP and not config.admits(key, other.id):
            cause = f"{config.id!r} does not let this key send as {other.id!r}: see its allow-list"
            self._turn_away(connection, ProtocolError("forbidden", cause))
        elif self._failure:
            self._tell(other.id, connection)
        elif other.id in config.network.lost:
            cause = f"the run has gone on without {other.id!r}: {config.id!r} has it listed as lost"
            self._turn_away(connection, ProtocolError("mismatch", cause))
        elif other.id not in config.network.endpoints:
            cause = f"unknown id {other.id!r}: it is not in the network file of {config.id!r}"
            self._turn_away(connection, ProtocolError("mismatch", cause))
        else:
            if connection != UP:
                self._send(connection, encode(own))
            if conflict := find_conflict(own, other):
                self._settle(conflict, connection, other)
            elif link is not None and (connection == UP) == (other.id == config.parent):
                self._join(link, connection, other.round)

    def _join(self, link: Link, connection: bytes, round: int) -> None:
        if link.met and link.connection != connection:
            log.info("peer %r is back", link.peer)
        if link.connection is not None:
            self._connected.pop(link.connection, None)
        self._connected[connection] = link
        link.connection, link.heard, link.met, link.missing = connection, self._now, True, []
        self._tree.resume(link, round)
        self._presence.forget(link)
        self._presence.update(self._now, self._member.finished)

    def _settle(self, conflict: Conflict, connection: bytes, other: Introduction) -> None:
        """A newcomer that does not fit must never end a run that is under way."""
        error = ProtocolError("mismatch", conflict.cause)
        if conflict.culprit == self._config.id or self._member.round == 0:
            self._fail(error)
        elif conflict.culprit is None and other.round > 0:
            self.refused(error)
        else:
            self._warn(conflict.cause)
        if self._failure:
            self._tell(other.id, connection)

    def _hear_refusal(self, sender: str, refusal: Error) -> None:
        self._untold.discard(sender)
        error = ProtocolError(refusal.code, refusal.message)
        if self._member.round == 0:
            self._fail(error)
        elif refusal.code == "forbidden":
            self.refused(error)
        else:
            self._warn(refusal.message)

    def _turn_away(self, connection: bytes, error: ProtocolError) -> None:
        self._warn(f"a message was refused: {error}")
        if connection not in self._connected:
            self._send(connection, encode(Error(code=error.code, message=str(error))))

    def _fail(self, error: ProtocolError) -> None:
        if self._failure:
            return
        self._failure, self._failed_at = error, self._now
        for connection, link in self._connected.items():
            self._tell(link.peer, connection)

    def _tell(self, peer: str, connection: bytes) -> None:
        assert self._failure is not None
        self._untold.discard(peer)
        self._send(connection, encode(Error(code=self._failure.code, message=str(self._failure))))
