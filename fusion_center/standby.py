"""Waiting for a state in a database, which another center holds or which is out of reach."""

import asyncio
import logging
import time

from fusion_center.config import CenterConfig
from fusion_center.durability.journal import Journal
from fusion_center.durability.settings import check_suits
from fusion_store.errors import HeldError, RefusedError, UnavailableError, UnreachableError
from fusion_store.store import peek

log = logging.getLogger(__name__)

# A database may start together with its centers. One that takes longer is likely a wrong address.
_FIRST_PATIENCE = 15.0
# A single one may come from a server that was just starting, or a connection that broke.
_REFUSALS = 4
_RETRY = 0.25


class Standby:
    """The ways to a journal. `cause` says why the last try failed."""

    cause: UnavailableError | None = None

    def __init__(self, config: CenterConfig, stopping: asyncio.Event) -> None:
        self._config, self._stopping = config, stopping

    async def first_try(self) -> Journal | None:
        """None if another center is active. Options that could not take over are refused now."""
        until, refusals = time.monotonic() + _FIRST_PATIENCE, 0
        while (journal := await self._try()) is None and isinstance(self.cause, UnreachableError):
            refusals = refusals + 1 if isinstance(self.cause, RefusedError) else 0
            if refusals == _REFUSALS or time.monotonic() > until or self._stopping.is_set():
                raise self.cause
        if journal is None:
            assert self._config.state is not None
            if known := await asyncio.to_thread(peek, self._config.state):
                check_suits(known, self._config)
        return journal

    async def wait(self) -> Journal | None:
        """None if the center is stopped first."""
        while not self._stopping.is_set():
            if journal := await self._try():
                return journal
        return None

    def note(self, cause: UnavailableError) -> None:
        if type(cause) is not type(self.cause):
            if isinstance(cause, HeldError):
                log.info("waiting as the standby: %s", cause)
            else:
                log.error("acknowledging nothing while the database is out of reach: %s", cause)
        self.cause = cause

    async def _try(self) -> Journal | None:
        try:
            journal = await asyncio.to_thread(Journal, self._config)
        except UnavailableError as error:
            self.note(error)
            # The wait for a lock is in the database, and ends as soon as that is free.
            await asyncio.sleep(0 if isinstance(error, HeldError) else _RETRY)
            return None
        if self.cause is not None:
            log.info("taking over the state")
        self.cause = None
        return journal
