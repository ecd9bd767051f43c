"""What the pipeline acts on in a running center: its threads, its sockets and the disk."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from fusion_center.decisions.core import Core
from fusion_center.decisions.roster import Reply
from fusion_center.inlet import Inlet
from fusion_center.pace import Pace
from fusion_center.pipeline import Job
from fusion_center.update import Update
from fusion_center.updater import Updater
from fusion_store.errors import StorageError
from protocol.broadcast.frames import Frames
from protocol.broadcast.publisher import Publisher
from protocol.messages import Error

log = logging.getLogger(__name__)

_RETRY = 1.0


class LiveShell:
    def __init__(
        self,
        core: Core,
        inlet: Inlet,
        publisher: Publisher,
        updater: Updater,
        stopping: asyncio.Event,
    ) -> None:
        self._core, self._inlet, self._stopping = core, inlet, stopping
        self._publisher, self._updater, self._commits = publisher, updater, Pace()
        self.trouble: str | None = None  # why nothing can be committed, while that lasts

    async def commit(self, append: Callable[[], None]) -> None:
        while True:
            try:
                await self._commits.run(append)
                break
            except StorageError as error:
                if self._stopping.is_set():
                    raise
                if self.trouble is None:
                    log.error("acknowledging nothing until this is mended: %s", error)
                self.trouble = str(error)
                self.tell_sensors(error)
                await asyncio.sleep(_RETRY)
        if self.trouble is not None:
            log.warning("the journal can be written again")
            self.trouble = None

    def tell_sensors(self, trouble: Exception) -> None:
        notice, office = Error(code="storage", message=f"the center {trouble}"), self._core.office
        self.reply([(link, notice) for link in office.links | office.departed])

    async def compute(self, jobs: list[Job], meanwhile: Awaitable[None]) -> None:
        await self._updater.compute(jobs, meanwhile)

    async def save(self, snapshot: Callable[[], None]) -> None:
        await asyncio.to_thread(snapshot)

    def reply(self, replies: list[Reply]) -> None:
        # Once the pipeline next waits: after a brief update, the estimate is the more urgent.
        if replies:
            asyncio.get_running_loop().call_soon(self._inlet.reply, replies)

    def publish(self, frames: Frames, update: Update, oldest: float) -> None:
        self._publisher.publish(frames)
        self._core.runs.overview.published(oldest)

    def forget(self, model: str) -> None:
        self._publisher.forget(model)
