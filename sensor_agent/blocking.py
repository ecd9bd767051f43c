"""`Sensor` and `subscribe` for plain scripts and notebooks: the same verbs, with no asyncio.

The asynchronous clients do the work, on a thread that keeps them connected between calls.
"""

import asyncio
import os
import threading
import weakref
from collections.abc import AsyncGenerator, Coroutine, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cache
from typing import Any, Self, TypeVar

from numpy.typing import DTypeLike

import sensor_agent
from fusion_arrays.names import Names
from fusion_arrays.reading import Data
from protocol import endpoints
from protocol.estimate import Estimate
from protocol.keys import Credentials
from protocol.loops import new_loop
from protocol.recipe import Recipe

__all__ = ["Sensor", "subscribe"]

T = TypeVar("T")

# Seconds that a sensor which nobody closed may hold up the program's end.
_LAST_CHANCE = 10.0
_THREAD = "sparse-fusion clients"
_starting = threading.RLock()


class Sensor:
    """Sends samples (g, y) to a center, as `sensor_agent.Sensor` does, without asyncio.

    It connects on entering a `with` block, or at the first sample. Leaving the block, or `close`,
    waits until every sample is acknowledged. Threads may share it.

    Parameters
    ----------
    endpoint, id, names, dtype, credentials, recipe, model
        As for `sensor_agent.Sensor`: the center's address, this sensor's name, the columns of g,
        float or complex, the keys, how g was made, and the name of the model.

    Examples
    --------
    Here `address` is that of a running center, such as "tcp://127.0.0.1:5555".

    >>> with Sensor(address, id="roof") as sensor:
    ...     sensor.send({"wind": 3.5, "rain": 0}, 12.1)
    >>> sensor.names
    ('wind', 'rain')
    """

    def __init__(
        self,
        endpoint: str = endpoints.DEFAULT_CENTER,
        id: str | None = None,
        *,
        names: Sequence[str] | None = None,
        dtype: DTypeLike | None = None,
        credentials: Credentials | None = None,
        recipe: Recipe | None = None,
        model: str | None = None,
    ) -> None:
        self._sensor = sensor_agent.Sensor(
            endpoint,
            id,
            names=names,
            dtype=dtype,
            credentials=credentials,
            recipe=recipe,
            model=model,
        )
        self._lock = threading.RLock()
        self._opened: weakref.finalize[..., Sensor] | None = None

    def __repr__(self) -> str:
        return repr(self._sensor)

    @property
    def id(self) -> str:
        """This sensor's name at the center."""
        return self._sensor.id

    @property
    def names(self) -> Names | None:
        """The columns of g, as given or as learnt from the first labelled g."""
        return self._sensor.names

    def __enter__(self) -> Self:
        with self._lock:
            if self._opened is None or not self._opened.alive:
                _call(self._sensor.__aenter__())
                self._opened = weakref.finalize(self, _abandon, self._sensor, os.getpid())
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._lock:
            if self._opened is not None and self._opened.detach():
                _call(self._sensor.__aexit__(kind))

    def send(self, g: Data, y: Data, *, weight: Data = None, time: Any = None) -> None:
        """Send one sample. It waits only while too much is unacknowledged.

        Parameters
        ----------
        g : array_like of shape (K,), Series or dict
            The inputs.
        y : float or complex
            What was measured.
        weight : float, optional
            One over the sample's noise variance, up to a factor that all sensors share.
        time : datetime, ISO 8601 text or seconds since 1970, optional
            When it was measured. With no zone it is taken as UTC. By default, when it arrives.
        """
        self._connect_once()
        _call(self._sensor.send(g, y, weight=weight, time=time))

    def send_many(self, G: Data, y: Data, *, weight: Data = None, time: Any = None) -> None:
        """Send T samples: all of them or, if one is bad, none.

        Parameters
        ----------
        G : array_like of shape (T, K), or frame
            The inputs, one row a sample.
        y : array_like of shape (T,)
            What was measured.
        weight : float or array_like of shape (T,), optional
            One over each sample's noise variance, up to a factor that all sensors share.
        time : array_like of shape (T,), optional
            When each was measured, as for `send`.
        """
        self._connect_once()
        _call(self._sensor.send_many(G, y, weight=weight, time=time))

    def flush(self) -> None:
        """Wait until every sample so far is acknowledged."""
        if self._opened is not None and self._opened.alive:
            _call(self._sensor.flush())

    def close(self) -> None:
        """Wait until every sample is acknowledged, and leave the center."""
        self.__exit__(None)

    def _connect_once(self) -> None:
        if self._opened is None:
            self.__enter__()
        elif not self._opened.alive:
            raise RuntimeError("this sensor is closed: make a new one")


