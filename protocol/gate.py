"""Who may connect: the rule for open endpoints, and the check of keys."""

import asyncio
import logging
from collections.abc import Mapping, Set
from typing import Any

import zmq
from zmq.utils import z85

from protocol import endpoints
from protocol.channel import Channel

log = logging.getLogger(__name__)


def check_exposure(endpoint: str, *, keyed: bool, insecure: bool) -> None:
    if not (keyed or insecure or endpoints.is_local(endpoint)):
        raise ValueError(
            f"{endpoint} is open beyond loopback, to anyone who can reach it: "
            "use keys (see sparse-fusion keygen), or pass --insecure"
        )


class Gate:
    """Answers the ZAP requests (ZeroMQ RFC 27) of one context. Without it CURVE admits any key.

    `admitted` gives the public keys for each domain. A message's User-Id is its sender's key.
    Make the gate before binding, and close it after the sockets.
    """

    def __init__(self, context: zmq.Context[Any], admitted: Mapping[str, Set[str]]) -> None:
        self._admitted = admitted
        self._channel = Channel(zmq.REP, context)
        self._channel.socket.bind("inproc://zeromq.zap.01")
        self._last_refused = ""
        self._task = asyncio.create_task(self._serve())

    def close(self) -> None:
        self._task.cancel()
        self._channel.close()

    async def _serve(self) -> None:
        while True:
            await self._channel.wait(60)
            if self._channel.readable():
                request = self._channel.socket.recv_multipart()
                self._channel.socket.send_multipart([*request[:2], *self._verdict(request), b""])

    def _verdict(self, request: list[bytes]) -> list[bytes]:
        domain, address, _, mechanism, *credentials = request[2:]
        key = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
        if key in self._admitted.get(domain.decode(), ()):
            return [b"200", b"OK", key.encode()]
        if key != self._last_refused:
            self._last_refused = key
            log.warning("key %s from %s may not %s", key, address.decode(), domain.decode())
        return [b"400", b"not allowed", b""]
