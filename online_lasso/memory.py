"""Whether a model fits in memory, asked before it is allocated."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from online_lasso.auto.state import capacities
from online_lasso.settings import Settings
from online_lasso.watchdog.checkpoint import LARGEST_COPIED
from online_lasso.window import window_length

_ROOT = Path("/")
_UNLIMITED = 2**60
# For each kind of control group: the files of its limit and of its use, and the entries of
# memory.stat that count cached files, which the system gives up when memory is needed.
_CGROUPS = {
    "cgroup2": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def needed_bytes(k: int, settings: Settings, is_complex: bool) -> int:
    beside_gram = sum(capacities(k)) if settings.mode == "auto" else k * settings.weighted
    # Tracking keeps three more matrices, and its latest samples.
    beside_gram += (3 * k + 850) * settings.tracks
    # The watchdog keeps a copy of all that, unless K is large, and the latest samples.
    if settings.guard:
        beside_gram += (k + beside_gram) * (k <= LARGEST_COPIED) + window_length(k)
    return (k + beside_gram + 1000) * k * (16 if is_complex else 8)


def check_memory(k: int, settings: Settings, is_complex: bool) -> None:
    needed, available = needed_bytes(k, settings, is_complex), available_bytes()
    if needed > available:
        raise ValueError(
            f"K = {k} needs {needed / 2**30:.1f} GiB of memory, and {available / 2**30:.1f} GiB "
            "is available: use fewer features"
        )


def available_bytes() -> float:
    """The least that the machine, `ulimit -v`, and any container or service around us leave."""
    rooms = [math.inf]
    # A figure that cannot be read sets no bound.
    with suppress(OSError):
        rooms.append(psutil.virtual_memory().available)
    with suppress(OSError, psutil.Error):
        rooms += _address_room()
    with suppress(OSError, ValueError):
        for kind, folder in _control_groups(_ROOT):
            with suppress(OSError, ValueError):
                rooms.append(_room_in(folder, *_CGROUPS[kind]))
    return max(0, min(rooms))


def _address_room() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


@cache
def _control_groups(root: Path) -> list[tuple[str, Path]]:
    """The kind and the folder of each group that this process is in, and of those above it."""
    own, groups = {}, []
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = line.partition(" - ")
        (top, place), kind = mount.split()[3:5], system.split()[0]
        if kind in own:
            # A container sees only its own branch, mounted as the top.
            below = own[kind].relative_to(top) if own[kind].is_relative_to(top) else Path()
            groups += [(kind, root / place[1:] / group) for group in (below, *below.parents)]
    return [(kind, folder) for kind, folder in groups if (folder / _CGROUPS[kind][0]).exists()]


def _room_in(folder: Path, limit: str, use: str, cached: tuple[str, ...]) -> int:
    room = int((folder / limit).read_text())
    if room > _UNLIMITED:
        return room
    with suppress(OSError):
        room -= int((folder / use).read_text())
        entries = map(str.split, _lines(folder / "memory.stat"))
        room += sum(int(size) for name, size in entries if name in cached)
    return room


def _lines(path: Path) -> list[str]:
    return path.read_text(errors="surrogateescape").splitlines()
