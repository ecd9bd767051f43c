"""Summing along the spanning tree: parts go up, and totals spread to whoever lacks them."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from protocol.peer_messages import Sum
from sensor_agent.peer.member import Member

Send = Callable[[bytes, bytes], None]  # a connection, and a frame


@dataclass
class Link:
    """What a peer knows of one neighbour in the tree."""

    peer: str
    heard: float
    connection: bytes | None = None  # set between an introduction and the next break
    round: int = 0  # it has the totals before this one, or they are on their way
    part: Sum | None = None  # a child's latest
    finished: bool = False
    missing: list[str] = field(default_factory=list)  # the peers that it misses, on its side
    met: bool = False


class Tree:
    def __init__(
        self, member: Member, links: Mapping[str, Link], parent: str | None, send: Send
    ) -> None:
        self._member, self._links, self._send = member, list(links.values()), send
        self._parent = None if parent is None else links[parent]
        self._children = [links[peer] for peer in sorted(links) if peer != parent]
        self._totals: deque[Sum] = deque()
        self._sent_up = -1

    def resume(self, link: Link, round: int) -> None:
        """Begin a new connection, to a neighbour that has got as far as `round`."""
        link.round, link.part = round, None
        if link is self._parent:
            self._sent_up = -1
        for total in self._member.totals_from(round):
            self._pass_on(total, link)

    def receive(self, link: Link, message: Sum) -> None:
        if not message.is_total:
            link.part = message
            return
        link.round = max(link.round, message.round + 1)
        if message.round == self._member.round + len(self._totals):
            self._totals.append(message)

    def advance(self) -> None:
        """Finish every round that needs no more waiting."""
        while self._member.part() and (total := self._next_total()):
            for link in self._links:
                self._pass_on(total, link)
            self._member.absorb(total)

    def _next_total(self) -> Sum | None:
        if self._totals:
            return self._totals.popleft()
        member, parent = self._member, self._parent
        parts = [c.part for c in self._children if c.part and c.part.round == member.round]
        if len(parts) < len(self._children):
            return None
        if parent is None:
            return member.add(parts)._replace(is_total=True)
        if parent.connection is not None and self._sent_up != member.round:
            self._send(parent.connection, member.add(parts).frame())
            self._sent_up = member.round
        return None

    def _pass_on(self, total: Sum, link: Link) -> None:
        if link.connection is not None and link.round == total.round:
            self._send(link.connection, total.frame())
            link.round += 1
