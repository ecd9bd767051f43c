"""Writing a fit's result as CSV or JSON, and reading it back."""

import csv
import json
import os
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from protocol.errors import printable
from protocol.estimate import Estimate
from protocol.json_form import listed, one, write_for_predicting
from sparse_fusion.options.files import FileOptions
from sparse_fusion.results.result import Result

SUFFIXES = (".csv", ".json")


def inputs(paths: Sequence[str], files: FileOptions) -> list[str]:
    """Whatever a command may read. A target can be a recording."""
    return [*paths, *(files.join or ()), *([files.target] if files.target else [])]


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
    estimate, score = result.estimate, result.score
    if path.suffix.lower() == ".csv":
        if result.map:
            result.map.write_csv(path)
        else:
            _write_csv(path, estimate)
        return
    more = {
        "taps": result.recipe.taps,
        "one_step": score.as_json(),
        "one_step_all": (result.score_of_all or score).as_json(),
        "sensors": sensors(result),
        **write_for_predicting(estimate.covariance, estimate.outlook),
        "recipe": estimate.recipe,
    }
    if result.map:
        more = {"sensors": more["sensors"]}
    path.write_text(json.dumps(estimate.as_json() | more, allow_nan=False) + "\n")


def sensors(result: Result) -> dict[str, dict[str, object]]:
    """The report on each sensor, as JSON data."""
    return {
        sensor: report._asdict() | {"offset": one(report.offset)}
        for sensor, report in result.reports.items()
    }


def read(path: Path) -> tuple[Estimate, int | None]:
    """Return a saved estimate, and its taps if it says. A line that --json printed will do."""
    try:
        fields = json.loads(path.read_bytes())
        return Estimate.from_json(fields), fields.get("taps")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is not a saved estimate ({error}): make one with fit --output FILE.json"
        ) from None


def _write_csv(path: Path, estimate: Estimate) -> None:
    names = [*map(inert, estimate.names), "(intercept)"]
    values = np.append(estimate.coef, estimate.intercept) + 0
    columns = {"coefficient": values.tolist()}
    if values.dtype.kind == "c":
        columns = {"real": values.real.tolist(), "imaginary": values.imag.tolist()}
    for name, more in ("stderr", estimate.stderr), ("effect", estimate.effect):
        if more is not None:
            columns[name] = [*listed(more), None]
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["name", *columns])
        writer.writerows(zip(names, *columns.values(), strict=True))


def inert(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name
