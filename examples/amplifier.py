"""Identify a measured power amplifier from complex samples, through a live fusion center.

    python examples/amplifier.py FOLDER

FOLDER holds train_input.csv, train_output.csv, test_input.csv and test_output.csv, each with the
columns I and Q. They are the DPA_200MHz data set of OpenDPD, by Wu, Gao et al. (Apache-2.0).
"""

import argparse
import asyncio
import sys
from contextlib import aclosing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fusion_center import Center, CenterConfig
from online_lasso import Settings
from sensor_agent import Sensor, subscribe

Samples = NDArray[np.complex128]

MEMORY, ORDERS = 10, 5


def load(folder: Path, part: str) -> tuple[Samples, Samples]:
    """The memory polynomial's regressors, u[n−m]·|u[n−m]|^k, and the amplifier's output."""
    u, y = (
        np.loadtxt(folder / f"{part}_{side}.csv", delimiter=",", skiprows=1) @ [1, 1j]
        for side in ("input", "output")
    )
    delayed = [np.pad(u, (m, 0))[: len(u)] for m in range(MEMORY)]
    return np.column_stack([v * np.abs(v) ** k for v in delayed for k in range(ORDERS)]), y


async def identify(G: Samples, y: Samples) -> Samples:
    """Stream the samples to a center, and return the estimate that it publishes after the last."""
    # The paper's default penalty suits signals of unit power. These are weaker, and far cleaner.
    model = Settings(mode="paper", mu_scale=0.1)
    async with Center(CenterConfig(listen="tcp://127.0.0.1:0", state=None, model=model)) as center:
        async with Sensor(center.listen, id="amplifier") as sensor:
            await sensor.send_many(G, y)
        async with aclosing(subscribe(center.listen)) as estimates:
            return await anext(each.coef async for each in estimates if each.samples == len(y))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    try:
        train, (G, y) = load(folder, "train"), load(folder, "test")
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error} Give the folder of OpenDPD's DPA_200MHz files.")
    x = asyncio.run(identify(*train))
    decibels = 20 * np.log10(np.linalg.norm(y - G @ x) / np.linalg.norm(y))
    print(f"{np.count_nonzero(x)} of {len(x)} terms; error on the test pair: {decibels:.2f} dB")


if __name__ == "__main__":
    main()
