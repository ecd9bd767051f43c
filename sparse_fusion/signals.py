"""SIGINT and SIGTERM, from a command's first import to its last line. This imports nothing large.

Python acts on a signal only in the main thread, and only between two of its own instructions. So
a thread of ours also hears each one, and ends a process that cannot act on it. That is always
safe: a state survives being killed.
"""

import os
import select
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NoReturn

_SIGNALS = signal.SIGINT, signal.SIGTERM
_LOOK_EVERY = 0.2
# Until then a second signal is taken for a copy of the first, such as `timeout` and `sudo` send.
_SLOW_STOP = 2.0


@dataclass
class _Plan:
    """What a signal does. By default it raises KeyboardInterrupt."""

    stop: Callable[[], object] | None = None
    patience: float = float("inf")
    at_once: bool = False
    heard: int = 0  # the first signal's number

    @property
    def exit_code(self) -> int:
        return 0 if self.stop else 128 + self.heard


_plan = _Plan()


@contextmanager
def heeded() -> Iterator[None]:
    """The block of a whole command. As process 1, a signal with no handler would be lost."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=[reader], daemon=True).start()
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _handle)
    try:
        yield
    except BaseException as end:
        # An interrupted library may have turned KeyboardInterrupt into an error of its own.
        interrupted = not isinstance(end, SystemExit) or end.code == 128 + signal.SIGINT
        if interrupted and _plan.heard and not _plan.stop:
            raise SystemExit(_plan.exit_code) from None
        raise
    finally:
        if _plan.heard:
            _leave_if_compiling()


@contextmanager
def fatal() -> Iterator[None]:
    """A block with nothing to clean up, in which a signal ends the process on the spot."""
    before, _plan.at_once = _plan.at_once, True
    try:
        yield
    finally:
        _plan.at_once = before


def stop_with(stop: Callable[[], object], patience: float | None = None) -> None:
    """From now on a signal calls `stop`. With `patience`, the process ends so many seconds on."""
    _plan.stop, _plan.patience = stop, float("inf") if patience is None else patience
    for number in _SIGNALS:
        signal.signal(number, _handle)


def _handle(number: int, _: object) -> None:
    if _plan.at_once:
        # By the signal itself, for only then does mpiexec end the ranks that wait for this one.
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
        os._exit(128 + number)
    _plan.heard = _plan.heard or number
    if _plan.stop:
        _plan.stop()
    else:
        _leave_if_compiling()
        sys.unraisablehook = _swallowed
        raise KeyboardInterrupt


def _swallowed(unraisable: Any) -> None:
    """Python drops an exception that is raised in a finaliser or a callback, and goes on."""
    if unraisable.exc_type is KeyboardInterrupt:
        _leave(_plan.exit_code)


def _watch(reader: socket.socket) -> None:
    while (number := reader.recv(1)[0]) not in _SIGNALS:
        pass
    _plan.heard, since, told = _plan.heard or number, time.monotonic(), False
    while True:
        again = select.select([reader], [], [], _LOOK_EVERY)[0] and reader.recv(64)
        waited = time.monotonic() - since
        _leave_if_compiling()
        if again and told:
            _leave(128 + number)
        if waited > _plan.patience:
            _leave(_plan.exit_code)
        if waited > _SLOW_STOP and not told:
            told = True
            _say("still stopping: Ctrl-C or SIGTERM now ends it at once\n")


def _leave_if_compiling() -> None:
    """The compiler cannot be interrupted, and may take a minute."""
    for top in sys._current_frames().values():
        for frame, _ in traceback.walk_stack(top):
            if frame.f_globals.get("__name__") == "numba.core.compiler":
                _say("stopped while compiling the estimator: the next start goes on with that\n")
                _leave(_plan.exit_code)


def _leave(code: int) -> NoReturn:
    if os.isatty(2):
        _say("\x1b[?25h")  # a live view has hidden the cursor
    os._exit(code)


def _say(text: str) -> None:
    # Past `sys.stderr`, whose lock the interrupted thread may hold.
    with suppress(OSError):
        os.write(2, text.encode())
