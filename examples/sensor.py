"""Send 1,000 samples of y = 2·g[1] − g[5] + noise. Usage: python sensor.py [ENDPOINT]"""

import asyncio
import sys

import numpy as np

from sensor_agent import Sensor


async def main(center: str = "tcp://127.0.0.1:5555") -> None:
    async with Sensor(center, id="python-example") as sensor:
        for n in range(1000):
            g = np.sin(n * np.arange(1, 9))
            await sensor.send(g, 2 * g[1] - g[5] + 0.1 * np.sin(n * n))


# ZeroMQ cannot use the default loop of Windows.
with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
    runner.run(main(*sys.argv[1:]))
