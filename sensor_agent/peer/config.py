"""The options of a peer."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from online_lasso import Settings
from protocol.gate import check_exposure
from protocol.keys import Access, Credentials
from protocol.limits import PING_EVERY, SILENCE, Limits
from sensor_agent.peer.network import Network, listed


@dataclass(frozen=True, kw_only=True)
class PeerConfig:
    id: str
    network: Network
    model: Settings = field(default_factory=Settings)
    state: Path | None = None
    weights: bool = False  # whether this peer's samples have any
    listen: str | None = None  # defaults to this peer's endpoint in the network
    publish: str | None = None
    rate: float | None = None
    timeout: float = SILENCE
    limits: Limits = field(default_factory=Limits)
    access: Access | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        peers = self.network.endpoints
        if self.id in self.network.lost:
            raise ValueError(f"the network file lists {self.id!r} as lost: it cannot take part")
        if self.id not in peers:
            raise ValueError(f"unknown id {self.id!r}: the network's peers are {listed(peers)}")
        if not 2 * PING_EVERY <= self.timeout < math.inf:
            raise ValueError(f"--timeout must be finite and {2 * PING_EVERY:g} seconds or more")
        for endpoint in filter(None, (self.endpoint, self.publish)):
            check_exposure(endpoint, keyed=self.access is not None, insecure=self.insecure)
        if self.access is not None:
            self.credentials()
            for child in self.network.children(self.id):
                _keys_of(child, self.access)

    @property
    def endpoint(self) -> str:
        return self.listen or self.network.endpoints[self.id]

    @property
    def parent(self) -> str | None:
        return self.network.parents[self.id]

    def credentials(self) -> Credentials | None:
        """The keys for the link to the parent, whose own key is found in the allow-list."""
        if self.access is None or self.parent is None:
            return None
        key, *others = _keys_of(self.parent, self.access)
        if others:
            raise ValueError(
                f"several keys in the allow-list may send as {self.parent!r}: "
                "name that id in full under just one"
            )
        return Credentials(self.access.own, key.encode())

    def admits(self, key: str | None, peer: str) -> bool:
        if self.access is None:
            return True
        return key is not None and self.access.rights[key].may_send_as(peer)


def check_limits(limits: Limits, features: int, sensors: int) -> None:
    if features > limits.max_features:
        raise ValueError(
            f"K = {features} is over the limit of {limits.max_features}: raise --max-features"
        )
    if sensors > limits.max_sensors:
        raise ValueError(
            f"{sensors} sensors are over the limit of {limits.max_sensors}: raise --max-sensors"
        )


def check_message(limits: Limits, size: int) -> None:
    if size > limits.max_message:
        raise ValueError(
            f"these columns need messages of {size} bytes, over the limit of "
            f"{limits.max_message}: raise --max-message-mib"
        )


def _keys_of(peer: str, access: Access) -> list[str]:
    """The keys that name a peer in full, or failing that, those with a pattern for it."""
    allowed = [rights for rights in access.rights.values() if rights.may_send_as(peer)]
    if not allowed:
        raise ValueError(
            f"no key in the allow-list may send as the neighbour {peer!r}: "
            f"make one with sparse-fusion keygen NAME --send {peer}"
        )
    return [rights.key for rights in [r for r in allowed if peer in r.send] or allowed]
