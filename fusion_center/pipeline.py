"""The order that the promise rests on: commit, then acknowledge, then publish."""

import logging
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Protocol

from fusion_center.decisions.core import Core
from fusion_center.decisions.desk import Group, Work
from fusion_center.decisions.roster import Reply
from fusion_center.durability.journal import Journal
from fusion_center.durability.records import split_events
from fusion_center.update import Update
from fusion_store.errors import StorageError
from protocol.broadcast.frames import Frames

log = logging.getLogger(__name__)


class Job:
    """One run's update. Any thread may `compute` it."""

    def __init__(self, work: Work) -> None:
        self.run, self._blocks, self.oldest = work
        self.samples = sum([len(block.samples.y) for block in work.blocks])
        self.seconds = 0.0
        self.outcome: Update | Exception | None = None

    def compute(self) -> None:
        start = time.perf_counter()
        try:
            outcome: Update | Exception = self.run.apply(self._blocks)
        except Exception as error:
            outcome = error
        self.seconds, self.outcome = time.perf_counter() - start, outcome


class Shell(Protocol):
    """The outside world: a service's sockets and threads, or a simulation's stand-ins."""

    async def commit(self, append: Callable[[], None]) -> None:
        """Return only once `append` has succeeded."""

    async def compute(self, jobs: list[Job], meanwhile: Awaitable[None]) -> None:
        """Return once `meanwhile` has finished. A slow job may still be going on."""

    async def save(self, snapshot: Callable[[], None]) -> None: ...

    def reply(self, replies: list[Reply]) -> None: ...

    def publish(self, frames: Frames, update: Update, oldest: float) -> None: ...

    def forget(self, model: str) -> None: ...


class Pipeline:
    def __init__(self, core: Core, journal: Journal, shell: Shell) -> None:
        self._core, self._journal, self._shell = core, journal, shell
        self.unfinished: list[Job] = []  # committed, and not yet published

    async def carry_out(self, group: Group, now: float, *, stopping: bool = False) -> None:
        """Finish the group that the core has just handed over. Messages may arrive meanwhile."""
        jobs = [Job(work) for work in group.work]
        for job in jobs:
            job.run.busy = True
        snapshot = self._journal.prepare_snapshot(group.events, idle=not jobs, stopping=stopping)
        # An update need not wait for the commit, as long as nobody sees it before.
        await self._shell.compute(jobs, meanwhile=self._commit(group))
        self.unfinished += jobs
        self.publish_finished(now)
        if snapshot is not None:
            try:
                await self._shell.save(snapshot)
            except StorageError as error:
                log.error("no snapshot was made, so the journal keeps growing: %s", error)

    def publish_finished(self, now: float) -> None:
        jobs, self.unfinished = self.unfinished, []
        for job in jobs:
            run, outcome = job.run, job.outcome
            if outcome is None:
                self.unfinished.append(job)
                continue
            run.busy = False
            if self._core.runs.get(run.name) is not run:
                continue
            try:
                if isinstance(outcome, Exception):
                    raise outcome
                frames = run.observe(outcome)
            except Exception as error:
                self._core.fail(run, error, now)
            else:
                self._journal.count_update(job.seconds)
                self._shell.publish(frames, outcome, job.oldest)

    async def _commit(self, group: Group) -> None:
        # A crash between two records is harmless: after any event, the ledgers are valid ones.
        for events in split_events(group.events):
            await self._shell.commit(partial(self._journal.append, events))
        for name in group.removed:
            self._journal.history.forget(name)
            self._shell.forget(name)
        self._shell.reply(group.replies)
