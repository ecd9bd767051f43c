"""Bringing runs from their snapshots to the end of the log."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from fusion_center.durability.ledger import Event, Removed, Shaped
from fusion_center.durability.run import Runs
from fusion_center.update import Block

_UPDATE_BYTES = 2**22


class Replay:
    """An update costs far more than a sample, so each run's instances are gathered first."""

    def __init__(self, runs: Runs) -> None:
        self._runs = runs
        self._blocks: dict[str, list[Block]] = defaultdict(list)
        self._bytes: Counter[str] = Counter()
        self.updated: set[str] = set()

    def take(self, name: str, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Removed):
                self._blocks.pop(name, None)
                self._runs.remove(name)
                continue
            if isinstance(event, Shaped) or self._bytes[name] > _UPDATE_BYTES:
                self._update(name)
            if block := self._runs.open(name).ledger.apply(event, 0.0):
                self._blocks[name].append(block)
                self._bytes[name] += block.samples.g.nbytes

    def finish(self) -> None:
        for name in list(self._blocks):
            self._update(name)

    def _update(self, name: str) -> None:
        del self._bytes[name]
        if (blocks := self._blocks.pop(name, None)) and not (run := self._runs[name]).failure:
            self.updated.add(name)
            try:
                update = run.apply(blocks)
            except Exception as error:
                self._runs.fail(run, error)
            else:
                run.observe(update)
