"""The inputs of one source that are read by time. Only such a source imports the joins."""

from fusion_sources.flags import flag
from fusion_sources.layout.table import Table
from fusion_sources.reading import Reading
from fusion_sources.rows.joins.inputs import Input, find_parts
from fusion_sources.rows.joins.joined import Joined, timed
from fusion_sources.rows.joins.topics import topics
from fusion_sources.rows.joins.wide import Wide
from fusion_sources.rows.time.clock import Kind, Timeline
from fusion_sources.source import SourceError
from fusion_sources.transport.mqtt import Subscription
from protocol.arrays import Array


class Gathering:
    def __init__(self, reading: Reading) -> None:
        self._reading, self._timeline = reading, Timeline(reading.timing)
        self.inputs: list[Input] = []

    def has_times(self, table: Table) -> bool:
        return find_parts(table, self._reading.timing.time) is not None

    def add_table(self, table: Table) -> None:
        self.inputs.append(timed(table, self._reading, self._timeline))

    def add_broker(self, subscription: Subscription) -> None:
        self.inputs.append(topics(subscription, self._reading, self._timeline))

    def joined(self, reading: Reading) -> Joined:
        return Joined(self.inputs, reading, self._timeline)

    def check(self) -> None:
        """Once all inputs have been added."""
        if (long := self._reading.timing.long) and all(isinstance(i, Wide) for i in self.inputs):
            names = " and ".join(map(repr, long))
            raise SourceError(f"no file has both columns of {flag('long')}, {names}")

    @property
    def kind(self) -> Kind | None:
        """What the times are, once the first have been read."""
        return self._timeline.kind

    @property
    def dated(self) -> bool:
        return self.kind in (Kind.ZONED, Kind.LOCAL)

    def spell(self, times: Array) -> list[str]:
        return [*map(self._timeline.spell, times.tolist())]
