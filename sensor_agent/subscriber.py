"""The library's way to receive estimates."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator

import zmq

from protocol import endpoints
from protocol.channel import Client
from protocol.codec import decode
from protocol.estimate import Estimate, read_estimate
from protocol.keys import Credentials
from protocol.limits import PING_EVERY, SILENCE
from protocol.messages import Broadcast

log = logging.getLogger(__name__)

# A backlog is read without waiting, but other tasks get a turn this often, in seconds.
_TURN = 0.005


async def subscribe(
    center: str = endpoints.DEFAULT_CENTER,
    *,
    publish: str | None = None,
    credentials: Credentials | None = None,
) -> AsyncGenerator[Estimate, None]:
    """Yield a center's estimates in order, each once, starting from its latest.

    `center` is the address that sensors use. Give `publish` if the center publishes elsewhere
    than on that port plus one. A subscriber that falls far behind skips estimates. If the center
    loses its state, a warning is logged and t starts again.
    """
    endpoint = publish or endpoints.publishing(center)
    run: str | None = None
    t, absent = 0, False
    while True:
        channel = Client(zmq.SUB, endpoint, credentials, subscribe=b"")
        try:
            heard = rested = time.monotonic()
            while True:
                frame, now = channel.receive(), time.monotonic()
                if frame is None:
                    channel.check_handshake(proven=run is not None)
                    if now - heard > SILENCE:
                        break
                    await channel.wait(PING_EVERY / 4)
                    rested = time.monotonic()
                    continue
                if now - rested > _TURN:
                    await asyncio.sleep(0)
                    rested = time.monotonic()
                message, absent = decode(frame), False
                if isinstance(message, Broadcast) and (message.center, message.t) != (run, t):
                    if run not in (None, message.center) or message.t < t:
                        log.warning("the center has lost its state: t starts again, after %d", t)
                    run, t = message.center, message.t
                    yield read_estimate(message)
                heard = time.monotonic()
        finally:
            channel.close()
        if not absent:
            log.warning("no answer from %s: still trying", endpoint)
        absent = True
