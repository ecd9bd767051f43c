"""The accuracy tasks, for benchmarks and tests. The real ones are read from a given folder."""

import csv
import gzip
from pathlib import Path

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view

_NOISE_VARIANCE = 0.2
_AIR_SENSORS = ["PT08.S1(CO)", "PT08.S2(NMHC)", "PT08.S3(NOx)", "PT08.S4(NO2)", "PT08.S5(O3)"]
_WEATHER = ["TEMP", "PRES", "DEWP", "RAIN", "WSPM"]


def sparse_signal(seed, samples, k=100, nonzeros=10, correlation=0.0, dtype=float, signs=True):
    """G, y and x, whose nonzeros have size 0.3 to 2. Columns correlate as correlation^|i−j|."""
    random = np.random.default_rng(seed)

    def draw(*shape):
        values = random.standard_normal(shape)
        return values if dtype is float else (values + 1j * random.standard_normal(shape)) / 2**0.5

    x, phases = np.zeros(k, dtype), np.sign(draw(nonzeros)) if signs else 1
    x[random.choice(k, nonzeros, replace=False)] = random.uniform(0.3, 2, nonzeros) * phases
    G = draw(samples, k)
    for j in range(1, k):
        G[:, j] = correlation * G[:, j - 1] + (1 - correlation**2) ** 0.5 * G[:, j]
    return G, G @ x + _NOISE_VARIANCE**0.5 * draw(samples), x


def drifting_signal(seed, samples, k=100, nonzeros=10, memory=0.99):
    """The paper's tracking case: G, y and the x of each sample, whose nonzeros wander."""
    random, x = np.random.default_rng(seed), np.zeros((samples, k))
    support, values = random.choice(k, nonzeros, replace=False), random.standard_normal(nonzeros)
    for row in x:
        values = memory * values + (1 - memory**2) ** 0.5 * random.standard_normal(nonzeros)
        row[support] = values
    G = random.standard_normal((samples, k))
    return G, (G * x).sum(axis=1) + _NOISE_VARIANCE**0.5 * random.standard_normal(samples), x


def turbine(folder: Path, target="NOX"):
    inputs = ["AT", "AP", "AH", "AFDP", "GTEP", "TIT", "TAT", "TEY", "CDP"]
    return _table(folder / "gt_2015.csv", inputs, target)


def air_quality(folder: Path, target="CO(GT)"):
    G, y = _table(folder / "AirQualityUCI.csv", [*_AIR_SENSORS, "T", "RH", "AH"], target, ";")
    measured = (G != -200).all(axis=1) & (y != -200)
    return G[measured], y[measured]


def beijing(folder: Path, target="PM2.5", station="Dongsi"):
    path = folder / f"PRSA_Data_{station}_20130301-20170228.csv"
    return _table(path, ["PM10", "SO2", "NO2", "CO", "O3", *_WEATHER], target)


TABLES = {"gas_turbine": turbine, "air_quality": air_quality, "beijing": beijing}


def motes(folder: Path):
    """The Intel motes' G, y, sensor labels, and which rows a rule has labelled as clean."""
    with gzip.open(folder / "motes.csv.gz", "rt") as file:
        names = ["humidity", "light", "voltage", "temperature", "mote", "clean"]
        header = file.readline().strip().split(",")
        table = np.loadtxt(file, delimiter=",", usecols=[header.index(name) for name in names])
    return table[:, :3], table[:, 3], table[:, 4], table[:, 5] == 1


def amplifier(folder: Path, part, orders=5, memory=10):
    """The memory polynomial u[n−m]·|u[n−m]|^k and the output, for part "train" or "test"."""
    u, y = (
        np.loadtxt(folder / f"{part}_{side}.csv", delimiter=",", skiprows=1) @ [1, 1j]
        for side in ("input", "output")
    )
    delayed = _delay_line(u, memory)
    return np.hstack([delayed * np.abs(delayed) ** k for k in range(orders)]), y


def echo(folder: Path, seed, model="D.2", samples=16_000, taps=512, delay=200):
    """Speech through a G.168 echo path, with noise 30 dB down: G, y and the path."""
    speech = np.concatenate([soundfile.read(path)[0] for path in sorted(folder.glob("*.wav"))])
    with (folder / "g168_echo_paths.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["model"] == model]
    x = np.zeros(taps)
    x[delay : delay + len(rows)] = [float(row["coefficient"]) * float(row["gain"]) for row in rows]
    clean = np.convolve(speech, x)[: len(speech)]
    y = clean + 10 ** (-30 / 20) * clean.std() * np.random.default_rng(seed).normal(size=len(clean))
    return _delay_line(speech[:samples], taps), y[:samples], x


def _delay_line(signal, taps):
    return sliding_window_view(np.r_[np.zeros(taps - 1), signal], taps)[:, ::-1]


def _table(path, inputs, target, delimiter=","):
    """The complete rows of these columns."""
    names = [*(name for name in inputs if name != target), target]
    with path.open(newline="") as file:
        rows = [[row[name] for name in names] for row in csv.DictReader(file, delimiter=delimiter)]
    complete = (row for row in rows if not {"", "NA"} & set(row))
    table = np.array([[float(cell.replace(",", ".")) for cell in row] for row in complete])
    return table[:, :-1], table[:, -1]
