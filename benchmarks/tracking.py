"""The figures in docs/tracking.md. Run `python -m benchmarks.tracking [DATA_FOLDER]`."""

import argparse
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks import moving, tasks
from online_lasso import OnlineLasso

FACTORS = (1.0, 0.999, 0.995, 0.99, 0.98, 0.95, 0.9)
TABLES = {
    "turbine NOX": ("gas_turbine", "NOX"),
    "turbine CO": ("gas_turbine", "CO"),
    "air quality CO": ("air_quality", "CO(GT)"),
    "air quality NO2": ("air_quality", "NO2(GT)"),
    "Dongsi PM2.5": ("beijing", "PM2.5"),
    "Huairou O3": ("beijing", "O3", "Huairou"),
    "Wanliu PM10": ("beijing", "PM10", "Wanliu"),
    "Changping NO2": ("beijing", "NO2", "Changping"),
}
CALLS = {
    "line": {},
    "line, path changed": {"changed": True},
    "line, second voice": {"talk": True},
    "line, both": {"changed": True, "talk": True},
}
ROOMS = ("call", "phone", "two_voices", "near_only")
# A room is scored after the first block. The second voice speaks during these samples.
_BLOCK, _SECOND_VOICE = 4096, slice(51_200, 75_200)


def follow(G, y, forgetting="auto", **options):
    return OnlineLasso(G.shape[1], forgetting, dtype=G.dtype, **options).trace(G, y)


def one_step_error(residuals):
    return np.sqrt(np.mean(residuals[200:] ** 2))


def relative_errors(coef, x):
    return np.sum(np.abs(coef - x) ** 2, axis=-1) / np.sum(np.abs(x) ** 2, axis=-1)


def still(seeds):
    """The error over the oracle's, the share of exact supports, and the intervals' coverage."""
    totals = np.zeros(5)
    for seed in seeds:
        G, y, x = tasks.sparse_signal(seed, 3200)
        model, oracle = OnlineLasso(len(x), "auto"), np.zeros_like(x)
        model.update_many(G[:3000], y[:3000])
        oracle[x != 0] = np.linalg.lstsq(G[:3000, x != 0], y[:3000])[0]
        totals[:2] += np.linalg.norm([model.coef_ - x, oracle - x], axis=1) ** 2
        totals[2:] += np.array_equal(model.coef_ != 0, x != 0), *_hits(model, x, G[3000:], y[3000:])
    return totals[0] / totals[1], *totals[2:] / len(seeds)


def recovery(seed, **signal):
    """The samples after a jump until the relative square error stays under 1 %."""
    G, y, x = moving.jumping_signal(seed, **signal)
    return 1 + np.flatnonzero(relative_errors(follow(G, y).coef[-400:], x) >= 0.01)[-1]


def drift(seeds):
    """On the paper's case from instance 1,000 on: the error, exact supports, and coverage."""
    found = []
    for seed in seeds:
        G, y, x = tasks.drifting_signal(seed, 3000)
        model = OnlineLasso(G.shape[1], "auto")
        model.update_many(G[:1000], y[:1000])
        for t in range(1000, 3000, 10):
            coef = model.trace(G[t : t + 9], y[t : t + 9]).coef
            exact = np.array_equal(coef[-1] != 0, x[t] != 0)
            hits = _hits(model, x[t + 8], G[t + 9], y[t + 9])
            found.append([relative_errors(coef, x[t : t + 9]).mean(), exact, *hits])
            model.update(G[t + 9], y[t + 9])
    return np.mean(found, axis=0)


def fading_error(seed, doppler, life=None):
    """The relative square error in dB, over the second half of a fading channel."""
    G, y, x = moving.fading_channel(seed, doppler, life)
    missed, half = follow(G, y).coef - x, len(y) // 2
    return 20 * np.log10(np.linalg.norm(missed[half:]) / np.linalg.norm(x[half:]))


def long_run(blocks, k=100, size=10_000):
    """The paper's case, as one stream: the relative square error in each block of samples."""
    model, errors = OnlineLasso(k, "auto"), []
    for G, y, x in moving.endless_drift(0, blocks, size, k):
        errors.append(relative_errors(model.trace(G, y).coef, x)[1000:].mean())
    return errors


def motes_error(folder, start=0):
    G, y, sensors, clean = (array[start:] for array in tasks.motes(folder))
    residuals = OnlineLasso(3, "auto").trace(G, y, sensors=sensors).residuals
    return np.sqrt(np.mean(residuals[clean][1000:] ** 2))


def room(folder, name):
    """A recording's score in dB, and the residual's peak as a multiple of the recording's.

    The score is the echo cancelled. For `near_only`, which has no echo, it is the voice's ratio of
    signal to distortion.
    """
    G, y = moving.recording(folder, name)
    model, blocks = OnlineLasso(G.shape[1], "auto", signal=True), range(_BLOCK, len(y), _BLOCK)
    pieces = zip(np.split(G, blocks), np.split(y, blocks), strict=True)
    residuals = np.concatenate([model.trace(*piece).residuals for piece in pieces])
    scored, signal, left = slice(_BLOCK, None), y, residuals
    if name == "near_only":
        left = residuals - y
    if name == "two_voices":
        scored, signal = _SECOND_VOICE, moving.recording(folder, "call")[1]
        left = residuals - (y - signal)
    score = 10 * np.log10(np.sum(signal[scored] ** 2) / np.sum(left[scored] ** 2))
    return score, np.abs(residuals).max() / np.abs(y).max()


