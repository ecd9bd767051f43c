"""Whole streams, from their first sample. Set DATA to the folder of the real data sets."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from benchmarks import tasks
from benchmarks.speed import hosts, rivals
from benchmarks.speed.turns import Learner, Stream, microseconds, report
from online_lasso import OnlineLasso
from online_lasso.kernels.jit import Array

# The numbers of taps, and how many samples of the recording are taken.
_TAPS, _SPEECH = (256, 512, 1024, 2048), 32_000
# A recording so short that `fit` does little but start.
_START_UP = 520


@threadpool_limits.wrap(1)
def streams() -> None:
    """The default and forgetting="auto" through update_many, against RLS on BLAS."""
    for forgetting, signal in (1.0, False), ("auto", False), ("auto", True):
        OnlineLasso(2, forgetting, signal=signal).update_many(*Stream(2).draw(50))
    for name, G, y in _streams():
        k, signal = G.shape[1], name == "speech"
        turns = [
            [
                _microseconds(learn, G, y)
                for learn in (
                    OnlineLasso(k, signal=signal).update_many,
                    OnlineLasso(k, "auto", signal=signal).update_many,
                    rivals.blas_rls(k),
                )
            ]
            for _ in range(5 if k <= 256 else 3 if k <= 512 else 1)
        ]
        default, auto, rls = map(median, zip(*turns, strict=True))
        report(f"{name}, K = {k}, default", default, "BLAS RLS", rls)
        report(f"{name}, K = {k}, auto", auto, "BLAS RLS", rls)
    for k in 100, 250, 1000:
        stream = Stream(k)
        learners = {"default": OnlineLasso(k).update_many, "rls": rivals.blas_rls(k)}
        learners["default"](*stream.draw(max(2 * k, 1024)))
        times = microseconds(learners, stream, 512)
        report(f"once settled, K = {k}, default", times["default"], "BLAS RLS", times["rls"])


def recording() -> None:
    """The processor time of `fit --residuals` on a call with 512 taps, less its start-up."""
    if not (files := _call()):
        return
    with hosts.scratch_folder() as folder:
        short = [folder / path.name for path in files]
        for path, copy in zip(files, short, strict=True):
            soundfile.write(copy, *soundfile.read(path, frames=_START_UP))
        _, start, whole = (_fit(pair, folder / "out.wav") for pair in (short, short, files))
    call = soundfile.info(files[1])
    report("fit", whole - start, "the rest lasts", call.duration - _START_UP / call.samplerate, "s")


def _streams() -> Iterator[tuple[str, Array, Array]]:
    for k in 250, 500:
        yield "white inputs", *Stream(k).draw(20 * k)
    if not (files := _call()):
        return
    for name, table in tasks.TABLES.items():
        G, y = map(np.ascontiguousarray, table(Path(os.environ["DATA"], name)))
        yield name, G, y
    yield f"{name} with two lags", np.hstack([G[2:], G[1:-1], G[:-2]]), y[2:]
    played, heard = (soundfile.read(path)[0] for path in files)
    for taps in _TAPS:
        rows = sliding_window_view(np.r_[np.zeros(taps - 1), played], taps)[:_SPEECH, ::-1]
        yield "speech", rows.copy(), heard[:_SPEECH]


def _call() -> list[Path]:
    if "DATA" not in os.environ:
        print("  real streams are left out: set DATA to their folder")
        return []
    return [Path(os.environ["DATA"], "rooms", f"call_{side}.wav") for side in ("played", "mic")]


def _microseconds(learn: Learner, G: Array, y: Array) -> float:
    began = time.process_time()
    learn(G, y)
    return (time.process_time() - began) / len(y) * 1e6


def _fit(files: list[Path], out: Path) -> float:
    options = "--taps", "512", "--forgetting", "auto", "--residuals", out
    out.unlink(missing_ok=True)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "sparse_fusion", "fit", *files, *options]
    subprocess.run(command, check=True, capture_output=True)
    return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
