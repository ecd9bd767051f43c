"""One peer's side of a run: its part in each round, and what it makes of the total.

A round is one sum over all peers. Round 0 agrees on the run, and each later one is an exchange
of the shard. The totals follow from the samples alone, and a peer stores each sample before it
uses it. So after a crash a round's total can be fetched from a neighbour, or summed again if none
has it, and no round needs a write of its own.
"""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from online_lasso.shards.shard import Exchanges, Shard, Total
from protocol.arrays import Array, wire_dtype
from protocol.codec import encode
from protocol.errors import ProtocolError
from protocol.peer_messages import (
    NATIVE,
    PORTABLE,
    Agreement,
    Columns,
    Introduction,
    Sum,
    decode_peer,
)
from sensor_agent.peer.backlog import Backlog
from sensor_agent.peer.config import PeerConfig
from sensor_agent.peer.journal import Checkpoint, Journal
from sensor_agent.peer.outlet import own_set_aside
from sensor_agent.peer.terms import agreed, announced, column_order
from sensor_agent.peer.weights import for_shard

log = logging.getLogger(__name__)

# All peers must keep checkpoints at the same instances, so this is part of the protocol.
CHECKPOINT_EVERY = 256

# An instance's first part ends with at most so many counts of the peer's own.
MOST_COUNTS = 3

_NUMBER = wire_dtype(False)


