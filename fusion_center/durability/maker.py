"""What computes a state's estimates. Only the same maker replays a log to the same bits."""

import hashlib
import os
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path

import numba
import numpy as np
import scipy
from llvmlite.binding import get_host_cpu_name  # type: ignore[import-untyped]

import online_lasso
import power_map
from online_lasso.kernels.jit import departures

Maker = Mapping[str, str]

# These change the machine code of the kernels, or that of BLAS.
_SWITCHES = "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "OPENBLAS_CORETYPE"


@cache
def this_maker() -> Maker:
    """The algorithms are known by their source, so that no change to them can go unmarked."""
    folders = Path(online_lasso.__file__).parent, Path(power_map.__file__).parent
    sources = [source for folder in folders for source in sorted(folder.rglob("*.py"))]
    switches = [f"{name}={os.environ[name]}" for name in _SWITCHES if name in os.environ]
    processor = platform.system(), platform.machine(), get_host_cpu_name()
    return {
        "release": _release(),
        "algorithms": hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:12],
        "libraries": ", ".join(f"{m.__name__} {m.__version__}" for m in (numba, np, scipy)),
        "processor": " ".join([*processor, *switches, *departures()]),
    }


def _release() -> str:
    try:
        return metadata.version("sparse-fusion")
    except metadata.PackageNotFoundError:
        return "not installed"


def describe_move(before: Maker | None, after: Maker) -> str:
    if before is None:
        return "an earlier release"
    changed = [name for name in after if before.get(name) != after[name]]
    return "; ".join(f"{name} {before.get(name)}, now {after[name]}" for name in changed)
