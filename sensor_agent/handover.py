"""Leaving the terms' history with a center, and going on from what was left there.

An agent that reads a file again must make the same g as before, so a handover also holds the
history that its own source began from.
"""

import asyncio
import hashlib
import logging
import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Self

import msgpack

from fusion_sources.files import FileSource
from fusion_sources.rows.sensors.groups import group_and_sensor, label_in
from fusion_sources.rows.sensors.labels import as_id
from fusion_sources.terms.history import History
from protocol.codec import encode
from protocol.errors import ProtocolError
from protocol.keys import Credentials
from protocol.limits import MOST_HANDED_OVER
from protocol.messages import AskHandovers, HandOver, Handovers
from protocol.models import exact
from sensor_agent.asking import ask

log = logging.getLogger(__name__)

# Seconds: for an answer that can be done without, and the longest between two handovers.
_PATIENCE, _SELDOM = 4.0, 60.0
# Taking stock of a live source's history costs at most this share of the time.
_SHARE = 0.02


class Handover(NamedTuple):
    """Of one agent's source, for one model. Its histories are by sensor."""

    agent: str
    group: str
    ended: bool  # whether the source has
    after: str  # the name of the handover that it went on from, if any
    start: History
    end: History

    def packed(self) -> bytes:
        fields = self._asdict() | {"start": self.start.as_data(), "end": self.end.as_data()}
        return bytes(msgpack.packb(fields))

    @classmethod
    def unpacked(cls, data: bytes) -> Self:
        fields = msgpack.unpackb(data)
        texts = (str(fields[key]) for key in ("agent", "group"))
        start, end = (History.from_data(fields[key]) for key in ("start", "end"))
        return cls(
            next(texts), next(texts), bool(fields["ended"]), str(fields["after"]), start, end
        )


async def handovers(
    endpoint: str, pattern: str, credentials: Credentials | None
) -> dict[str, dict[str, Handover]]:
    """By model and by name, the newest last. It waits for a center that is not there."""
    found: dict[str, dict[str, Handover]] = defaultdict(dict)
    # Whatever the center objects to, joining or subscribing tells.
    with suppress(ProtocolError):
        answer = await ask(endpoint, encode(AskHandovers(model=pattern)), credentials)
        if not isinstance(answer, Handovers):
            return found
        for model, name, data in zip(answer.models, answer.names, answer.data, strict=False):
            try:
                found[model][name] = Handover.unpacked(data)
            except (ValueError, KeyError, TypeError) as error:
                log.warning("a history that the center keeps cannot be read: %s", error)
    return found


async def histories(
    endpoint: str, pattern: str, credentials: Credentials | None
) -> dict[str, History]:
    """For each model, where its sensors have come to, by their ids. Empty if the center is away."""
    found: dict[str, History] = defaultdict(History)
    with suppress(TimeoutError):
        asking = handovers(endpoint, pattern, credentials)
        for model, left in (await asyncio.wait_for(asking, _PATIENCE)).items():
            for own in _current(left).values():
                found[model] |= own.end.relabelled({k: _id(own.agent, k) for k in own.end.pasts})
    return found


