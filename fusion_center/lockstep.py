"""Which samples of some sources make each time instance, when all of them are at hand."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fusion_arrays.samples import Samples, joined
from fusion_center.update import Block
from protocol.arrays import Array


class _Turns(NamedTuple):
    """What one source gives to some consecutive instances."""

    samples: Samples
    sizes: Array  # how many samples it gives to each

    def split(self, count: int) -> tuple["_Turns", "_Turns"]:
        end = int(self.sizes[:count].sum())
        first = _Turns(self.samples.take(slice(end)), self.sizes[:count])
        return first, _Turns(self.samples.take(slice(end, None)), self.sizes[count:])


def lockstep(sources: Mapping[str, Iterator[Samples | None]], most: int) -> Iterator[list[Block]]:
    """Each instance has the next turn of every source that has not ended. Yield `most` at a time.

    The `sensors` of these blocks are the sources, and their samples name the sensors within.
    A source that has nothing yet gives None, and then no blocks are yielded.
    """
    turns = {source: _turns(sources[source]) for source in sorted(sources)}
    waiting: dict[str, _Turns] = {}
    while True:
        for source in [source for source in turns if source not in waiting]:
            for more in turns[source]:
                if more:
                    waiting[source] = more
                    break
                yield []
            else:
                del turns[source]
        if not turns:
            return
        count, parts = min(most, *(len(own.sizes) for own in waiting.values())), {}
        for source in turns:
            parts[source], rest = waiting.pop(source).split(count)
            if len(rest.sizes):
                waiting[source] = rest
        if any(part.samples.sensor is not None for part in parts.values()):
            yield list(_blocks(parts))
        else:
            yield [Block.of(tuple(parts), [part.samples for part in parts.values()])]


def ended_turns(sensors: Iterable[str], seen: set[str]) -> list[int]:
    """The sizes of the turns that these samples end. The sensors of the open turn are `seen`."""
    sizes = []
    for sensor in sensors:
        if sensor in seen:
            sizes.append(len(seen))
            seen.clear()
        seen.add(sensor)
    return sizes


def _turns(batches: Iterator[Samples | None]) -> Iterator[_Turns | None]:
    """A turn is one sample. Of many sensors, it is the samples until a sensor comes again."""
    unended: list[Samples] = []
    seen: set[str] = set()
    for batch in batches:
        if batch is None or batch.sensor is None:
            yield batch and _Turns(batch, np.ones(len(batch.y), int))
            continue
        unended.append(batch)
        if sizes := ended_turns(batch.sensor.tolist(), seen):
            ended, rest = _Turns(joined(unended), np.array([*sizes, len(seen)])).split(len(sizes))
            unended = [rest.samples]
            yield ended
    if seen:
        yield _Turns(joined(unended), np.array([len(seen)]))


def _blocks(parts: Mapping[str, _Turns]) -> Iterator[Block]:
    """Within an instance the sensors are in the order of their ids, as at a center."""
    instances, sources, labelled = [], [], []
    for source, (samples, sizes) in parts.items():
        instances.append(np.repeat(np.arange(len(sizes)), sizes))
        sources.append(np.full(len(samples.y), source, object))
        labelled.append(samples._replace(sensor=sources[-1]) if samples.sensor is None else samples)
    samples = joined(labelled)
    order = np.lexsort((samples.sensor.astype(str), np.concatenate(instances)))
    ends = np.sum([part.sizes for part in parts.values()], axis=0).cumsum()
    start = 0
    for own, run in groupby(map(tuple, np.split(np.concatenate(sources)[order], ends[:-1]))):
        stop = start + len(own) * sum(1 for _ in run)
        yield Block(own, samples.take(order[start:stop]))
        start = stop
