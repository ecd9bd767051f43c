"""python -m benchmarks.speed [SECTION ...]"""

import os
import platform
import sys

import numpy as np
import pytest

from benchmarks.speed import (
    estimators,
    first,
    fleet,
    history,
    many,
    operation,
    scarce,
    service,
    standby,
    streams,
    threads,
)
from online_lasso import OnlineLasso

SECTIONS = {
    "streams": streams.streams,
    "recording": streams.recording,
    "scarce": scarce.scarce,
    "auto": estimators.auto,
    "polars": estimators.polars,
    "paper": estimators.paper,
    "others": estimators.others,
    "threads": threads.scaling,
    "throughput": service.throughput,
    "latency": service.latency,
    "crowd": operation.crowd,
    "fleet": fleet.fleet,
    "many": many.many,
    "history": history.history,
    "standby": standby.standby,
    "memory": operation.memory,
    "start": operation.start,
    "fit": first.fit,
    "soak": operation.soak,
}

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"no section {', '.join(unknown)}: choose from {', '.join(SECTIONS)}")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
# Compiled now, so that no center spends its first seconds on that.
for model in (
    OnlineLasso(1),
    OnlineLasso(1, "auto"),
    OnlineLasso.paper(1),
    OnlineLasso.paper(2000),
):
    model.trace(np.ones((16, len(model.coef_))), np.ones(16))
for name in sys.argv[1:] or SECTIONS:
    print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
    try:
        SECTIONS[name]()
    except pytest.skip.Exception as lack:
        print(f"  left out: it {lack.msg}")
