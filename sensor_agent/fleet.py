"""Speaking for the sensors of one source. To the center, each is a sensor like any other."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Iterable
from contextlib import suppress
from functools import partial
from itertools import repeat
from typing import Any
from uuid import uuid4

import numpy as np

from fusion_sources import Batch, Source, SourceError
from fusion_sources.rows.sensors.labels import as_id
from fusion_sources.simulation import Simulation
from protocol.arrays import Array
from protocol.limits import MIB
from sensor_agent.member import Member, first_stream, next_stream
from sensor_agent.pacing import Pace, in_thread
from sensor_agent.roll import Key, Roll
from sensor_agent.sender import StateLostError

log = logging.getLogger(__name__)

# Reading waits while all the sensors together have this much unacknowledged.
_BUFFER_BYTES, _OVERHEAD_BYTES = 64 * MIB, 512
# Seconds: between looks at the connections, before waiting counts as a stall, and for a center
# where going on without it would lose something.
_TICK, _STALL, _PATIENCE = 0.25, 2.0, 5.0


class Fleet:
    """Sends each sample as its sensor, and resumes each sensor where the center left off."""

    def __init__(
        self, source: Source, id: str, rate: float | None, model: str = "", **options: Any
    ) -> None:
        """`id` is that of the only sensor, or goes before each label. `options` are a Sensor's.

        `model` is for the samples that name none.
        """
        self._source, self._id, self._rate, self._only = source, id, rate, Key(model, "")
        self._many = getattr(source, "many", False)
        dtype = complex if source.complex else float
        self._options: dict[str, Any] = options | {"names": source.names, "dtype": dtype}
        self._options["simulated"] = isinstance(source, Simulation)
        self._session = uuid4().hex
        self._streams: dict[Key, str] = {}
        row_bytes = _OVERHEAD_BYTES + np.dtype(dtype).itemsize * (source.features + 1)
        self._most_pending = _BUFFER_BYTES // row_bytes
        self._sent = self._pending_bound = 0
        self._reading = True  # as against waiting for the center

    async def send(self, *, endless: bool) -> int:
        """Return how many samples were new to the center.

        If the center holds other samples for a sensor, the source is read once more for that one.
        """
        while True:
            try:
                differing = await self._pass(endless)
            except StateLostError as error:
                log.warning("%s; starting again from the first row", error)
                self._streams, self._sent = {}, 0
                continue
            if not differing:
                if self._roll.refusal:
                    raise self._roll.refusal
                return self._sent
            for key in differing:
                self._streams[key] = next_stream(self._streams[key])
            who = repr(self._id) if self._only in differing else f"{len(differing)} of the sensors"
            log.info("this is not the data that %s sent before: all of it counts as new", who)

    async def _pass(self, endless: bool) -> set[Key]:
        """Read the source once. Return the sensors of which the center holds other samples."""
        differing: set[Key] = set()
        resumable = self._source.replayable
        self._roll = Roll(many=self._many, live=endless or not resumable, resumable=resumable)
        try:
            await _together([self._send_all(differing, endless)], self._watch())
            if not differing:
                await self._leave(None)
            return differing
        except BaseException as error:
            if isinstance(error, SourceError):
                # What was good before the fault may not be there to be read again.
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._drain(0), _PATIENCE)
            await self._leave(type(error))
            raise
        finally:
            await asyncio.gather(*(member.hang_up() for member in self._roll.members.values()))

    async def _join_early(self) -> None:
        """A live source's only sensor joins before its first sample."""
        await self._admit(self._only, None)
        if getattr(self._source, "choosing", False):
            # Once live input has been read, its columns can no longer give way to the run's.
            with suppress(TimeoutError):
                await asyncio.wait_for(self._roll.members[self._only].welcomed(), _PATIENCE)

    async def _send_all(self, differing: set[Key], endless: bool) -> None:
        if not (self._source.replayable or self._many):
            await self._join_early()
        batches, pace, members, told = (
            self._source.batches(),
            Pace(self._rate),
            self._roll.members,
            False,
        )
        while batch := await in_thread(lambda: next(batches, None)):
            self._reading = False
            new = await self._unknown(batch, differing)
            if not told and new is not batch and not differing:
                told = self._tell_of_resuming()
            async for due in pace.parts(new):
                for key, rows in self._rows(due).items():
                    if key in members:
                        await self._roll.attempt(key, members[key].put(_part(due, rows)))
                self._sent += len(due.y)
                self._pending_bound += len(due.y)
                await self._drain(self._most_pending)
            if differing and (endless or len(differing) == len(members)):
                break
            self._reading = True
        else:
            differing |= {key for key, member in members.items() if member.behind}
        if differing:
            self._reading = False
            await self._drain(0)

    async def _unknown(self, batch: Batch, differing: set[Key]) -> Batch:
        """The samples that the center lacks."""
        parts, roll = self._rows(batch), self._roll
        # All join before any sends, so that the first instances lack none of them.
        if strangers := [key for key in parts if roll.expects(key)]:
            await _together(self._admit(key, batch.take(parts[key][:1])) for key in strangers)
        known = np.zeros(len(batch.y), bool)
        for key, rows in parts.items():
            if (member := roll.members.get(key)) and (member.behind or member.differs):
                known[rows[: member.pass_over(_part(batch, rows))]] = True
                differing.update([key] * member.differs)
        return batch.take(np.flatnonzero(~known)) if known.any() else batch

    async def _admit(self, key: Key, first: Batch | None) -> None:
        stream = None
        if first is not None and self._source.replayable:
            stream = self._streams.setdefault(key, first_stream(self._source, first))
        id = as_id("/".join(filter(None, [self._id, key.label]))) if key.label else self._id
        options: dict[str, Any] = self._options | {"id": id, "model": key.model}
        await self._roll.join(key, partial(Member, self._session, stream, **options))

    def _rows(self, batch: Batch) -> dict[Key, Array]:
        if batch.sensor is None and batch.model is None:
            return {self._only: np.arange(len(batch.y))}
        models = repeat(self._only.model) if batch.model is None else batch.model.tolist()
        labels = repeat("") if batch.sensor is None else batch.sensor.tolist()
        rows = defaultdict(list)
        for index, key in enumerate(zip(models, labels, strict=False)):
            rows[key].append(index)
        return {Key(*key): np.array(own) for key, own in rows.items()}

    def _tell_of_resuming(self) -> bool:
        members = self._roll.members.values()
        if any(member.behind for member in members):
            return False
        passed = sum(member.passed for member in members)
        place = (
            f"row {passed}" if self._only in self._roll.members else f"{passed} rows of all sensors"
        )
        log.info("resuming after %s: the center has acknowledged those before", place)
        return True

    async def _leave(self, error: type[BaseException] | None) -> None:
        members = self._roll.members.items()
        await _together(self._roll.attempt(key, member.leave(error)) for key, member in members)

    async def _drain(self, most: int) -> None:
        """Wait until no more than so many samples are unacknowledged."""
        while self._pending_bound > most:
            self._pending_bound = await self._roll.count_pending()
            if self._pending_bound > most:
                await asyncio.sleep(_TICK / 10)

    async def _watch(self) -> None:
        """A refusal must end the run even while the source has nothing to give.

        A lock-step center waits for every sensor, and the rows of the one that it waits for may
        lie behind those that it has no room for. So in a stall the idle ones leave for a while.
        """
        before, waited = (0, 0), 0.0
        while True:
            await asyncio.sleep(_TICK)
            now = self._sent, await self._roll.count_pending()
            waited = waited + _TICK if now == before and now[1] and not self._reading else 0.0
            before = now
            if waited >= _STALL:
                members = self._roll.members.items()
                await _together(self._roll.attempt(key, own.step_aside()) for key, own in members)


def _part(batch: Batch, rows: Array) -> Batch:
    return batch if len(rows) == len(batch.y) else batch.take(rows)


async def _together(work: Iterable[Awaitable[object]], *beside: Awaitable[None]) -> None:
    """Do all the work at once, and stop at the first failure. What runs `beside` it never ends."""
    tasks = [*map(asyncio.ensure_future, work)]
    others: list[asyncio.Future[Any]] = [*map(asyncio.ensure_future, beside)]
    whole: asyncio.Future[Any] = asyncio.gather(*tasks)
    try:
        for done in (await asyncio.wait([whole, *others], return_when=asyncio.FIRST_COMPLETED))[0]:
            done.result()
    finally:
        for task in (*tasks, *others):
            task.cancel()
        await asyncio.gather(whole, *tasks, *others, return_exceptions=True)
