"""A client of several centers, of which one is active. A standby takes no connection."""

import asyncio
from contextlib import ExitStack

from protocol import endpoints
from protocol.channel import Client
from protocol.keys import Credentials


class Choice:
    """Acts as a `Client`. It speaks to all until one answers, and keeps to that one."""

    def __init__(self, clients: list[Client]) -> None:
        self._clients, self._signal = clients, asyncio.Event()
        for client in clients:
            client.signal = self._signal

    def readable(self) -> bool:
        return any(client.readable() for client in self._clients)

    def receive(self) -> bytes | None:
        for client in self._clients:
            if (frame := client.receive()) is not None:
                for other in self._clients:
                    if other is not client:
                        other.close()
                self._clients = [client]
                return frame
        return None

    def send(self, frame: bytes) -> bool:
        return sum(client.send(frame) for client in self._clients) > 0

    def subscribe(self, topic: bytes) -> None:
        for client in self._clients:
            client.subscribe(topic)

    def check_handshake(self, *, proven: bool = False) -> None:
        for client in self._clients:
            client.check_handshake(proven=proven)

    def wake(self) -> None:
        self._signal.set()

    async def wait(self, timeout: float) -> None:
        await self._clients[0].wait(0 if self.readable() else timeout)

    def close(self, linger: float = 0) -> None:
        for client in self._clients:
            client.close(linger)


Link = Client | Choice


def connect(
    kind: int, centers: str, credentials: Credentials | None, **options: int | bytes
) -> Link:
    """To one endpoint, or to several that are separated by commas."""
    clients = []
    with ExitStack() as unless_all:
        for endpoint in endpoints.several(centers):
            clients.append(Client(kind, endpoint, credentials, **options))
            unless_all.callback(clients[-1].close)
        unless_all.pop_all()
    return Choice(clients) if clients[1:] else clients[0]
