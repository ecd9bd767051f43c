"""A sensor's hold on its connection."""

import time
from collections.abc import Callable

from protocol.keys import Credentials
from protocol.messages import Hello
from sensor_agent.sender import Sender
from sensor_agent.trunk import TICK, Lane, Trunk


class Uplink(Lane):
    """A named model's sensor always speaks in bundles, which a center without names refuses."""

    def __init__(self, endpoint: str, hello: Hello, credentials: Credentials | None) -> None:
        super().__init__(Sender(hello, time.monotonic()))
        self._trunk = (Trunk.shared if hello.model else Trunk)(endpoint, credentials)
        self._trunk.add(self)

    async def nudge(self) -> None:
        """Send what is new."""
        self.check()
        await self._trunk.nudge(self)

    def neglected(self) -> bool:
        """Whether the caller has blocked the loop for longer than the link ever rests."""
        rest = self.sender.ping_every if self.sender.welcomed else TICK
        return time.monotonic() - self._trunk.served > 1.5 * rest

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait for a condition of the sender, or raise what ended the link."""
        self._trunk.wake(self)
        while not condition():
            self.check()
            self.progress.clear()
            await self.progress.wait()

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure

    async def close(self, *, goodbye: bool) -> None:
        """End the link. With `goodbye`, make one last try to tell the center."""
        await self._trunk.remove(self, goodbye=goodbye)
