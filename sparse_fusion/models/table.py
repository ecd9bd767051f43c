"""The table of models, which has a row for each: as columns, and in Parquet."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from fusion_sources.source import missing_extra
from protocol.json_form import listed, one
from sparse_fusion.models.model import Model

# So many models are in memory as bytes at a time.
_ROW_GROUP = 256


def columns(models: Sequence[Model]) -> dict[str, list[Any]]:
    """A complex number is [re, im], as in JSON."""
    lassos = [model.lasso for model in models]
    return {
        "model": [model.name for model in models],
        "samples": [model.samples for model in models],
        "names": [[*(lasso.names_ or ())] for lasso in lassos],
        "coef": [listed(lasso.coef_) for lasso in lassos],
        "stderr": [own.stderr[0].tolist() if (own := m.details()) else None for m in lassos],
        "intercept": [one(lasso.intercept_) for lasso in lassos],
        "state": [model.state() for model in models],
    }


def write(path: Path, models: Iterable[Model]) -> None:
    import pyarrow
    from pyarrow import parquet

    models = iter(models)
    table = pyarrow.table(columns([*islice(models, _ROW_GROUP)]))
    with path.open("wb") as file, parquet.ParquetWriter(file, table.schema) as writer:
        writer.write_table(table)
        while some := [*islice(models, _ROW_GROUP)]:
            writer.write_table(pyarrow.table(columns(some), table.schema))


def read(path: str | os.PathLike[str]) -> Iterator[Model]:
    """From a Parquet file, or a folder of them as Spark writes one."""
    try:
        from pyarrow.dataset import dataset
    except ImportError:
        raise missing_extra("Parquet", "parquet") from None
    with _explained(path):
        # An absolute path is never taken for an address.
        stored = dataset(os.path.abspath(path), format="parquet")
        if not {"model", "state"} <= {*stored.schema.names}:
            raise ValueError("it lacks the columns model and state")
        batches = stored.to_batches(columns=["model", "state"], batch_size=_ROW_GROUP)
        yield from named(
            pair for own in batches for pair in zip(*own.to_pydict().values(), strict=True)
        )


def named(rows: Iterable[tuple[Any, Any]]) -> Iterator[Model]:
    """The models of some rows' names and states. A row's name counts, so a model can be renamed."""
    seen: set[str] = set()
    for name, state in rows:
        if not isinstance(name, str) or name in seen:
            raise ValueError(f"each model needs a name of its own, as text, and {name!r} is none")
        seen.add(name)
        model = Model.from_state(state)
        model.name = name
        yield model


@contextmanager
def _explained(path: object) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise ValueError(f"cannot read {path}: there is no such file") from None
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot read {path} as a table of models: {error}") from None
