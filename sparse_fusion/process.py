"""Setting up a command's process: logging, limits, the event loop and signals."""

import asyncio
import ctypes
import gc
import io
import logging
import platform
import re
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

from protocol.errors import printable
from protocol.limits import MIB, allow_many_connections
from protocol.loops import new_loop
from sparse_fusion import signals
from sparse_fusion.lines import say, while_read

T = TypeVar("T")
# Errors whose message is all that a user needs.
MISTAKES = ValueError, OSError, MemoryError

# What these log is for the user. Of other libraries, only the warnings are.
_PACKAGES = (
    *("sparse_fusion", "fusion_center", "sensor_agent", "fusion_sources"),
    *("protocol", "fusion_store", "online_lasso", "power_map", "fusion_arrays"),
)
_M_TOP_PAD, _M_MMAP_THRESHOLD = -2, -3  # of mallopt(3)


class _Lines(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        # A log in a file or a container is read days later, perhaps in another zone.
        clock = "%H:%M:%S" if sys.stderr and sys.stderr.isatty() else "%Y-%m-%dT%H:%M:%S%z"
        return f"{self.formatTime(record, clock)} {level}{printable(record.message)}"


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up each time, since a live view takes it over to keep lines in order."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            say(self.format(record), sys.stderr)


def prepare() -> None:
    handler = _StandardError()
    handler.setFormatter(_Lines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for package in _PACKAGES:
        logging.getLogger(package).setLevel(logging.INFO)
    # An event says the same, with the model's name.
    logging.getLogger("online_lasso.watchdog").setLevel(logging.ERROR)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    allow_many_connections()


def tune_for_serving() -> None:
    """Suit the garbage collector and the allocator to a center."""
    # Thousands of models are millions of lasting objects, and a search for cycles among them stops
    # the center for a second. With this margin, objects that only replace others start none.
    gc.set_threshold(50_000)
    # Each commit needs a few large buffers, which would otherwise be mapped and cleared anew.
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        for parameter, size in (_M_TOP_PAD, 64 * MIB), (_M_MMAP_THRESHOLD, 16 * MIB):
            ctypes.CDLL(None).mallopt(parameter, size)


def report(message: str) -> None:
    """The one line that a mistake gets."""
    # A URL in the wrong place on a command line is quoted back.
    message = re.sub(r"(://[^\s:/@]*:)\S+(?=@)|(?<=[?&]password=)[^\s&]+", r"\1…", message)
    say(f"error: {printable(message)}", sys.stderr)


def run_loop(work: Coroutine[Any, Any, T]) -> T:
    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(work)


def run(
    work: Coroutine[Any, Any, T],
    stop: Callable[[], object] | None = None,
    patience: float | None = None,
) -> T | None:
    """Run `work`. SIGINT or SIGTERM calls `stop`, or else cancels it and None is returned.

    With `patience`, the process ends that many seconds after a signal even if it is blocked.
    """

    async def guarded() -> T | None:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work)

        def signalled() -> None:
            if not loop.is_closed():
                loop.call_soon_threadsafe(stop or task.cancel)

        signals.stop_with(signalled, patience)
        with suppress(asyncio.CancelledError):
            return await task
        return None

    with while_read():
        return run_loop(guarded())
    return None
