"""Bringing runs from their snapshots to the end of the log."""

from collections import Counter
from collections.abc import Iterable

from fusion_center.durability.ledger import Event, Removed, Shaped
from fusion_center.durability.run import Run, Runs

_UPDATE_BYTES = 2**22
# So many runs catch up before the center listens. The others do so while it works.
_AT_THE_START = 256


class Replay:
    """An update costs far more than a sample, so instances first gather in their run's backlog."""

    def __init__(self, runs: Runs) -> None:
        self._runs = runs
        self._bytes: Counter[str] = Counter()
        self.updated: set[str] = set()

    def take(self, name: str, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Removed):
                self._runs.remove(name)
                continue
            run = self._runs.open(name)
            if isinstance(event, Shaped) or self._bytes[name] > _UPDATE_BYTES:
                self.catch_up(run)
            if block := run.ledger.apply(event, 0.0):
                run.backlog.append(block)
                self._bytes[name] += block.samples.g.nbytes
                self.updated.add(name)

    def finish(self, *, whole: bool) -> None:
        """Unless it is to be `whole`, only the first runs catch up."""
        for number, run in enumerate(self._runs.values()):
            if whole or number < _AT_THE_START or run.failure:
                run.model.load()
                self.catch_up(run)
            elif run.backlog:
                run.recovered_t = run.ledger.t

    def catch_up(self, run: Run) -> None:
        del self._bytes[run.name]
        blocks, run.backlog = run.backlog, []
        if blocks and not run.failure:
            try:
                run.observe(run.apply(blocks))
            except Exception as error:
                self._runs.fail(run, error)
