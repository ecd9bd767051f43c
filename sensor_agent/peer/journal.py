"""A peer's memory: its samples before it uses them, and a checkpoint now and then."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple
from uuid import uuid4

import msgpack
import numpy as np

from fusion_store.errors import StateError
from fusion_store.store import Store
from online_lasso import Settings
from online_lasso.shards.shard import Shard
from protocol.arrays import Array
from protocol.peer_messages import Agreement, Columns, Sum
from sensor_agent.peer.backlog import Backlog
from sensor_agent.peer.config import PeerConfig
from sensor_agent.peer.network import listed
from sensor_agent.peer.terms import differing_options

# Of the summary. The states of formats 1 and 2 both say 1.
_VERSION = 3


class Checkpoint(NamedTuple):
    agreement: Agreement
    backlog: Backlog
    totals: Sequence[Sum]  # the latest, which a neighbour may lack
    finished: bool
    set_aside: int  # by all peers


class Journal:
    """With no state folder it keeps nothing."""

    def __init__(self, config: PeerConfig, columns: Columns, shard: Shard) -> None:
        self._config, self._shard = config, shard
        # Kept with a checkpoint and not with the identity: until a run begins, they may change.
        self._terms: dict[str, Any] = {
            "network": config.network.digest(),
            "lost": config.network.lost,
            "model": asdict(config.model),
            "columns": columns.model_dump(),
            "weights": config.weights,
        }
        identity = {"role": "peer", "id": config.id, "token": uuid4().hex}
        self._store = None if config.state is None else Store(config.state, identity)
        self.token: str = (self._store.identity if self._store else identity).get("token", "")

    def recover(self) -> Checkpoint | None:
        """Restore the shard, return the rest if the run has begun, and get ready to write."""
        if (store := self._store) is None:
            return None
        with store.reading():
            summary, arrays = store.snapshot()
            self._check_owner(store)
            checkpoint = None
            if summary is not None:
                self._check_terms(store, summary)
                self._shard.restore(arrays)
                backlog = Backlog(np.asarray(arrays["backlog"]), *summary["source"])
                for record in store.records():
                    rows = np.frombuffer(record, backlog.rows.dtype)
                    backlog.add(rows.reshape(-1, backlog.rows.shape[1]))
                totals = msgpack.unpackb(np.asarray(arrays["rounds"]).tobytes())
                agreement = Agreement.model_validate(summary["agreement"])
                totals = [Sum(True, *total) for total in totals]
                checkpoint = Checkpoint(
                    agreement, backlog, totals, summary["finished"], summary.get("set_aside", 0)
                )
        store.start_writing()
        return checkpoint

    def append(self, rows: Array) -> None:
        if self._store is not None:
            self._store.append(rows.tobytes())

    def save(self, checkpoint: Checkpoint) -> None:
        if self._store is None:
            return
        agreement, backlog, totals, finished, set_aside = checkpoint
        summary = self._terms | {
            "version": _VERSION,
            "agreement": agreement.model_dump(),
            "source": [backlog.taken, backlog.checksum, backlog.ended],
            "finished": finished,
            "set_aside": set_aside,
        }
        rounds = np.frombuffer(msgpack.packb([total[1:] for total in totals]), np.uint8)
        arrays = self._shard.export_state() | {"backlog": backlog.rows, "rounds": rounds}
        self._store.replace_snapshot(summary, arrays)

    def close(self) -> None:
        if self._store is not None:
            self._store.close()

    def _check_owner(self, store: Store) -> None:
        role, owner = store.identity.get("role"), store.identity.get("id")
        if (role, owner) != ("peer", self._config.id):
            whose = f"peer {owner!r}" if role == "peer" else "a center"
            raise StateError(
                f"the state in {store.place} belongs to {whose}: choose another --state"
            )

    def _check_terms(self, store: Store, stored: dict[str, Any]) -> None:
        # A state from before the guard goes on with or without it.
        options = {"guard": self._config.model.guard} | stored["model"]
        model = asdict(Settings(**options)) if stored["version"] <= _VERSION else None
        lost_before, lost_now = set(stored.get("lost", ())), set(self._terms["lost"])
        if model is None:
            other = "a newer release"
        elif names := differing_options(model, self._terms["model"]):
            other = f"other model options ({', '.join(f'{name} {model[name]}' for name in names)})"
        elif back := lost_before - lost_now:
            other = f"{listed(back)} listed as lost"
        # Going on without a peer changes the tree, and may need new links.
        elif stored["network"] != self._terms["network"] and lost_now == lost_before:
            other = "other links or ids in the network"
        elif stored["columns"] != self._terms["columns"]:
            other = "other columns"
        elif stored.get("weights", False) != self._config.weights:
            other = "no --weight" if self._config.weights else "--weight"
        else:
            return
        raise StateError(
            f"the state in {store.place} was made with {other}: go back to that, "
            "or start a new run with a new --state for every peer"
        )
