"""The file that describes a network, and the spanning tree that every peer derives from it."""

import hashlib
import json
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from protocol import endpoints
from protocol.codec import describe
from protocol.messages import Token

Graph = Mapping[str, set[str]]


class _File(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")

    links: list[Annotated[list[Token], Field(min_length=2, max_length=2)]] = []
    lost: list[Token] = []
    peers: Annotated[dict[Token, str], Field(min_length=1)]


@dataclass(frozen=True)
class Network:
    endpoints: Mapping[str, str]
    parents: Mapping[str, str | None]  # the root's is None
    lost: tuple[str, ...] = ()  # peers that the run goes on without, who are in neither of those

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            file = _File.model_validate(tomllib.loads(path.read_text("utf-8-sig")))
            return cls.connect(file.peers, file.links, file.lost)
        except OSError as error:
            raise OSError(f"cannot read the network file {path}: {error.strerror}") from None
        except ValidationError as error:
            raise ValueError(
                f"{path} is not a network file ({describe(error)}): write "
                'links = [["a", "b"], ...] and any lost = ["c"], and below that a table [peers] '
                "of id = endpoint"
            ) from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise ValueError(f"{path} is not TOML in UTF-8: {error}") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @classmethod
    def connect(
        cls, peers: Mapping[str, str], links: Iterable[Iterable[str]], lost: Iterable[str] = ()
    ) -> Self:
        """The order of peers and of links makes no difference."""
        gone = set(lost)
        if strangers := gone - peers.keys():
            raise ValueError(f"lost has the unknown id {listed(strangers)}: keep it under [peers]")
        remaining = {peer: endpoint for peer, endpoint in peers.items() if peer not in gone}
        if not remaining:
            raise ValueError("every peer is listed as lost: list only those that are gone")
        _check_endpoints(remaining)
        graph: Graph = {peer: set() for peer in remaining}
        for one, other in links:
            if unknown := [peer for peer in (one, other) if peer not in peers]:
                raise ValueError(f"a link has the unknown id {unknown[0]!r}: add it under [peers]")
            if one == other:
                raise ValueError(f"a link joins {one!r} to itself: remove it")
            if not gone & {one, other}:
                graph[one].add(other)
                graph[other].add(one)
        reached = _tree(graph, min(graph))
        if apart := sorted(graph.keys() - reached.keys()):
            raise ValueError(
                f"the network is not connected: no path leads from {min(graph)!r} to "
                f"{listed(apart)}; add a link"
            )
        return cls(remaining, _tree(graph, _middle(graph)), tuple(sorted(gone)))

    def children(self, peer: str) -> list[str]:
        return sorted(child for child, parent in self.parents.items() if parent == peer)

    def digest(self) -> str:
        """Names the tree. Endpoints are left out: each peer may see the others at other ones."""
        named = [self.parents, self.lost] if self.lost else self.parents
        return hashlib.sha256(json.dumps(named, sort_keys=True).encode()).hexdigest()[:32]


def listed(peers: Iterable[str], most: int = 8) -> str:
    ids = [repr(peer) for peer in sorted(peers)]
    return ", ".join(ids[:most]) + (f" and {len(ids) - most} more" if len(ids) > most else "")


def _check_endpoints(peers: Mapping[str, str]) -> None:
    owners: dict[str, str] = {}
    for peer, endpoint in peers.items():
        if not endpoint.startswith("ipc://"):
            host, port = endpoints.split(endpoint)
            if host == "*" or port == 0:
                raise ValueError(f"others cannot reach {peer!r} at {endpoint}: give host and port")
        if owners.setdefault(endpoint, peer) != peer:
            raise ValueError(
                f"{owners[endpoint]!r} and {peer!r} share {endpoint}: give each its own"
            )


def _tree(graph: Graph, root: str) -> dict[str, str | None]:
    """Each peer's parent in a breadth-first search, nearest peers first."""
    parents: dict[str, str | None] = {root: None}
    queue = [root]
    for peer in queue:
        found = sorted(other for other in graph[peer] if other not in parents)
        parents |= dict.fromkeys(found, peer)
        queue += found
    return parents


def _hops(graph: Graph, start: str) -> dict[str, int]:
    hops: dict[str, int] = {}
    for peer, parent in _tree(graph, start).items():
        hops[peer] = 0 if parent is None else hops[parent] + 1
    return hops


def _middle(graph: Graph) -> str:
    """The first id among the peers whose farthest peer is nearest: its tree is the lowest."""
    # A search from every peer would be slow in a large network. Lower bounds rule most out.
    at_least = dict.fromkeys(sorted(graph), 0)
    while True:
        best = min(at_least, key=at_least.__getitem__)
        *_, (farthest, height) = _hops(graph, best).items()
        if height == at_least[best]:
            return best
        for peer, hops in _hops(graph, farthest).items():
            at_least[peer] = max(at_least[peer], hops)
