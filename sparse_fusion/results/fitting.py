"""Fitting every model that some sources have samples for."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar

import numpy as np

from fusion_center.offline import Batches, OfflineRun
from fusion_center.update import Update
from fusion_sources import Batch
from fusion_sources.files import FileSource
from fusion_sources.reading import NO_TIME
from fusion_sources.rows.sensors.groups import group_and_sensor
from fusion_sources.rows.sensors.labels import by_sensor
from fusion_sources.source import Origin
from fusion_sources.terms.history import History
from fusion_sources.transport.several import interleaved
from online_lasso import OnlineLasso
from online_lasso.forecasting import named
from online_lasso.state import without_label
from protocol.shape import Shape
from sparse_fusion import signals
from sparse_fusion.models.model import Model
from sparse_fusion.results import report
from sparse_fusion.results.result import Result
from sparse_fusion.results.samples import Residuals
from sparse_fusion.results.stopping import Stop

T = TypeVar("T")
NewRun = Callable[[str, Mapping[str, tuple[Shape, Batches]]], OfflineRun]
# The id of a source, its next samples, and where those came from. No samples is its end.
Read = tuple[str, Batch | None, Origin | None]

# Of files with groups, about so many numbers are read before any are learnt, since a model takes
# long to learn only a few samples at a time.
_GATHERED = 2**21


class Fitting:
    """The models of one target. Each is a run of its own, and sees its group's samples alone."""

    def __init__(self, sources: Mapping[str, FileSource], new_run: NewRun) -> None:
        self.sources, self._new_run = sources, new_run
        self._runs: dict[str, OfflineRun] = {}
        self._unlearnt: dict[str, dict[str, deque[Batch]]] = {}  # by model, and then by source
        self._due: dict[str, None] = {}  # the models that have new samples
        self._ended: set[str] = set()
        self._wanted, self._gathered, self._names_sensors = min(sources), 0, False
        self._gathers = all(own.replayable and own.recipe.group for own in sources.values())

    def reads(self) -> Iterator[Read]:
        """Read the source that a model is waiting for, so that little is held. It may block."""
        left = {id: source.traced() for id, source in sorted(self.sources.items())}
        while left:
            id = self._wanted if self._wanted in left else next(iter(left))
            batch, origin = next(left[id], (None, None))
            if batch is None:
                del left[id]
            yield id, batch, origin

    def add(self, id: str, batch: Batch | None) -> Iterator[tuple[str, Update]]:
        """Take what was read. Yield each update that follows, with its model's name."""
        if batch is None:
            self._ended.add(id)
            self._due = dict.fromkeys(self._runs)
        else:
            for name, rows in _rows_by_model(batch).items():
                self._queues(name)[id].append(batch.take(rows))
                self._due[name] = None
            self._gathered += batch.g.size
            self._names_sensors |= batch.sensor is not None
            if self._gathers and self._gathered < _GATHERED:
                return
        due, self._due, self._gathered = self._due, {}, 0
        for name in due:
            yield from ((name, update) for update in self._runs[name].updates())

    def results(self) -> Iterator[tuple[str, Result]]:
        """Once all sources have ended. A live one tells its clock only with its first times."""
        recipe = self.sources[min(self.sources)].recipe
        lone = min(self.sources) if len(self.sources) == 1 and not self._names_sensors else None
        pasts = histories(self.sources)
        for name, run in self._runs.items():
            estimate = replace(run.estimate(), recipe=recipe.as_data())
            result = Result(estimate, run.score, run.reports(), recipe, run.score_of_all)
            yield name, result._replace(run=run, history=pasts.get(name), lone=lone)

    def _queues(self, name: str) -> dict[str, deque[Batch]]:
        if name not in self._runs:
            queues = self._unlearnt[name] = {id: deque() for id in self.sources}
            sensors = {
                id: (Shape(own.features, own.names, own.complex), self._batches(id, queues[id]))
                for id, own in self.sources.items()
            }
            self._runs[name] = self._new_run(name, sensors)
        return self._unlearnt[name]

    def _batches(self, id: str, queue: deque[Batch]) -> Iterator[Batch | None]:
        while queue or id not in self._ended:
            if not queue:
                self._wanted = id
            yield _all_of(queue) if queue else None


def fit_each(fittings: Sequence[Fitting], written: Residuals | None) -> dict[str, Result]:
    """Read to the end, or until a signal ends live sources. Show the progress meanwhile."""
    sources = [source for fitting in fittings for source in fitting.sources.values()]
    reads, count = until_stopped([own.reads() for own in fittings], sources), 0
    ends = [(at, (id, None, None)) for at, own in enumerate(fittings) for id in own.sources]
    with report.progress() as show:
        for at, (id, batch, origin) in chain(reads, ends):
            if written and batch and origin:
                written.expect(id, batch, origin)
            for name, update in fittings[at].add(id, batch):
                if written:
                    written.add(name, update)
                count += len(update.applied.y)
                shares = [source.done for source in sources if source.done is not None]
                show(count, min(shares) if len(shares) == len(sources) else None)
    results = dict(pair for own in fittings for pair in own.results())
    return {name: results[name] for name in sorted(results)}


def until_stopped(
    iterators: Sequence[Iterator[T]], sources: Sequence[FileSource]
) -> Iterator[tuple[int, T]]:
    """What comes from these sources, with each iterator's index. A signal ends live ones."""
    live, stop = not all(source.replayable for source in sources), Stop()
    if live:
        signals.stop_with(stop)
    return stop.until_asked(interleaved(iterators, live=live))


def histories(sources: Mapping[str, FileSource]) -> dict[str, History]:
    """Each model's, in which a source that names no sensors is one itself."""
    found: dict[str, History] = {}
    for id, source in sources.items():
        history = source.builder.history()
        for label in history.pasts:
            group, sensor = group_and_sensor(label)
            own, name = history.relabelled({label: sensor or id}), source.model_of(group)
            found[name] = found[name] | own if name in found else own
    return found


def as_model(name: str, result: Result) -> Model:
    """What a table of models keeps of a fit."""
    assert result.run is not None
    state, history = result.run.export_state(), result.history or History()
    if result.lone is not None:
        state = without_label(state, result.lone)
        history = history.relabelled({result.lone: ""})
    latest = max((past.times[-1] for past in history.pasts.values() if past.times), default=NO_TIME)
    lasso = named(OnlineLasso.from_state(state), result.estimate.names)
    return Model(name, lasso, result.recipe, result.estimate.samples, history, latest)


def _rows_by_model(batch: Batch) -> Mapping[str, slice | np.ndarray]:
    if batch.model is None:
        return {"": slice(None)}
    return {name: np.array(rows) for name, rows in by_sensor(batch.model).items()}


def _all_of(queue: deque[Batch]) -> Batch:
    parts: Sequence[Batch] = [queue.popleft() for _ in range(len(queue))]
    if len(parts) == 1:
        return parts[0]
    fields = zip(*((*own, own.weight, own.sensor, None, own.time) for own in parts), strict=True)
    return Batch(*(None if own[0] is None else np.concatenate(own) for own in fields))  # type: ignore[arg-type]
