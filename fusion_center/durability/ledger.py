"""What a center must never forget, and the events that change it.

Live running and recovery both go through `Ledger.apply`, so the same events give the same
instances, whatever their timing was.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fusion_arrays.samples import Samples, take_first
from fusion_center.update import Block
from protocol.limits import MOST_HANDED_OVER
from protocol.shape import Shape

_MOST_HANDOVERS = 1024


class Shaped(NamedTuple):
    shape: Shape


class Joined(NamedTuple):
    sensor: str


class Left(NamedTuple):
    sensor: str


class Received(NamedTuple):
    sensor: str
    stream: str
    checksum: int  # of the stream up to and with these samples, in the sender's column order
    samples: Samples


class Closed(NamedTuple):
    """`instances` instances, each of the next sample of every one of `sensors`."""

    instances: int
    sensors: tuple[str, ...]


class Forgotten(NamedTuple):
    sensor: str
    stream: str


class Simulated(NamedTuple):
    """The run's first samples are made up."""


class HandedOver(NamedTuple):
    """An agent has left its terms' history."""

    name: str
    data: bytes


class Removed(NamedTuple):
    """The run ends. Later events of its name are a new run's."""


Event = Shaped | Joined | Left | Received | Closed | Forgotten | HandedOver | Simulated | Removed


class Position(NamedTuple):
    """How far a stream has come."""

    samples: int = 0
    checksum: int = 0


_START = Position()


class Queue:
    """One sensor's samples that are in no instance yet."""

    def __init__(self) -> None:
        self.batches: deque[Samples] = deque()
        self.arrivals: deque[float] = deque()  # of each batch
        self.length = 0

    def put(self, samples: Samples, arrival: float) -> None:
        self.batches.append(samples)
        self.arrivals.append(arrival)
        self.length += len(samples.y)

    def stamp(self, now: float) -> None:
        """Give a time to samples that were stored in format 3 or earlier, which had none."""
        for index, samples in enumerate(list(self.batches)):
            times = np.full(len(samples.y), np.nan) if samples.time is None else samples.time
            self.batches[index] = samples._replace(time=np.where(np.isnan(times), now, times))

    def take(self, count: int) -> Iterator[Samples]:
        self.length -= count
        while count:
            part = take_first(self.batches, count)
            if len(self.arrivals) > len(self.batches):
                self.arrivals.popleft()
            count -= len(part.y)
            yield part

    def arrived_by(self, moment: float, most: int) -> int:
        count = 0
        for arrival, samples in zip(self.arrivals, self.batches, strict=True):
            if arrival > moment or count >= most:
                break
            count += len(samples.y)
        return min(count, most)


@dataclass
class Ledger:
    center: str  # names this state: it changes only when the state is lost
    shape: Shape | None = None
    t: int = 0
    samples: int = 0
    # Sensors that have joined and not said goodbye.
    present: set[str] = field(default_factory=set)
    # Sensors that joined before the first instance, which `--sensors` counts.
    founders: set[str] = field(default_factory=set)
    # By sensor and stream, the least recently used first.
    streams: dict[tuple[str, str], Position] = field(default_factory=dict)
    # None is empty.
    queues: dict[str, Queue] = field(default_factory=dict)
    # Follows `center` in the name of the run, once a published estimate cannot be repeated.
    sequel: str = ""
    # By name, the newest last, and their bytes together.
    handovers: dict[str, bytes] = field(default_factory=dict)
    handed_over: int = 0
    simulated: bool = False

    def apply(self, event: Event, now: float) -> Block | None:
        match event:
            case Received(sensor, stream, checksum, samples):
                before = self.streams.pop((sensor, stream), _START)
                self.streams[sensor, stream] = Position(before.samples + len(samples.y), checksum)
                self.enqueue(sensor, samples, now)
            case Closed(instances, sensors):
                return self._close(instances, sensors)
            case Shaped(shape):
                self.shape = shape
            case Joined(sensor):
                self.present.add(sensor)
                if self.t == 0:
                    self.founders.add(sensor)
            case Left(sensor):
                self.present.discard(sensor)
            case Forgotten(sensor, stream):
                del self.streams[sensor, stream]
            case HandedOver(name, data):
                self.handed_over += len(data) - len(self.handovers.pop(name, b""))
                self.handovers[name] = data
                while self.handed_over > MOST_HANDED_OVER or len(self.handovers) > _MOST_HANDOVERS:
                    self.handed_over -= len(self.handovers.pop(next(iter(self.handovers))))
            case Simulated():
                self.simulated = True
        return None

    def enqueue(self, sensor: str, samples: Samples, now: float) -> None:
        if sensor not in self.queues:
            self.queues[sensor] = Queue()
        self.queues[sensor].put(samples, now)

    def position(self, sensor: str, stream: str) -> Position:
        return self.streams.get((sensor, stream), _START)

    def queued(self, sensor: str) -> int:
        queue = self.queues.get(sensor)
        return queue.length if queue else 0

    def _close(self, instances: int, sensors: tuple[str, ...]) -> Block:
        parts: list[Samples] = []
        for sensor in sensors:
            queue = self.queues[sensor]
            parts += queue.take(instances)
            if not queue.length:
                del self.queues[sensor]
        self.t += instances
        self.samples += instances * len(sensors)
        self.founders.clear()
        return Block.of(sensors, parts)
