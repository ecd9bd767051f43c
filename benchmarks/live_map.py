"""Whether a center keeps up with receivers at 10 Hz. Run `python -m benchmarks.live_map`."""

import argparse
import asyncio
import time
from contextlib import AsyncExitStack, aclosing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from power_map import learn_site
from power_map.simulation import Town
from sensor_agent import Sensor, subscribe
from tests.maps import EAST, WEST
from tests.processes import Processes

_RATE = 10


async def delays(endpoint, town, snapshots):
    """Seconds from when each snapshot was due until the first map that includes it."""
    arrivals = np.full(len(snapshots), np.inf)

    async def listen():
        async with aclosing(subscribe(endpoint)) as estimates:
            async for estimate in estimates:
                included = arrivals[: estimate.samples // len(town.names)]
                np.minimum(included, time.monotonic(), out=included)
                if len(included) == len(snapshots):
                    return

    async with AsyncExitStack() as stack:
        sensors = [await stack.enter_async_context(Sensor(endpoint, str(id))) for id in town.names]
        listening = asyncio.create_task(listen())
        due = time.monotonic() + 1 + np.arange(len(snapshots)) / _RATE
        for moment, (_, positions, power) in zip(due, snapshots, strict=True):
            await asyncio.sleep(moment - time.monotonic())
            for sensor, position, reading in zip(sensors, positions, power, strict=True):
                await sensor.send(position, reading)
        await listening
    return arrivals - due


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--receivers", type=int, default=25)
    parser.add_argument("--seconds", type=int, default=30)
    options = parser.parse_args()
    town = Town(receivers=options.receivers)
    site, _ = learn_site(*town.survey(300))
    print(f"{options.receivers} receivers at {_RATE} Hz on {site.grid.size} cells")
    for truth in [WEST], [WEST, EAST]:
        snapshots = [town.readings(truth) for _ in range(_RATE * options.seconds)]
        with TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
            site.save(Path(folder) / "site.json")
            center = processes.center("--site", "site.json", "--forgetting", "auto")
            before = sum(psutil.Process(center.pid).cpu_times()[:2])
            late = asyncio.run(delays(center.endpoint, town, snapshots))
            busy = (sum(psutil.Process(center.pid).cpu_times()[:2]) - before) / options.seconds
        first, _, last = (f"{np.median(third):.2f} s" for third in np.array_split(late, 3))
        print(
            f"transmitters: {len(truth)}; median delay {first} in the first third and {last} in "
            f"the last; longest {late.max():.2f} s; {busy:.0%} of a core"
        )


if __name__ == "__main__":
    main()
