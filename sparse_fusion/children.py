"""Running other sparse-fusion commands for as long as a block lasts."""

import asyncio
import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Self

from sensor_agent.pacing import in_thread

_PATIENCE = 3.0


class Child:
    """Read by a thread: the event loop that ZeroMQ needs on Windows has no subprocesses."""

    def __init__(self, name: str, process: subprocess.Popen[bytes]) -> None:
        self.name, self.process = name, process
        self._lines: list[str] = []
        self._spoke = asyncio.Event()
        self.on_line: Callable[[str], object] = lambda _: None
        self.ended = asyncio.create_task(self._read())

    async def logged(self, pattern: str) -> re.Match[str]:
        """Wait for a line of its standard error."""
        while True:
            for line in self._lines:
                if match := re.search(pattern, line):
                    return match
            if self.ended.done():
                raise self.failure()
            self._spoke.clear()
            await self._spoke.wait()

    def failure(self) -> ChildProcessError:
        last = self._lines[-1].removeprefix("error: ") if self._lines else "it gave no reason"
        return ChildProcessError(f"the {self.name} ended: {last}")

    async def _read(self) -> None:
        loop, lines = asyncio.get_running_loop(), self.process.stderr
        assert lines is not None

        def pass_on() -> None:
            # Without a pause between lines: a child whose pipe is full stands still.
            with lines:
                for line in lines:
                    loop.call_soon_threadsafe(self._take, line.decode(errors="replace").strip())

        await in_thread(pass_on)
        await in_thread(self.process.wait)
        self._spoke.set()

    def _take(self, line: str) -> None:
        self._lines = [*self._lines[-50:], line]
        self.on_line(line)
        self._spoke.set()


class Children:
    """Leaving the block ends them all, the last started first."""

    def __init__(self) -> None:
        self._children: list[Child] = []

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for child in reversed(self._children):
            child.process.terminate()
        if self._children:
            await asyncio.wait([child.ended for child in self._children], timeout=_PATIENCE)
        for child in self._children:
            child.process.kill()
            await child.ended

    async def start(self, *arguments: object) -> Child:
        # The user's own settings are meant for their center, not for these.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("SPARSE_FUSION_")}
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sparse_fusion", *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=environment,
        )
        self._children.append(Child(str(arguments[0]), process))
        return self._children[-1]

    async def guard(self, work: Coroutine[Any, Any, None]) -> None:
        """Run `work` until it ends or a child does. Raise if the child failed."""
        task = asyncio.create_task(work)
        try:
            ends = [child.ended for child in self._children]
            await asyncio.wait([task, *ends], return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
        for child in self._children:
            # Ctrl-C reaches the children too, and they then end without failing.
            if child.process.returncode not in (None, 0, 130, -signal.SIGINT):
                raise child.failure()
