"""The library's way to send samples."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike
from pydantic import ValidationError

from fusion_arrays.names import Names, is_numbering
from fusion_arrays.reading import Data, read_columns, read_numbers
from fusion_arrays.samples import Samples
from protocol import endpoints
from protocol.codec import describe
from protocol.errors import ProtocolError
from protocol.keys import Credentials
from protocol.limits import MIB
from protocol.messages import Hello
from protocol.recipe import Recipe, recipe_text
from protocol.samples import checked
from protocol.shape import Shape
from sensor_agent.uplink import Uplink

log = logging.getLogger(__name__)

# `send` waits while this much is unacknowledged.
_BUFFER_BYTES = 4 * MIB
_BUFFER_SAMPLES = 16_384
# Seconds to wait: for a center on entering, for acknowledgements when leaving on an error, and
# for an answer to the goodbye, on which a lock-step run depends.
_ENTER, _SALVAGE, _GOODBYE, _LOCKSTEP_GOODBYE = 1.0, 2.0, 3.0, 60.0


class Sensor:
    """Sends samples (g, y) to a center, which may start later or restart.

    Use it in an `async with` block. It keeps each sample until the center has acknowledged it,
    and leaving the block waits for that. `sensor_agent.blocking` has the same without asyncio.

    Parameters
    ----------
    endpoint : str
        The address at which the center listens. With a standby, both, separated by a comma.
    id : str, optional
        This sensor's name, which no other live sensor may have. By default a random one.
    names : sequence of str, optional
        The K columns of g. They are matched by name to the center's, and to those of a labelled
        g: a frame, a Series or a dict. By default they are those of the first sample.
    dtype : {float, complex}, optional
        By default that of the first sample.
    credentials : Credentials, optional
        For a center that uses keys.
    recipe : dict, optional
        Plain JSON data that says how g was made. The run keeps the first one, and refuses a
        sensor that brings another.
    model : str, optional
        The name of the model that learns from these samples. By default the center's unnamed one.
        The sensors of named models share one connection.

    Raises
    ------
    ValueError
        For a bad sample. Nothing of that call is sent.
    ProtocolError
        If the center refuses the sensor or a sample.

    Examples
    --------
    Here `address` is that of a running center, such as "tcp://127.0.0.1:5555".

    >>> async def report():
    ...     async with Sensor(address, id="roof") as sensor:
    ...         await sensor.send({"wind": 3.5, "rain": 0}, 12.1)
    ...         await sensor.send_many([[2.0, 1], [4.5, 0]], [8.3, 15.0])
    ...         await sensor.flush()
    ...         print(sensor.names)
    >>> asyncio.run(report())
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
        self._endpoint, self._credentials = ",".join(endpoints.several(endpoint)), credentials
        self._features = None if names is None else len(names)
        self._complex = None if dtype is None else np.dtype(dtype).kind == "c"
        self._names = None if names is None else tuple(names)
        self._link: Uplink | None = None
        id = f"sensor-{uuid4().hex[:8]}" if id is None else id
        self._hello = _announcement(
            self._names,
            id=id,
            session="-",
            complex=self._complex,
            recipe=recipe_text(recipe),
            model=model or None,
        )

    def __repr__(self) -> str:
        state = f"{self._link.sender.pending} unacknowledged" if self._link else "closed"
        return f"<Sensor {self.id!r} to {self._endpoint}, {state}>"

    @property
    def id(self) -> str:
        """This sensor's name at the center."""
        return self._hello.id

    @property
    def names(self) -> Names | None:
        """The columns of g, as given or as learnt from the first labelled g."""
        return self._names

    async def __aenter__(self) -> Self:
        await self._drop_orphan()
        if self._link is not None:
            raise RuntimeError("this sensor is already open")
        link = self._open(uuid4().hex)
        try:
            # A center that is there counts this sensor in before its first sample.
            await _welcomed(link)
        except BaseException:
            await self._close()
            raise
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if await self._drop_orphan():
            return
        link = self._uplink
        sender = link.sender
        sender.closing = True
        try:
            if kind is not None:
                with suppress(TimeoutError, ProtocolError, ConnectionError):
                    await asyncio.wait_for(link.until(lambda: not sender.pending), _SALVAGE)
                return
            await self.flush()
            patience = _LOCKSTEP_GOODBYE if sender.welcome and sender.welcome.lockstep else _GOODBYE
            try:
                await asyncio.wait_for(link.until(lambda: sender.finished), patience)
            except TimeoutError:
                pass
            except ProtocolError as refusal:
                # It has lost its place, but every sample has counted.
                if refusal.code != "limit" or sender.welcome is None:
                    raise
        finally:
            await self._close()

    async def send(self, g: Data, y: Data, *, weight: Data = None, time: Any = None) -> None:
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
        (row, names), target = read_columns(g, "g", self._names), read_numbers(y, "y")
        if row.shape[:-1] == (1,) and target.ndim == 0:
            row = row[0]  # one row of a frame or of a sparse matrix keeps both axes
        if row.ndim != 1 or target.ndim != 0:
            raise ValueError(
                f"send takes g of shape (K,) and a scalar y, not {row.shape} and {target.shape}"
            )
        await self._put(Samples(row[np.newaxis], target[np.newaxis], weight, time=time), names)

    async def send_many(self, G: Data, y: Data, *, weight: Data = None, time: Any = None) -> None:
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
        (rows, names), targets = read_columns(G, "G", self._names), read_numbers(y, "y")
        if rows.ndim != 2 or targets.shape != rows.shape[:1]:
            raise ValueError(
                f"send_many takes G of shape (T, K) and y of shape (T,), "
                f"not {rows.shape} and {targets.shape}"
            )
        if len(rows):
            await self._put(Samples(rows, targets, weight, time=time), names)

    async def flush(self) -> None:
        """Wait until every sample so far is acknowledged."""
        link = self._uplink
        await link.until(lambda: not link.sender.pending)

    @property
    def _uplink(self) -> Uplink:
        if self._link is None:
            raise RuntimeError("use a Sensor in an `async with` block")
        if asyncio.get_running_loop() is not self._loop:
            raise RuntimeError(
                "this sensor was opened in another event loop: keep its whole `async with` block "
                "in one loop, or use sensor_agent.blocking.Sensor, which needs none"
            )
        return self._link

    def _open(self, session: str, stream: str | None = None) -> Uplink:
        hello = self._hello.model_copy(update={"session": session, "stream": stream})
        self._loop = asyncio.get_running_loop()
        self._link = Uplink(self._endpoint, hello, self._credentials)
        return self._link

    async def _close(self, *, goodbye: bool = True) -> None:
        link, self._link = self._link, None
        if link is not None:
            if link.sender.pending:
                log.warning("%r leaves %d samples unacknowledged", self.id, link.sender.pending)
            await link.close(goodbye=goodbye)

    async def _drop_orphan(self) -> bool:
        """Close a link whose event loop has ended, and say whether there was one."""
        if self._link is None or not self._loop.is_closed():
            return False
        # Its socket closes, but its task can no longer be awaited.
        with suppress(RuntimeError):
            await self._close()
        return True

    async def _put(self, given: Samples, names: Names | None) -> None:
        link = self._uplink
        link.check()
        renamed = None
        # After a sample without names, the center goes on taking this sensor's by position.
        if names and self._features is None and not is_numbering(names):
            renamed = _announcement(names, **self._hello.model_dump(exclude={"names"}))
        sender, samples = link.sender, self._checked(given)
        self._names = names
        most = min(_BUFFER_SAMPLES, 1 + _BUFFER_BYTES * len(samples.y) // samples.nbytes)
        # Waiting comes first, so that a cancelled call has sent nothing.
        if sender.pending >= most:
            await link.until(lambda: sender.pending < most)
        sender.put(samples)
        if renamed:
            # Another hello needs a new connection. The session stays, and with it the id.
            self._hello, sender.stale = renamed, True
            sender.hello = sender.hello.model_copy(update={"names": renamed.names})
            await _welcomed(link)
        elif link.neglected():
            # This caller gives the link no time between samples, so it must have some now.
            with suppress(TimeoutError):
                await asyncio.wait_for(self.flush(), _ENTER)
        else:
            await link.nudge()

    def _checked(self, given: Samples) -> Samples:
        k, given_complex = given.g.shape[1], "c" in (given.g.dtype.kind, given.y.dtype.kind)
        # Real values may follow complex ones: a complex number can lie on the real axis.
        is_complex = given_complex or bool(self._complex)
        if k == 0:
            raise ValueError("wrong length: g is empty")
        if (k, is_complex) != (self._features, self._complex):
            self._expected_shape(k, is_complex).match(k, None, is_complex)
        samples = checked(given, is_complex)
        self._uplink.sender.check_understood(samples)
        self._features, self._complex = k, is_complex
        return samples

    def _expected_shape(self, k: int, is_complex: bool) -> Shape:
        """What this sensor has settled on, or else the center, or else the sample at hand."""
        welcome = self._uplink.sender.welcome
        features = self._features or (welcome and welcome.features) or k
        known = welcome.complex if welcome and self._complex is None else self._complex
        return Shape(features, None, is_complex if known is None else known)


def _announcement(names: Names | None, **fields: Any) -> Hello:
    try:
        return Hello(names=None if names is None else list(names), **fields)
    except ValidationError as error:
        raise ValueError(f"this sensor cannot be announced: {describe(error)}") from None


async def _welcomed(link: Uplink) -> None:
    """Give a center that is there the time to answer the hello."""
    sender = link.sender
    with suppress(TimeoutError):
        await asyncio.wait_for(link.until(lambda: sender.welcomed and not sender.stale), _ENTER)
