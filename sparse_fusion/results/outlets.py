"""Where predictions go: CSV, JSON lines, or a broker's topic."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, TextIO

import numpy as np

from fusion_sources.transport.mqtt import is_broker
from fusion_sources.transport.publishing import Publisher
from protocol.json_form import listed
from sparse_fusion.results.export import check_destination, inert
from sparse_fusion.results.samples import SampleTable

Columns = Mapping[str, Any]


class Outlet(Protocol):
    def write(self, columns: Columns) -> None:
        """It may block."""

    def finish(self) -> None:
        """Wait until all that was written has arrived."""

    def close(self) -> None: ...


def open_outlets(output: str | None, as_json: bool, inputs: Sequence[str]) -> list[Outlet]:
    outlets: list[Outlet] = [_JsonLines(None)] if as_json else []
    if output is None:
        return outlets or [_Table(None)]
    if is_broker(output):
        return [*outlets, _Topic(output)]
    check_destination(path := Path(output), (".csv", ".jsonl"), inputs)
    return [*outlets, _Table(path) if path.suffix.lower() == ".csv" else _JsonLines(path)]


class _Table(SampleTable):
    _keys: Sequence[str] = ()

    def write(self, columns: Columns) -> None:
        self._keys = self._keys or [*columns]
        if [*columns] != self._keys:
            raise ValueError("these models give different columns: use --json, or --model-name")
        shown = {key: [*map(inert, columns[key])] for key in ("sensor", "model") if key in columns}
        super().write({**columns, **shown})

    def finish(self) -> None:
        """Each write is flushed."""


class _JsonLines:
    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._file: TextIO | None = None

    def write(self, columns: Columns) -> None:
        if self._file is None:
            self._file = self._path.open("w", encoding="utf-8") if self._path else sys.stdout
        self._file.write("".join(f"{line}\n" for line in _objects(columns)))
        self._file.flush()

    def finish(self) -> None:
        """Each write is flushed."""

    def close(self) -> None:
        if self._file and self._path:
            self._file.close()


class _Topic(Publisher):
    def write(self, columns: Columns) -> None:
        for text in _objects(columns):
            self.publish(text)


def _objects(columns: Columns) -> Iterator[str]:
    for row in zip(*map(_plain, columns.values()), strict=True):
        yield json.dumps(dict(zip(columns, row, strict=True)), allow_nan=False)


def _plain(values: Any) -> Sequence[Any]:
    """A complex number becomes [re, im], and one that is not finite null."""
    if not isinstance(values, np.ndarray):
        return list(values)
    finite = np.isfinite(values).tolist()
    return [value if fine else None for value, fine in zip(listed(values), finite, strict=True)]
