"""The library's way to send samples."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Self
from uuid import uuid4

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pydantic import ValidationError

from protocol import endpoints
from protocol.arrays import Array, join_rows
from protocol.codec import describe
from protocol.errors import ProtocolError
from protocol.keys import Credentials
from protocol.limits import MIB
from protocol.messages import Hello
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

    Leaving the `async with` block waits until every sample is acknowledged. A bad sample raises
    ValueError and sends nothing; a refusal by the center raises ProtocolError, a ValueError too.
    With `names`, columns are matched to the center's by name. `dtype` is float or complex, and
    by default follows the first sample.
    """

    def __init__(
        self,
        endpoint: str = endpoints.DEFAULT_CENTER,
        id: str | None = None,
        *,
        names: Sequence[str] | None = None,
        dtype: DTypeLike | None = None,
        credentials: Credentials | None = None,
    ) -> None:
        self._endpoint, self._credentials = endpoints.check(endpoint), credentials
        self.id = f"sensor-{uuid4().hex[:8]}" if id is None else id
        self._features = None if names is None else len(names)
        self._complex = None if dtype is None else np.dtype(dtype).kind == "c"
        self._link: Uplink | None = None
        try:
            listed = None if names is None else list(names)
            self._hello = Hello(id=self.id, session="-", names=listed, complex=self._complex)
        except ValidationError as error:
            raise ValueError(f"this sensor cannot be announced: {describe(error)}") from None

    async def __aenter__(self) -> Self:
        if self._link is not None:
            raise RuntimeError("this sensor is already open")
        link = self._open(uuid4().hex)
        try:
            # A center that is there counts this sensor in before its first sample.
            with suppress(TimeoutError):
                await asyncio.wait_for(link.until(lambda: link.sender.welcome), _ENTER)
        except BaseException:
            await self._close()
            raise
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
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
            with suppress(TimeoutError):
                await asyncio.wait_for(link.until(lambda: sender.finished), patience)
        finally:
            if sender.pending:
                log.warning("%r leaves %d samples unacknowledged", self.id, sender.pending)
            await self._close()

    async def send(self, g: ArrayLike, y: ArrayLike) -> None:
        """Send one sample: g (K,) and a scalar y. It waits only if too much is unacknowledged."""
        row, target = _numbers(g, "g"), _numbers(y, "y")
        if row.ndim != 1 or target.ndim != 0:
            raise ValueError(
                f"send takes g of shape (K,) and a scalar y, not {row.shape} and {target.shape}"
            )
        await self._put(row[np.newaxis], target[np.newaxis])

    async def send_many(self, G: ArrayLike, y: ArrayLike) -> None:
        """Send G (T, K) and y (T,): all of them or, if one is bad, none."""
        rows, targets = _numbers(G, "G"), _numbers(y, "y")
        if rows.ndim != 2 or targets.shape != rows.shape[:1]:
            raise ValueError(
                f"send_many takes G of shape (T, K) and y of shape (T,), "
                f"not {rows.shape} and {targets.shape}"
            )
        if len(rows):
            await self._put(rows, targets)

    async def flush(self) -> None:
        """Wait until every sample so far is acknowledged."""
        link = self._uplink
        await link.until(lambda: not link.sender.pending)

    @property
    def _uplink(self) -> Uplink:
        if self._link is None:
            raise RuntimeError("use a Sensor in an `async with` block")
        return self._link

    def _open(self, session: str, stream: str | None = None) -> Uplink:
        hello = self._hello.model_copy(update={"session": session, "stream": stream})
        self._link = Uplink(self._endpoint, hello, self._credentials)
        return self._link

    async def _close(self, *, goodbye: bool = True) -> None:
        link, self._link = self._link, None
        if link is not None:
            await link.close(goodbye=goodbye)

    async def _put(self, g: Array, y: Array) -> None:
        link = self._uplink
        link.check()
        sender, rows = link.sender, self._checked(g, y)
        most = min(_BUFFER_SAMPLES, 1 + _BUFFER_BYTES * len(rows) // rows.nbytes)
        # Waiting comes first, so that a cancelled call has sent nothing.
        if sender.pending >= most:
            await link.until(lambda: sender.pending < most)
        sender.put(rows)
        if link.neglected():
            # This caller gives the link no time between samples, so it must have some now.
            with suppress(TimeoutError):
                await asyncio.wait_for(self.flush(), _ENTER)
        else:
            await link.nudge()

    def _checked(self, g: Array, y: Array) -> Array:
        k, given_complex = g.shape[1], "c" in (g.dtype.kind, y.dtype.kind)
        # Real values may follow complex ones: a complex number can lie on the real axis.
        is_complex = given_complex or bool(self._complex)
        if k == 0:
            raise ValueError("wrong length: g is empty")
        if (k, is_complex) != (self._features, self._complex):
            self._expected_shape(k, is_complex).match(k, None, is_complex)
        rows = join_rows(g, y, is_complex)
        self._features, self._complex = k, is_complex
        return rows

    def _expected_shape(self, k: int, is_complex: bool) -> Shape:
        """What this sensor has settled on, or else the center, or else the sample at hand."""
        welcome = self._uplink.sender.welcome
        features = self._features or (welcome and welcome.features) or k
        known = welcome.complex if welcome and self._complex is None else self._complex
        return Shape(features, None, is_complex if known is None else known)


def _numbers(values: ArrayLike, name: str) -> Array:
    if hasattr(values, "mask") and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values: leave those samples out")
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    return array
