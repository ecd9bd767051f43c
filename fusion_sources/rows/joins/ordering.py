"""The progress of a live input, in which each sensor keeps its own time."""

import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

from fusion_sources.rows.joins.inputs import Progress
from fusion_sources.rows.joins.owners import EVERYONE, Blocks
from fusion_sources.rows.time.clock import NO_TIME, Timeline
from fusion_sources.rows.time.live_order import LiveOrder, Run
from fusion_sources.tally import Tally


class Ordering:
    def __init__(
        self,
        columns: Mapping[str, Sequence[int]],
        timeline: Timeline,
        tally: Tally,
        grace: float = 0.0,
    ) -> None:
        """`columns` are those of each series. A time settles after `grace` seconds."""
        self._columns, self._timeline, self._tally, self._grace = columns, timeline, tally, grace
        self._sensors: dict[str, tuple[LiveOrder, _Ripening]] = {}
        self._unripe: set[str] = set()

    def push(self, blocks: Blocks, now: int = NO_TIME, broken: bool = False) -> Iterator[Progress]:
        """If times are those of arrival, all before `now` have come."""
        found: dict[str, list[Progress]] = {}
        for sensor in dict.fromkeys([EVERYONE, *blocks, *self._unripe]):
            if sensor not in self._sensors:
                order = LiveOrder(self._timeline, self._tally)
                self._sensors[sensor] = order, _Ripening(self._grace)
            order, ripening = self._sensors[sensor]
            if sensor != EVERYONE and sensor not in blocks and not (broken or ripening.due):
                continue
            runs = order.push(blocks.get(sensor, {}))
            found[sensor] = [
                self._progress(
                    run, ripening.settled(run, now if run is runs[-1] else NO_TIME, broken)
                )
                for run in runs
            ]
            (self._unripe.add if ripening.waiting else self._unripe.discard)(sensor)
        return _as_one(found, broken)

    def finish(self) -> Iterator[Progress]:
        found = {
            sensor: [self._progress(run, run.now) for run in order.finish()]
            for sensor, (order, _) in self._sensors.items()
        }
        return _as_one(found, False) if found else iter(())

    def _progress(self, run: Run, settled: int) -> Progress:
        pieces = [(self._columns[name], piece) for name, piece in run.pieces.items()]
        return Progress(pieces, settled, back_to=run.back_to)


def _as_one(found: dict[str, list[Progress]], broken: bool) -> Iterator[Progress]:
    *earlier, last = found.pop(EVERYONE)
    return iter([*earlier, last._replace(broken=broken, sensors=found)])


class _Ripening:
    """Counts a time as complete `grace` seconds after it was reached."""

    def __init__(self, grace: float) -> None:
        self._grace, self._settled = grace, NO_TIME
        self._reached: deque[tuple[float, int]] = deque()

    @property
    def waiting(self) -> bool:
        return bool(self._reached)

    @property
    def due(self) -> bool:
        return self.waiting and self._reached[0][0] + self._grace <= time.monotonic()

    def settled(self, run: Run, now: int, at_once: bool) -> int:
        if run.back_to is not None:
            self._settled = NO_TIME
            self._reached.clear()
        # Without grace, more values may come for the latest time.
        reached = max(now, run.now + bool(self._grace))
        if reached > (self._reached[-1][1] if self._reached else self._settled):
            self._reached.append((time.monotonic(), reached))
        while self.waiting and (at_once or self.due):
            self._settled = self._reached.popleft()[1]
        return self._settled
