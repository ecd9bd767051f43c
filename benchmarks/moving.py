"""Tasks in which x moves, for benchmarks and tests, and the rivals that follow it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from benchmarks import tasks
from online_lasso.kernels.jit import Array, kernel

_ECHO_SAMPLES, _TAPS = 16_000, 512
_NLMS_STEPS = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.3)
_HALF_LIVES = (2, 3, 5, 7, 10, 15, 20, 30, 50, 100, 300, 1000)


class Call(NamedTuple):
    """What an echo canceller gets, and the echo in y that it should take out."""

    G: Array
    y: Array
    echo: Array

    def cancelled(self, residuals):
        """The echo return loss enhancement in dB, over the whole call."""
        left = self.echo - (self.y - residuals)
        return 10 * np.log10(np.sum(self.echo**2) / np.sum(left**2))


def jumping_signal(seed, before=2000, after=400, **signal):
    """G, y and the second x: all of x and its support change after `before` samples."""
    G, y, _ = tasks.sparse_signal([seed, 0], before, **signal)
    H, z, x = tasks.sparse_signal([seed, 1], after, **signal)
    return np.vstack([G, H]), np.r_[y, z], x


def endless_drift(seed, blocks, size, k=100, nonzeros=10, memory=0.99):
    """Blocks of G, y and x, which together are one stream of the paper's tracking case."""
    random = np.random.default_rng(seed)
    support, last = random.choice(k, nonzeros, replace=False), random.standard_normal(nonzeros)
    for _ in range(blocks):
        x, G = np.zeros((size, k)), random.standard_normal((size, k))
        x[:, support] = wander(random, size, memory, last)
        last = x[-1, support]
        yield G, (G * x).sum(axis=1) + 0.2**0.5 * random.standard_normal(size), x


def wander(random, samples, memory, start):
    """Rows of x ← memory · x + w from `start` on, where w keeps the variance at 1."""
    steps = (1 - memory**2) ** 0.5 * random.standard_normal((samples, len(start)))
    return lfilter([1], [1, -memory], steps, axis=0, zi=memory * start[None])[0]


def fading_channel(seed, doppler, life=None, samples=2000, k=100, taps=5):
    """G, y and x of a complex channel whose taps fade as in Jakes's model, in noise 30 dB down.

    `doppler` is in cycles a sample. One tap gets another delay about every `life` samples.
    """
    random, times = np.random.default_rng(seed), np.arange(samples)
    arrivals, phases = 2 * np.pi * random.random((2, taps, 32))
    waves = np.exp(1j * (2 * np.pi * doppler * times[:, None, None] * np.cos(arrivals) + phases))
    delays = np.tile(random.choice(k, taps, replace=False), (samples, 1))
    for t in np.flatnonzero(random.random(samples) * life < 1) if life else ():
        delays[t:, random.integers(taps)] = random.choice(np.delete(np.arange(k), delays[t]))
    x = np.zeros((samples, k), complex)
    x[times[:, None], delays] = waves.mean(axis=2) * 32**0.5
    pilot, noise = random.standard_normal((2, 2 * (samples + k - 1))).view(complex) / 2**0.5
    G = sliding_window_view(pilot, k)[:, ::-1]
    return G, (G * x).sum(axis=1) + (taps / 1000) ** 0.5 * noise[:samples], x


def line_call(folder: Path, seed, changed=False, talk=False):
    """The echo task. Its path may change halfway, and a second voice may speak over it."""
    G, _, x = tasks.echo(folder, seed, samples=_ECHO_SAMPLES)
    echo, half = G @ x, len(G) // 2
    if changed:
        echo[half:] = G[half:] @ tasks.echo(folder, seed, "D.5", delay=100)[2]
    return _call(folder, seed, G, echo, talk)


def recording(folder: Path, name):
    """G and y of a real room: the latest samples that were played, and what the microphone got."""
    played, heard = (soundfile.read(folder / f"{name}_{end}.wav")[0] for end in ("played", "mic"))
    length = min(len(played), len(heard))
    G = sliding_window_view(np.r_[np.zeros(_TAPS - 1), played[:length]], _TAPS)[:, ::-1]
    return G, heard[:length]


def _call(folder, seed, G, echo, talk):
    """Add noise 30 dB down, and from sample 10,000 to 14,000 a voice as loud as the echo."""
    random = np.random.default_rng(seed)
    y = echo + 10 ** (-30 / 20) * echo.std() * random.standard_normal(len(echo))
    if talk:
        unheard = tasks.echo(folder, seed, samples=None)[0][len(echo) :, 0]
        voice = unheard[random.integers(len(unheard) - 4000) :][:4000]
        y[10_000:14_000] += voice * echo.std() / voice.std()
    return Call(np.ascontiguousarray(G), y, echo)


def best_nlms(call: Call):
    """The echo that NLMS cancels, with the best step size and regulariser in hindsight."""
    power = np.mean(call.G**2) * call.G.shape[1]
    return max(
        call.cancelled(_nlms(call.G, call.y, step, share * power))
        for step in _NLMS_STEPS
        for share in (1e-3, 1e-2, 1e-1)
    )


@kernel
def _nlms(G, y, step, regulariser):
    x, residuals = np.zeros(G.shape[1]), np.zeros(len(y))
    for t in range(len(y)):
        residuals[t] = y[t] - G[t] @ x
        x += step * residuals[t] / (regulariser + G[t] @ G[t]) * G[t]
    return residuals


def polars_residuals(G, y):
    """The one-step residuals of polars-online's Kalman filter, for each half-life."""
    import polars
    import polars_online

    names = [f"g{index}" for index in range(G.shape[1])]
    frame = polars.from_numpy(G, names, orient="row").with_columns(y=y)
    for half_life in _HALF_LIVES:
        spec = polars_online.spec.kalman(
            "kalman",
            targets=["y"],
            features=names,
            coef_half_life=float(half_life),
            half_life=float("inf"),
        )
        predicted = polars_online.ModelBank([spec]).fit_predict(frame).unnest("kalman")
        yield y - predicted["pred_y"].to_numpy()
