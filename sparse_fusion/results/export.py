"""Writing a fit's result as CSV or JSON."""

import csv
import json
import os
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from fusion_center.monitoring.score import Score
from protocol.errors import printable
from protocol.estimate import Estimate

SUFFIXES = (".csv", ".json")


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


def write(path: Path, estimate: Estimate, score: Score) -> None:
    if path.suffix.lower() == ".csv":
        _write_csv(path, estimate)
        return
    scores = {"one_step": {"first": score.first, "rms": score.rms, "r2": score.r2}}
    path.write_text(json.dumps(estimate.as_json() | scores, allow_nan=False) + "\n")


def _write_csv(path: Path, estimate: Estimate) -> None:
    names = [*map(_inert, estimate.names), "(intercept)"]
    values = np.append(estimate.coef, estimate.intercept) + 0
    columns = {"coefficient": values}
    if values.dtype.kind == "c":
        columns = {"real": values.real, "imaginary": values.imag}
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["name", *columns])
        writer.writerows(zip(names, *(part.tolist() for part in columns.values()), strict=True))


def _inert(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name
