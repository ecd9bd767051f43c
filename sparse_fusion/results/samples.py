"""Writing a value for each sample, as the samples come: a table, or a sound."""

import csv
import sys
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from fusion_sources.files import FileSource
from fusion_sources.source import Batch, Origin
from protocol.arrays import Array
from sparse_fusion.results.export import inert

if TYPE_CHECKING:
    from fusion_center.update import Update

RESIDUAL_SUFFIXES = (".csv", ".wav")


class SampleTable:
    """A CSV file, or standard output. The file is made when the first rows come."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._file: TextIO | None = None

    def write(self, columns: Mapping[str, Array | Sequence[Any]]) -> None:
        first = self._file is None
        if self._file is None:
            path = self._path
            self._file = path.open("w", newline="", encoding="utf-8") if path else sys.stdout
        writer = csv.writer(self._file, lineterminator="\n")
        if first:
            writer.writerow(columns)
        writer.writerows(zip(*map(_cells, columns.values()), strict=True))
        # A reader may be following a live source.
        self._file.flush()

    def close(self) -> None:
        if self._file and self._path:
            self._file.close()


class ResidualTable:
    """Each sample's one-step residual, with its sensor and its place in that sensor's source."""

    def __init__(self, path: Path, sources: Sequence[FileSource], several: bool) -> None:
        self._table, self._several = SampleTable(path), several
        # By model and source.
        self._waiting: dict[tuple[str, str], deque[tuple[int, str | None]]] = defaultdict(deque)
        units = {source.unit for source in sources}
        self._unit = units.pop() if len(units) == 1 else "row"
        self._timed = False
        self._named = len({source.tally.label for source in sources}) > 1

    def expect(self, sensor: str, batch: Batch, origin: Origin) -> None:
        """Note where this sensor's next samples come from."""
        self._timed |= origin.times is not None
        self._named |= batch.sensor is not None
        models = repeat("") if batch.model is None else batch.model
        places = zip(origin.rows.tolist(), origin.times or repeat(None), strict=False)
        for model, place in zip(models, places, strict=False):
            self._waiting[model, sensor].append(place)

    def add(self, model: str, update: "Update") -> None:
        sources = [id for block in update.blocks for id in block.sensors * block.instances]
        rows, times = zip(*(self._waiting[model, id].popleft() for id in sources), strict=True)
        columns: dict[str, Any] = {"residual": update.residuals, self._unit: rows}
        if update.details is not None:
            from online_lasso.guard.state import CAUSES

            columns["set_aside"] = list(map(CAUSES.get, update.details.verdicts.tolist()))
        if self._timed:
            columns["time"] = times
        if self._named:
            labels = update.applied.sensor.tolist()
            shown = {id: inert(id) for id in {*labels}}
            columns["sensor"] = [shown[id] for id in labels]
        if self._several:
            columns["model"] = [inert(model)] * len(rows)
        self._table.write(columns)

    def close(self) -> None:
        self._table.close()


class ResidualSound:
    """The recording less its predicted echo, frame for frame. Frames with no sample are silent."""

    def __init__(self, path: Path, sources: Sequence[FileSource], several: bool) -> None:
        import soundfile

        source, *others = sources
        if several or others or source.sample_rate is None or source.complex:
            raise ValueError(f"cannot write {path}: a WAV needs one recording, so name a .csv")
        # Floats neither clip the first residuals nor add noise to the small ones that follow.
        self._file = soundfile.SoundFile(path, "w", round(source.sample_rate), 1, "FLOAT")
        self._waiting, self._written = np.zeros(0, int), 0

    def expect(self, sensor: str, batch: Batch, origin: Origin) -> None:
        self._waiting = np.concatenate([self._waiting, origin.rows])

    def add(self, model: str, update: "Update") -> None:
        frames, self._waiting = np.split(self._waiting, [len(update.residuals)])
        sound = np.zeros(frames[-1] - self._written)
        sound[frames - 1 - self._written] = update.residuals
        self._file.write(sound)
        self._written = frames[-1]

    def close(self) -> None:
        self._file.close()


Residuals = ResidualTable | ResidualSound


def open_residuals(path: Path, sources: Sequence[FileSource], *, several: bool) -> Residuals:
    """For the samples of one model, or of `several`."""
    kind = ResidualSound if path.suffix.lower() == ".wav" else ResidualTable
    return kind(path, sources, several)


def _cells(values: Array | Sequence[Any]) -> Sequence[Any]:
    if not isinstance(values, np.ndarray):
        return values
    listed: list[Any] = values.tolist()
    if values.dtype.kind == "c":
        listed = [f"{z.real}{z.imag:+}j" for z in listed]
    for row in np.flatnonzero(values != values).tolist():
        listed[row] = None
    return listed