class Succession:
    """One agent's part: it takes up what was left for its source, and leaves its own."""

    def __init__(
        self,
        source: FileSource,
        endpoint: str,
        id: str,
        credentials: Credentials | None,
        model: str,
    ) -> None:
        self._source, self._id, self._model = source, id, model
        self._endpoint, self._credentials = endpoint, credentials
        self._name = hashlib.sha256(repr((id, source.place)).encode()).hexdigest()[:32]
        self._is_file = source.replayable or source.followed
        self._after: dict[str, str] = {}  # by model
        self._latest: tuple[History, History] | None = None
        self._due = -math.inf

    async def around(self, sending: Callable[[], Awaitable[int]]) -> int:
        """`sending` returns how many samples were new to the center."""
        source = self._source
        # One recording is no sequel to another.
        remembers = source.builder.remembers and source.unit != "frame"
        if not (remembers or source.timed):
            return await sending()
        if remembers:
            pattern = "*" if source.grouped else exact(source.model_of() or self._model)
            with suppress(TimeoutError):
                asking = handovers(self._endpoint, pattern, self._credentials)
                self._take_up(await asyncio.wait_for(asking, None if self._is_file else _PATIENCE))
        source.builder.at_rest = None if source.replayable else self._take_stock
        task = asyncio.create_task(self._leave_often())
        try:
            sent = await sending()
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
        if sent:
            await self._leave(source.builder.origins(), source.builder.history(), ended=True)
        return sent

    def _take_up(self, found: Mapping[str, Mapping[str, Handover]]) -> None:
        for model, left in found.items():
            if own := left.get(self._name):
                self._after[model] = own.after
                self._resume(model, own, own.end, own.start)
                continue
            current = _current(left)
            # Only an id tells whose rows without a label are, if the run has had several agents.
            same = {name: own for name, own in current.items() if own.agent == self._id}
            for name, own in current.items():
                lone = name in same or (len(current) == 1 and own.ended)
                # A file without times is as likely to be another sensor's as a sequel.
                timed = self._source.timed and own.end.clock
                if (lone or "" not in own.end.pasts) and (
                    timed or name in same or not self._is_file
                ):
                    self._after[model] = name
                    self._resume(model, own, own.end, History())

    def _resume(self, model: str, own: Handover, end: History, start: History) -> None:
        labels = {sensor: sensor for sensor in end.pasts}
        if self._source.grouped:
            groups = [
                group for group in (own.group, model) if self._source.model_of(group) == model
            ]
            labels = {sensor: label_in(group, sensor) for sensor in labels for group in groups[:1]}
        self._source.builder.resume(end.relabelled(labels), start.relabelled(labels))

    def _take_stock(self) -> None:
        """It runs in the thread that reads."""
        if (start := time.monotonic()) >= self._due:
            self._latest = self._source.builder.origins(), self._source.builder.history()
            self._due = start + (time.monotonic() - start) / _SHARE

    async def _leave_often(self) -> None:
        pause, left = 1.0, None
        while True:
            await asyncio.sleep(pause)
            if (latest := self._latest) is not None and latest is not left:
                await self._leave(*latest, ended=False)
                pause, left = min(_SELDOM, 2 * pause), latest

    async def _leave(self, start: History, end: History, *, ended: bool) -> None:
        try:
            for message in await asyncio.to_thread(lambda: [*self._messages(start, end, ended)]):
                leaving = ask(self._endpoint, encode(message), self._credentials)
                await asyncio.wait_for(leaving, _PATIENCE)
        except (ProtocolError, TimeoutError) as error:
            level = logging.WARNING if ended and self._source.builder.remembers else logging.DEBUG
            log.log(
                level, "the center has not kept the terms' history: %s", str(error) or "no answer"
            )

    def _messages(self, start: History, end: History, ended: bool) -> Iterator[HandOver]:
        groups: dict[str, dict[str, str]] = defaultdict(dict)
        for label in end.pasts:
            group, sensor = group_and_sensor(label)
            groups[group][label] = sensor
        # Without times, nobody could tell how many rows have come since.
        keeps = ended or end.clock is not None
        pasts = {
            label: past._replace(levels=None, state=past.state if keeps else {})
            for label, past in end.pasts.items()
        }
        end, data, size = replace(end, pasts=pasts), dict[str, bytes](), 0
        sender = _id(self._id, group_and_sensor(next(iter(pasts), ""))[1]) or "agent"
        for group, labels in groups.items():
            model, began = self._source.model_of(group) or self._model, start.relabelled(labels)
            after = self._after.get(model, "") if began.pasts else ""
            own = Handover(self._id, group, ended, after, began, end.relabelled(labels)).packed()
            if len(own) > MOST_HANDED_OVER:
                raise ProtocolError("limit", f"it has {len(own)} bytes, which is too large")
            if size + len(own) > MOST_HANDED_OVER:
                yield HandOver(id=sender, name=self._name, models=[*data], data=[*data.values()])
                data, size = {}, 0
            data[model], size = own, size + len(own)
        if data:
            yield HandOver(id=sender, name=self._name, models=[*data], data=[*data.values()])


def _current(left: Mapping[str, Handover]) -> dict[str, Handover]:
    """Those that no other has gone on from."""
    superseded = {own.after for own in left.values()}
    return {name: own for name, own in left.items() if name not in superseded}


def _id(agent: str, sensor: str) -> str:
    return as_id("/".join(filter(None, (agent, sensor))))