def microseconds(G, y, forgetting):
    """Processor time a sample over the whole stream, in the best of three runs."""
    times = []
    for _ in range(3):
        model, start = OnlineLasso(G.shape[1], forgetting), time.process_time()
        model.update_many(G, y)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / len(y)


def _hits(model, x, G, y):
    """The shares of the true nonzeros, and of new values of y, within 95 % intervals."""
    mean, spread = model.predict(G, return_std=True)
    inside = np.abs(model.coef_ - x) < 1.96 * model.stderr_
    return inside[x != 0].mean(), np.mean(np.abs(y - mean) < 1.96 * spread)


def report_made_up(_):
    intervals = "intervals hold {:.1%} of nonzeros and {:.1%} of y"
    print(f"still: {{:.3f}} of the oracle, exact {{:.1%}}, {intervals}".format(*still(range(200))))
    for k in 100, 1000:
        counts = [recovery(seed, k=k) for seed in range(50 if k == 100 else 5)]
        print(f"jump, K = {k}: median {np.median(counts):g} samples, at most {max(counts)}")
    print(f"drift: error {{:.3f}}, exact {{:.1%}}, {intervals}".format(*drift(range(20))))
    streams = [tasks.drifting_signal(seed, 3000) for seed in range(5)]
    best = min(
        np.mean([relative_errors(follow(G, y, factor).coef, x)[1000:] for G, y, x in streams])
        for factor in FACTORS
    )
    print(f"drift, best factor: {best:.3f}")
    errors = long_run(100)
    print(
        f"a million samples: {np.mean(errors[:10]):.3f} at first, {np.mean(errors[-10:]):.3f} last"
    )


def report_fading(_):
    for channel in (0.001, None), (0.005, None), (0.0002, 200):
        median, worst = np.percentile(
            [fading_error(seed, *channel) for seed in range(30)], [50, 100]
        )
        print(f"Doppler and life {channel}: {median:.1f} dB in the median, {worst:.1f} at worst")


def report_speed(_):
    for k in 100, 1000:
        samples = 4_000_000 // k
        streams = {
            "still": tasks.sparse_signal(0, samples, k),
            "drifting": tasks.drifting_signal(0, samples, k),
        }
        if k > 100:
            streams["a tenth drifting"] = tasks.drifting_signal(0, samples, k, k // 10)
        for name, (G, y, _) in streams.items():
            auto, default = (microseconds(G, y, forgetting) for forgetting in ("auto", 1.0))
            print(f"K = {k}, {name}: {auto:.1f} µs, {auto / default:.2f} times the default")


def report_tables(data):
    for name, (folder, *options) in TABLES.items():
        G, y = tasks.TABLES[folder](data / folder, *options)
        auto, *fixed = (one_step_error(follow(G, y, b).residuals) for b in ("auto", *FACTORS))
        print(f"{name}: auto {auto:.4g}, default {fixed[0]:.4g}, best factor {min(fixed):.4g}")
    print(f"Intel motes, clean rows: {motes_error(data / 'intel_lab'):.3f}")


def report_polars(data):
    if not find_spec("polars_online"):
        print("polars-online is left out: it needs Python 3.12 and the bench extra")
        return
    for name, (folder, *options) in TABLES.items():
        residuals = moving.polars_residuals(*tasks.TABLES[folder](data / folder, *options))
        print(f"{name}: polars-online {min(map(one_step_error, residuals)):.4g}")


def report_echo(data):
    for name, options in CALLS.items():
        calls = (moving.line_call(data / "echo", seed, **options) for seed in range(3))
        found = [
            [c.cancelled(follow(c.G, c.y, signal=True).residuals), moving.best_nlms(c)]
            for c in calls
        ]
        (auto, nlms), least = np.mean(found, axis=0), -np.diff(found).max()
        print(f"{name}: auto {auto:.1f} dB, NLMS {nlms:.1f} dB, least lead {least:.1f} dB")


def report_rooms(data):
    for name in ROOMS:
        print("{}: {:.1f} dB, peak {:.2f}".format(name, *room(data / "rooms", name)))


MADE_UP = {"made-up": report_made_up, "fading": report_fading, "speed": report_speed}
REAL = {
    "tables": report_tables,
    "polars": report_polars,
    "echo": report_echo,
    "rooms": report_rooms,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of the real data sets")
    parser.add_argument("--only", choices=[*MADE_UP, *REAL], help="run one part")
    arguments = parser.parse_args()
    if arguments.only in REAL and not arguments.data:
        parser.error(f"--only {arguments.only} needs the folder of the real data sets")
    for part, report in (MADE_UP | REAL if arguments.data else MADE_UP).items():
        if arguments.only in (None, part):
            report(arguments.data)
