"""Print each estimate: t, then the coefficients. Usage: python subscriber.py [ENDPOINT]"""

import asyncio
import sys
from contextlib import suppress

from sensor_agent import subscribe


async def main(center: str = "tcp://127.0.0.1:5555") -> None:
    async for estimate in subscribe(center):
        print(estimate.t, *(f"{value:.4f}" for value in estimate.coef), flush=True)


# ZeroMQ cannot use the default loop of Windows.
with suppress(KeyboardInterrupt), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
    runner.run(main(*sys.argv[1:]))