class Subscription(Iterator[Estimate]):
    """An iterator of estimates. `close` ends it, as does leaving a `with` block or dropping it."""

    def __init__(self, estimates: AsyncGenerator[Estimate, None], timeout: float | None) -> None:
        self._estimates, self._timeout = estimates, timeout
        # A wait that was given up on stays here, so that its estimate is not lost.
        self._asked: Future[Estimate | None] | None = None
        self._closer = weakref.finalize(self, lambda: _start(estimates.aclose()))
        self._closer.atexit = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __next__(self) -> Estimate:
        # Noted before the work starts, since Ctrl-C may come between any two steps.
        asked = self._asked = self._asked or Future()
        _start(_answer(asked, self._estimates))
        if not wait([asked], self._timeout).done:
            raise TimeoutError(f"no new estimate within {self._timeout:g} seconds")
        self._asked = None
        if (estimate := asked.result()) is None or not self._closer.alive:
            raise StopIteration
        return estimate

    def close(self) -> None:
        self._closer()


def subscribe(
    center: str = endpoints.DEFAULT_CENTER,
    *,
    publish: str | None = None,
    credentials: Credentials | None = None,
    sparse: bool = False,
    recipe: bool = False,
    model: str | None = None,
    latest: bool = False,
    timeout: float | None = None,
) -> Subscription:
    """Iterate over a center's estimates, as with `sensor_agent.subscribe`, without asyncio.

    Parameters
    ----------
    center, publish, credentials, sparse, recipe, model, latest
        As for `sensor_agent.subscribe`. Mostly `center`, the address that sensors use, is enough.
    timeout : float, optional
        A wait of more seconds raises TimeoutError. After that, or after Ctrl-C, the iterator
        goes on where it was.

    Returns
    -------
    iterator of Estimate
        It starts from the latest. `close` ends it, as does leaving a `with` block.

    Examples
    --------
    Here `address` is that of a new center, such as "tcp://127.0.0.1:5555".

    >>> with Sensor(address) as sensor:
    ...     sensor.send({"wind": 3.5, "rain": 0}, 12.1)
    >>> with subscribe(address, timeout=120) as estimates:
    ...     estimate = next(estimates)
    >>> estimate.samples, estimate.names
    (1, ['wind', 'rain'])
    """
    estimates = sensor_agent.subscribe(
        center,
        publish=publish,
        credentials=credentials,
        sparse=sparse,
        recipe=recipe,
        model=model,
        latest=latest,
    )
    return Subscription(estimates, timeout)


@cache
def _loop(process: int) -> asyncio.AbstractEventLoop:
    """One for each process, as a thread does not survive a fork."""
    loop = new_loop()
    threading.Thread(target=loop.run_forever, name=_THREAD, daemon=True).start()
    return loop


def _start(work: Coroutine[Any, Any, T]) -> Future[T]:
    with _starting:
        loop = _loop(os.getpid())
    return asyncio.run_coroutine_threadsafe(work, loop)


def _call(work: Coroutine[Any, Any, T]) -> T:
    future = _start(work)
    try:
        return future.result()
    finally:
        future.cancel()  # Ctrl-C must stop the work too


async def _answer(
    asked: Future[Estimate | None], estimates: AsyncGenerator[Estimate, None]
) -> None:
    """Give `asked` the next estimate, unless an earlier call does that."""
    if asked.running() or asked.done():
        return
    asked.set_running_or_notify_cancel()
    try:
        asked.set_result(await anext(estimates, None))
    except Exception as error:
        asked.set_exception(error)


def _abandon(sensor: sensor_agent.Sensor, process: int) -> None:
    """Close a sensor that was dropped, or left open until the program's end."""

    async def leave() -> None:
        # What stays unacknowledged is logged.
        with suppress(TimeoutError):
            await asyncio.wait_for(sensor.__aexit__(None), _LAST_CHANCE)

    if process == os.getpid():
        left = _start(leave())
        # The garbage collector may run on the clients' own thread.
        if threading.current_thread().name != _THREAD:
            wait([left])
