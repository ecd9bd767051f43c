"""python -m benchmarks.speed [SECTION ...]"""

import os
import platform
import sys

from benchmarks.speed import estimators, operation, service, threads

SECTIONS = {
    "paper": estimators.paper,
    "auto": estimators.auto,
    "others": estimators.others,
    "threads": threads.scaling,
    "throughput": service.throughput,
    "latency": service.latency,
    "crowd": operation.crowd,
    "memory": operation.memory,
    "start": operation.start,
    "soak": operation.soak,
}

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"no section {', '.join(unknown)}: choose from {', '.join(SECTIONS)}")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in sys.argv[1:] or SECTIONS:
    print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
    SECTIONS[name]()
