"""Identify a measured power amplifier: python examples/amplifier.py FOLDER

FOLDER holds train_input.csv, train_output.csv, test_input.csv and test_output.csv, each with the
columns I and Q. They are the DPA_200MHz data set of OpenDPD, by Wu, Gao et al. (Apache-2.0).
docs/tutorials/amplifier.md does the same with two commands and no Python.
"""

import sys
from pathlib import Path

import numpy as np

from fusion_sources import Terms
from online_lasso import OnlineLasso


def load(part: str) -> tuple[np.ndarray, np.ndarray]:
    paths = (Path(*sys.argv[1:], f"{part}_{side}.csv") for side in ("input", "output"))
    u, y = (np.loadtxt(path, delimiter=",", skiprows=1) @ [1, 1j] for path in paths)
    # The first nine rows lack their earlier values.
    return Terms("memory_poly(u, depth=10, order=5)").transform({"u": u})[9:], y[9:]


try:
    train, (G, y) = load("train"), load("test")
except (OSError, ValueError) as error:
    sys.exit(f"error: {error} Give the folder of OpenDPD's DPA_200MHz files.")
model = OnlineLasso(50, dtype=complex)
model.update_many(*train)
decibels = 20 * np.log10(np.linalg.norm(y - model.predict(G)) / np.linalg.norm(y))
print(f"{np.count_nonzero(model.coef_)} of 50 terms; error on the test pair: {decibels:.2f} dB")