class Member:
    def __init__(
        self,
        config: PeerConfig,
        columns: Columns,
        shard: Shard,
        journal: Journal,
        emit: Callable[[Shard, Agreement, int], None],
    ) -> None:
        self._config, self._columns, self.shard = config, columns, shard
        self._journal, self._emit = journal, emit
        self.agreement: Agreement | None = None
        width = config.weights + columns.features + 1
        self.backlog = Backlog(np.zeros((0, width), wire_dtype(columns.complex)))
        self.finished = False
        self._totals: list[Sum] = []
        self._order: list[int] | None = None
        self._instance: Exchanges | None = None
        self._part: Sum | None = None
        self._own_samples = self._set_aside = 0
        self._counts = 0  # how many the present part ends with
        if saved := journal.recover():
            self._agree(saved.agreement)
            self.backlog, self.finished = saved.backlog, saved.finished
            self._totals, self._set_aside = list(saved.totals), saved.set_aside
        self.round = self._checkpoint = self._totals[-1].round + 1 if self._totals else 0

    def introduction(self) -> Introduction:
        return Introduction(
            **self._columns.model_dump(),
            network=self._config.network.digest(),
            model=announced(self._config.model),
            run=self.agreement.run if self.agreement else None,
            round=self.round,
            oldest=self.round - len(self._totals),
        )

    def totals_from(self, first: int) -> list[Sum]:
        return self._totals[first - self.round :] if first < self.round else []

    def take(self, rows: Array) -> None:
        """Accept samples from the source. No rows at all stand for its end."""
        self._journal.append(rows)
        self.backlog.add(rows)

    def show(self) -> None:
        if self.agreement and self.shard.tally.t:
            self._emit(self.shard, self.agreement, self._set_aside)

    def part(self) -> Sum | None:
        """This peer's own part in the present round, unless it waits for a sample."""
        if self._part is not None or self.finished:
            return self._part
        if self.round == 0:
            columns, run = self._columns.model_dump(), self._journal.token
            offer = Agreement(**columns, run=run, arithmetic=PORTABLE)
            self._part = Sum(False, 0, 0, encode(offer))
        elif (rows := self.backlog.next_instance()) is not None:
            rows, weights = for_shard(rows, self._columns.features, self._order)
            self._instance, self._own_samples = self.shard.exchanges(rows, weights), len(rows)
            values = next(self._instance)
            self._offer(values, self._own_counts())
        return self._part

    def add(self, parts: Sequence[Sum]) -> Sum:
        """Add the children's parts to this peer's own, in the order given."""
        own = self._part
        assert own is not None
        if not parts:
            return own
        if self.round == 0:
            return own._replace(data=encode(agreed([_agreement(p) for p in (own, *parts)])))
        values = self._values(own)
        for part in parts:
            values = values + self._values(part)
        samples = own.samples + sum(part.samples for part in parts)
        return Sum(False, self.round, samples, values.tobytes())

    def absorb(self, total: Sum) -> None:
        """End the present round."""
        values = self._total_values(total) if self.round else None
        # Every peer had a part in this total, so none can fall back behind the checkpoint now.
        if self.round == self._checkpoint:
            self._totals.clear()
        self._totals.append(total)
        self.round, self._part = self.round + 1, None
        if values is None:
            self._agree(_agreement(total))
        elif total.samples == 0:
            self.finished = True
        elif not self._exchange(Total(values, total.samples)):
            return
        t = self.shard.tally.t
        # The checkpoint at t = 1 is what exposes a peer that loses its state early in the run.
        if self.finished or t == 1 or t % CHECKPOINT_EVERY == 0:
            assert self.agreement is not None
            self._journal.save(
                Checkpoint(
                    self.agreement, self.backlog, self._totals, self.finished, self._set_aside
                )
            )
            self._checkpoint = self.round

    def _exchange(self, total: Total) -> bool:
        """Hand the shard a total, and say whether that completed the instance."""
        assert self._instance is not None
        try:
            self._offer(self._instance.send(total))
        except StopIteration:
            self.show()
        return self._part is None

    def _own_counts(self) -> list[float]:
        """With a guard, the samples set aside. Then, now and then, those used and their weight."""
        model = self._config.model
        counts: list[float] = [own_set_aside(self.shard)] if model.guard else []
        # Once a peer is lost, its samples must leave the counts as they have left the sums.
        if self._config.network.lost and self.round == self._checkpoint:
            # Before this instance. A peer has one sample in each until its source ends.
            used = self.backlog.taken - len(self.backlog.rows) - self._own_samples
            beta, since = model.forgetting, self.shard.tally.t - used
            counts += used, used if beta == 1 else beta**since * (1 - beta**used) / (1 - beta)
        return counts

    def _total_values(self, total: Sum) -> Array:
        """Take in the counts, and return what is for the shard."""
        assert self._part is not None
        if not self._counts:
            return self._values(total).copy()
        guarded, tally = int(self._config.model.guard), self.shard.tally
        end = len(self._part.data) // _NUMBER.itemsize - self._counts
        # A neighbour that is a checkpoint ahead may have totals from before the guard, or the loss.
        earlier = len(total.data) / _NUMBER.itemsize - end in (0, guarded)
        values = np.frombuffer(total.data, _NUMBER) if earlier else self._values(total)
        counts = values[end:].tolist()
        if counts and guarded:
            self._set_aside = round(counts.pop(0))
        if counts:
            tally.samples, tally.weight = round(counts[0]), counts[1]
        return values[:end].copy()

    def _offer(self, values: Array, counts: Sequence[float] = ()) -> None:
        values, self._counts = np.append(values, counts) if counts else values, len(counts)
        data = values.astype(_NUMBER, copy=False).tobytes()
        self._part = Sum(False, self.round, self._own_samples, data)

    def _agree(self, agreement: Agreement) -> None:
        self._order, self.agreement = column_order(agreement, self._columns), agreement
        if agreement.arithmetic == NATIVE:
            if self._config.weights:
                raise ProtocolError("version", "--weight needs this release at every peer")
            log.warning(
                "a peer of an earlier release began this run, so all its peers must stay on one "
                "kind of processor. A new run, with this release at every peer, has no such limit"
            )
            self.shard.use_native_arithmetic()

    def _values(self, message: Sum) -> Array:
        assert self._part is not None
        if len(message.data) != len(self._part.data):
            raise ProtocolError(
                "length",
                f"a neighbour's sum in round {self.round} has {len(message.data)} bytes, not "
                f"{len(self._part.data)}: start a new run, with one release at every peer",
            )
        return np.frombuffer(message.data, _NUMBER)


def _agreement(message: Sum) -> Agreement:
    agreement = decode_peer(message.data)
    if not isinstance(agreement, Agreement):
        raise ProtocolError("invalid", "a neighbour's round 0 holds no agreement")
    return agreement
