"""A running peer: the shell that gives a `Node` its sockets, clock, disk and samples."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, aclosing, closing
from itertools import chain

import numpy as np

from fusion_sources import Batch, Source
from online_lasso.shards.modes import check_shardable, new_shard
from protocol.arrays import join_rows, wire_dtype
from protocol.codec import encode
from protocol.estimate import Estimate
from protocol.peer_messages import SUM_HEADER
from sensor_agent.pacing import in_thread, paced
from sensor_agent.peer.config import PeerConfig, check_limits, check_message
from sensor_agent.peer.journal import Journal
from sensor_agent.peer.member import MOST_COUNTS, Member
from sensor_agent.peer.network import listed
from sensor_agent.peer.node import Node
from sensor_agent.peer.outlet import Outlet
from sensor_agent.peer.sockets import Sockets, open_context, open_publisher
from sensor_agent.peer.terms import columns_of
from sensor_agent.peer.weights import weight_first

log = logging.getLogger(__name__)

# Every checkpoint stores the backlog again, so it is kept short.
_BACKLOG_BYTES, _BACKLOG_ROWS = 2**19, 2048


async def run_peer(config: PeerConfig, source: Source, show: Callable[[Estimate], None]) -> int:
    """Take part until the data of all peers has ended. Return the number of instances."""
    columns = columns_of(source, config.id)
    check_shardable(config.model, source.complex)
    check_limits(config.limits, source.features, len(config.network.endpoints))
    async with AsyncExitStack() as stack:
        context = open_context(config.access, stack)
        sockets = Sockets(config, context, stack)
        log.info("peer %r is listening on %s", config.id, sockets.endpoint)
        if lost := config.network.lost:
            log.warning("going on without %s, whose samples no longer count", listed(lost))
        publisher = open_publisher(config.publish, config.access, context, stack)
        branch = config.network.digest() if lost else ""
        outlet = Outlet(config.id, show, publisher, branch, source=source)
        dtype = wire_dtype(source.complex)
        shard = await in_thread(lambda: new_shard(source.features, config.model, dtype))
        journal = stack.enter_context(closing(Journal(config, columns, shard)))
        member = Member(config, columns, shard, journal, outlet.emit)
        longest = max(8 * (shard.most_values + MOST_COUNTS), len(encode(member.introduction())))
        check_message(config.limits, SUM_HEADER.size + longest)
        batches = await in_thread(lambda: _resume(config, source, member))
        member.show()
        # The step answers an overflow with the dynamic reset.
        with np.errstate(all="ignore"):
            await _Shell(config, member, sockets).serve(batches, source)
        outlet.log_count(shard)
        return shard.tally.t


def _resume(config: PeerConfig, source: Source, member: Member) -> Iterator[Batch]:
    """Return the samples that this peer has not taken before."""
    batches = weight_first(source.batches())
    rest = member.backlog.pass_over(batches) if source.replayable else []
    if rest is None:
        raise ValueError(
            f"the source does not begin with the {member.backlog.taken} samples that the state in "
            f"{config.state} has taken: give the same source, or every peer a new --state"
        )
    if member.finished:
        log.info("the run in %s has finished: a new one needs a new --state", config.state)
    elif member.round:
        log.info("resuming from t = %d", member.shard.tally.t)
    return chain(rest, batches)


class _Shell:
    def __init__(self, config: PeerConfig, member: Member, sockets: Sockets) -> None:
        self._config, self._member, self._sockets = config, member, sockets
        self._node = Node(config, member, sockets.send, time.monotonic())
        rows, peers = member.backlog.rows, len(config.network.endpoints)
        room = min(_BACKLOG_BYTES, config.limits.max_queued // peers)
        self._half = max(1, min(_BACKLOG_ROWS, room // (rows.shape[1] * rows.itemsize)) // 2)
        self._hungry, self._done = asyncio.Event(), asyncio.Event()

    async def serve(self, batches: Iterator[Batch], source: Source) -> None:
        jobs = self._sockets.serve(self._node, self._advance), self._read(batches, source)
        tasks = [asyncio.create_task(job) for job in (*jobs, self._done.wait())]
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in ended:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _advance(self) -> None:
        self._node.advance()
        if self._member.round and len(self._member.backlog.rows) <= self._half:
            self._hungry.set()
        if self._node.done():
            self._done.set()

    async def _read(self, batches: Iterator[Batch], source: Source) -> None:
        member = self._member
        # Nothing is read before the run has begun: a refusal must not cost a stream its samples.
        await self._hungry.wait()
        if not member.backlog.ended:
            async with aclosing(paced(batches, self._config.rate)) as due:
                async for g, y in due:
                    rows = join_rows(g, y, source.complex)
                    for start in range(0, len(rows), self._half):
                        self._hungry.clear()
                        member.take(rows[start : start + self._half])
                        self._advance()
                        await asyncio.sleep(0)
                        await self._hungry.wait()
            member.take(member.backlog.rows[:0])
            for line in source.report():
                log.info("%s", line)
            self._advance()
        await self._done.wait()
