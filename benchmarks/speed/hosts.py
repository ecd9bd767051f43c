"""The other processes that a service benchmark needs."""

import asyncio
import multiprocessing
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import aclosing, asynccontextmanager, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from sensor_agent import Estimate, subscribe
from sparse_fusion.children import Child, Children

SPAWN = multiprocessing.get_context("spawn")


class Running(NamedTuple):
    endpoint: str
    child: Child


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """On the disk of the working folder: the system's own may be in memory, where fsync is free."""
    with TemporaryDirectory(prefix="bench-", dir=".") as folder:
        yield Path(folder)


@asynccontextmanager
async def center(state: Path | str, *options: object) -> AsyncIterator[Running]:
    """A durable center with its page on, as users run it."""
    async with Children() as children:
        addresses = "--listen", "tcp://127.0.0.1:0", "--http", "127.0.0.1:0"
        child = await children.start("center", *addresses, "--state", state, *options)
        yield Running((await child.logged(r"listening on (\S+),"))[1], child)


@contextmanager
def in_process(work: Callable[..., Coroutine[Any, Any, None]], *arguments: Any) -> Iterator[None]:
    process = SPAWN.Process(target=_run, args=(work, *arguments))
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


async def estimate_with(endpoint: str, samples: int) -> Estimate:
    async with aclosing(subscribe(endpoint)) as estimates:
        while (estimate := await anext(estimates)).samples < samples:
            pass
    return estimate


def _run(work: Callable[..., Coroutine[Any, Any, None]], *arguments: Any) -> None:
    asyncio.run(work(*arguments))
