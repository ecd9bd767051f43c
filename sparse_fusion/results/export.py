"""Writing a fit's result as CSV, JSON or Parquet, and reading it back."""

import csv
import json
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fusion_sources.terms.history import History
from protocol.errors import printable
from protocol.estimate import Estimate
from protocol.json_form import listed, one, write_for_predicting
from sparse_fusion.options.files import FileOptions
from sparse_fusion.results.result import Result, Saved

SUFFIXES = (".csv", ".json", ".parquet")


def inputs(paths: Sequence[str], files: FileOptions) -> list[str]:
    """Whatever a command may read. A target can be a recording."""
    return [*paths, *(files.join or ()), *files.targets]


def check_destination(path: Path, suffixes: Collection[str], inputs: Sequence[str]) -> None:
    """Refuse now what would otherwise fail, or do harm, after a long run."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: end its name with {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: make the folder {path.parent} first")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: choose a file that you may write to")
    if path.exists() and any(os.path.exists(name) and path.samefile(name) for name in inputs):
        raise ValueError(f"{path} is an input, and would be overwritten: choose another name")


def write(path: Path, result: Result) -> None:
    if path.suffix.lower() == ".json":
        _write_json(path, _saved(result))
    elif path.suffix.lower() == ".parquet":
        write_models(path, {"": result})
    elif result.map:
        result.map.write_csv(path)
    else:
        _write_csv(path, [_coefficients(result.estimate)])


def write_models(path: Path, results: Mapping[str, Result]) -> None:
    """One file for all these models."""
    if path.suffix.lower() == ".json":
        _write_json(path, {"models": [_saved(own) | {"model": n} for n, own in results.items()]})
    elif path.suffix.lower() == ".parquet":
        from sparse_fusion.models import table
        from sparse_fusion.results.fitting import as_model

        table.write(path, (as_model(name, own) for name, own in results.items()))
    else:
        tables = {name: _coefficients(own.estimate) for name, own in results.items()}
        _write_csv(
            path, [{"model": [inert(n)] * len(own["name"])} | own for n, own in tables.items()]
        )


def scores(result: Result) -> dict[str, object]:
    """A joint fit has none."""
    if not (whole := result.score_of_all or result.score).samples:
        return {}
    return {"one_step": result.score.as_json(), "one_step_all": whole.as_json()}


def sensors(result: Result) -> dict[str, dict[str, object]]:
    """The report on each sensor, as JSON data."""
    found = {}
    for sensor, report in result.reports.items():
        found[sensor] = report._asdict() | {"offset": one(report.offset)}
        if result.run:
            own = result.run.standing(sensor)
            found[sensor] |= {"bias": own.bias, "reads": own.reads, "flagged": own.flagged}
    return found


def read(path: Path) -> dict[str, Saved]:
    """The saved models, by their names. The lines that --json printed will do."""
    if path.suffix.lower() == ".parquet" or path.is_dir():
        from sparse_fusion.models import table

        found = (own for own in table.read(path) if own.samples)
        return {own.name: Saved(own.estimate(), history=own.history) for own in found}
    try:
        return dict(map(_named, _objects(path.read_bytes())))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is not a saved estimate ({error}): make one with fit --output FILE.json"
        ) from None


def _objects(text: bytes) -> list[Any]:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [*map(json.loads, filter(bytes.strip, text.splitlines()))]
    several = isinstance(data, dict) and isinstance(data.get("models"), list) and data["models"]
    return several or [data]


def _named(fields: Any) -> tuple[str, Saved]:
    estimate = Estimate.from_json(fields)
    history = History.from_data(fields["history"]) if fields.get("history") else History()
    return str(fields.get("model") or ""), Saved(estimate, fields.get("taps"), history)


def _saved(result: Result) -> dict[str, Any]:
    estimate = result.estimate
    if result.map:
        return estimate.as_json() | {"sensors": sensors(result)}
    return estimate.as_json() | {
        "taps": result.recipe.taps,
        **scores(result),
        "sensors": sensors(result),
        **write_for_predicting(estimate.covariance, estimate.outlook),
        "recipe": estimate.recipe,
        "history": result.history and result.history.as_data(),
    }


def _write_json(path: Path, data: object) -> None:
    path.write_text(json.dumps(data, allow_nan=False) + "\n")


def _coefficients(estimate: Estimate) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {"name": [*map(inert, estimate.names), "(intercept)"]}
    values = np.append(estimate.coef, estimate.intercept) + 0
    if values.dtype.kind == "c":
        columns |= {"real": values.real.tolist(), "imaginary": values.imag.tolist()}
    else:
        columns["coefficient"] = values.tolist()
    for name, more in ("stderr", estimate.stderr), ("effect", estimate.effect):
        if more is not None:
            columns[name] = [*listed(more), None]
    return columns


def _write_csv(path: Path, tables: Sequence[Mapping[str, Iterable[Any]]]) -> None:
    """The tables, one below the other."""
    rows = [row for table in tables for row in zip(*table.values(), strict=True)]
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    encoding = "utf-8" if str(rows).isascii() else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([tables[0], *rows])


def inert(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name
