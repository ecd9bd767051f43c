"""Whether a model fits in memory, asked before it is allocated."""

from contextlib import suppress
from pathlib import Path

import psutil

from online_lasso.auto.ladder import capacities
from online_lasso.settings import Settings

# A container's own limit, which the machine's figures do not show.
_CGROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")


def needed_bytes(k: int, settings: Settings, is_complex: bool) -> int:
    beside_gram = sum(capacities(k)) if settings.mode == "auto" else k * settings.weighted
    return (k + beside_gram + 1000) * k * (16 if is_complex else 8)


def check_memory(k: int, settings: Settings, is_complex: bool) -> None:
    needed = needed_bytes(k, settings, is_complex)
    available = psutil.virtual_memory().available
    with suppress(OSError, ValueError):
        available = min(available, int(_CGROUP_LIMIT.read_text()))
    if needed > available:
        raise ValueError(
            f"K = {k} needs {needed / 2**30:.1f} GiB of memory, and {available / 2**30:.1f} GiB "
            "is available: use fewer features"
        )
