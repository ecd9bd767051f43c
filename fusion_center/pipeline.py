"""The order that the promise rests on: commit, then acknowledge, then publish."""

import logging
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Protocol, TypeVar

from fusion_center.decisions.credit import Reply
from fusion_center.decisions.desk import Group
from fusion_center.durability.journal import Journal
from fusion_center.durability.records import split_events
from fusion_center.durability.run import Run
from fusion_center.update import Update
from fusion_store.errors import StorageError
from protocol.broadcast.frames import Frames

log = logging.getLogger(__name__)
T = TypeVar("T")


class Shell(Protocol):
    """The outside world: a service's sockets and threads, or a simulation's stand-ins."""

    async def commit(self, append: Callable[[], None]) -> None:
        """Return only once `append` has succeeded."""

    async def compute(self, work: Callable[[], T], samples: int, meanwhile: Awaitable[None]) -> T:
        """Return the result of `work` once `meanwhile` has finished too."""

    async def save(self, snapshot: Callable[[], None]) -> None: ...

    def reply(self, replies: list[Reply]) -> None: ...

    def publish(self, frames: Frames, update: Update, oldest: float) -> None: ...


class Pipeline:
    def __init__(self, run: Run, journal: Journal, shell: Shell) -> None:
        self._run, self._journal, self._shell = run, journal, shell

    async def carry_out(self, group: Group, *, stopping: bool = False) -> None:
        """Finish the group that the core has just handed over. Messages may arrive meanwhile."""
        journal, shell, snapshot = self._journal, self._shell, None
        if journal.snapshot_due(stopping=stopping):
            snapshot = journal.prepare_snapshot(self._run)
        if group.blocks:
            # The update need not wait for the commit, as long as nobody sees it before.
            samples = sum(len(block.samples.y) for block in group.blocks)
            work = partial(self._update, group)
            frames, update = await shell.compute(work, samples, meanwhile=self._commit(group))
            self._run.sent = frames
            shell.publish(frames, update, group.oldest)
        else:
            await self._commit(group)
        if snapshot is not None:
            try:
                await shell.save(snapshot)
            except StorageError as error:
                log.error("no snapshot was made, so the journal keeps growing: %s", error)

    async def _commit(self, group: Group) -> None:
        # A crash between two records is harmless: after any event, the ledger is a valid one.
        for events in split_events(group.events):
            await self._shell.commit(partial(self._journal.append, events))
        self._shell.reply(group.replies)

    def _update(self, group: Group) -> tuple[Frames, Update]:
        start = time.perf_counter()
        update = self._run.apply(group.blocks)
        self._journal.count_update(time.perf_counter() - start)
        return self._run.frames(update), update
