"""The same shards on a cluster: each MPI rank sums for the sensors that it was dealt."""

import asyncio
import logging
import math
import os
import time
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import AsyncExitStack, aclosing
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import Any
from uuid import uuid4

import numpy as np

from fusion_sources import Source
from online_lasso import Settings
from online_lasso.shards.modes import new_shard
from online_lasso.shards.shard import Shard, Total
from protocol.arrays import Array, join_rows, wire_dtype
from protocol.estimate import Estimate
from protocol.gate import check_exposure
from protocol.keys import Access
from protocol.limits import Limits
from protocol.peer_messages import Agreement, Columns
from sensor_agent.pacing import paced
from sensor_agent.peer.config import check_limits, check_message
from sensor_agent.peer.outlet import Outlet, own_set_aside
from sensor_agent.peer.sockets import open_context, open_publisher
from sensor_agent.peer.terms import column_order, columns_of, leading
from sensor_agent.peer.weights import for_shard, weight_first

log = logging.getLogger(__name__)

# MPI waits by spinning, which starves the awaited rank if ranks share a core. So a rank gives
# way while it waits, and sleeps once the wait is this many seconds long.
_SPIN = 0.002
_give_way = getattr(os, "sched_yield", lambda: time.sleep(0))
# Seconds between turns of the event loop, which serves subscribers.
_TURN = 0.02
# Seconds that a failing rank waits: for all others to fail too, then for rank 0 to say why, or
# else for each lower rank that may have the same to say.
_COMPANY, _FIRST_WORD, _TURN_TO_SPEAK = 1.5, 10.0, 0.25

# A sensor's samples one by one: the row (g, y), and its weight.
_Feed = AsyncGenerator[tuple[Array, float], None]


@dataclass(frozen=True, kw_only=True)
class ClusterConfig:
    model: Settings
    limits: Limits
    rate: float | None = None
    publish: str | None = None
    access: Access | None = None
    insecure: bool = False


class Cluster:
    """All ranks of the job. One that fails must call `abort`, or the others wait for ever."""

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise ValueError(
                "--engine mpi needs mpi4py and an MPI library: "
                "pip install 'sparse-fusion[mpi]', and mpich if the machine has none"
            ) from None
        self._world = MPI.COMM_WORLD
        self._failing = self._world.Dup()
        self.rank, self.size = self._world.rank, self._world.size
        # MPICH's mpiexec, which sets this, ends the job once a rank is 64 KiB behind with reading.
        self.drops_input = "MPI_LOCALNRANKS" in os.environ

    def abort(self, explain: Callable[[], None]) -> None:
        """End every rank. Of those that fail together, the lowest explains why."""
        try:
            if self._wait(self._failing.Ibarrier(), _COMPANY):
                time.sleep(_FIRST_WORD if self.rank else 0)
            else:
                time.sleep(_TURN_TO_SPEAK * self.rank.bit_length())
            explain()
            # mpiexec drops what it has not passed on yet.
            time.sleep(_TURN_TO_SPEAK)
        finally:
            self._world.Abort(1)

    def gather(self, own: Any) -> list[Any]:
        self._wait(self._world.Ibarrier())
        return self._world.allgather(own)

    def sum(self, values: Array) -> Array:
        # An all-reduce need not give every rank the same bits.
        total = np.empty_like(values)
        self._wait(self._world.Ireduce(values, total))
        self._wait(self._world.Ibcast(total))
        return total

    def _wait(self, request: Any, patience: float = math.inf) -> bool:
        start = time.monotonic()
        while not request.Test():
            if (waited := time.monotonic() - start) > patience:
                return False
            if waited < _SPIN:
                _give_way()
            else:
                time.sleep(_SPIN / 4)
        return True


async def run_rank(
    cluster: Cluster,
    config: ClusterConfig,
    sources: Mapping[str, Source],
    show: Callable[[Estimate], None],
) -> int:
    """Take part with these sensors, which may be none. Only rank 0 publishes."""
    own = [columns_of(source, sensor) for sensor, source in sources.items()]
    offers: list[Columns] = [columns for offer in cluster.gather(own) for columns in offer]
    async with AsyncExitStack() as stack:
        leader, publisher = leading(offers), None
        agreement = Agreement(**leader.model_dump(), run=uuid4().hex)
        check_limits(config.limits, leader.features, len(offers))
        shard = new_shard(leader.features, config.model, wire_dtype(leader.complex))
        check_message(config.limits, 8 * shard.most_values)
        if cluster.rank == 0 and config.publish is not None:
            access = config.access
            check_exposure(config.publish, keyed=access is not None, insecure=config.insecure)
            context = open_context(access, stack)
            publisher = open_publisher(config.publish, access, context, stack)
        outlet = Outlet(
            f"rank {cluster.rank}", show, publisher, source=next(iter(sources.values()), None)
        )
        feeds = []
        for columns, source in zip(own, sources.values(), strict=True):
            rows = _rows(source, column_order(leader, columns), config.rate)
            feeds.append(await stack.enter_async_context(aclosing(rows)))
        with np.errstate(all="ignore"):
            await _run(cluster, shard, feeds, partial(outlet.emit, shard, agreement))
        outlet.log_count(shard)
    return shard.tally.t


async def _rows(source: Source, order: list[int] | None, rate: float | None) -> _Feed:
    async with aclosing(paced(weight_first(source.batches()), rate)) as due:
        async for batch in due:
            rows, weights = for_shard(join_rows(*batch, source.complex), source.features, order)
            for sample in zip(rows, repeat(1.0) if weights is None else weights, strict=False):
                yield sample
    for line in source.report():
        log.info("%s", line)


async def _run(
    cluster: Cluster,
    shard: Shard,
    feeds: list[_Feed],
    emit: Callable[[int], object],
) -> None:
    width, rested = len(shard.coef) + 1, time.monotonic()
    while True:
        if time.monotonic() - rested > _TURN:
            await asyncio.sleep(0)
            rested = time.monotonic()
        taken = [sample for feed in feeds if (sample := await anext(feed, None))]
        rows = np.array([row for row, _ in taken], shard.coef.dtype).reshape(-1, width)
        exchanges = shard.exchanges(rows, np.array([weight for _, weight in taken], float))
        total = cluster.sum(np.append(next(exchanges), [len(rows), own_set_aside(shard)]))
        samples, set_aside = map(int, total[-2:])
        if not samples:
            return
        try:
            part = exchanges.send(Total(total[:-2], samples))
            while True:
                part = exchanges.send(Total(cluster.sum(part), samples))
        except StopIteration:
            emit(set_aside)
