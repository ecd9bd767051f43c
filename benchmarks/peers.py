"""Peers and MPI ranks beside a center.

python -m benchmarks.peers rates
python -m benchmarks.peers accuracy [DATA_FOLDER]
"""

import asyncio
import shutil
import sys
import time
from contextlib import aclosing, asynccontextmanager, suppress
from pathlib import Path

import numpy as np

from benchmarks import tasks
from benchmarks.speed.hosts import center, scratch_folder
from online_lasso import OnlineLasso, Settings
from online_lasso.shards.modes import new_shard
from online_lasso.shards.shard import Total
from protocol.endpoints import publishing
from sensor_agent import subscribe
from sparse_fusion.children import Children
from sparse_fusion.demo.network import free_endpoints, write_line

_WARM_UP, _SECONDS = 1.0, 3.0
_SEEDS, _SENSORS = 20, 4


async def rates():
    """Instances a second that reach a subscriber, from simulated sensors at full speed."""
    hosts = {"center": _center, "peers on a line": _peers, "MPI": _ranks}
    if not shutil.which("mpiexec"):
        print("no mpiexec: MPI is left out")
        del hosts["MPI"]
    print(f"| mode | K | sensors | {' | '.join(hosts)} |")
    for mode in ("paper", "auto"):
        for k, sensors in ((100, 2), (100, 4), (1000, 2)):
            source, found = ["--simulate", "--features", str(k), "--rate", "inf"], []
            for host in hosts.values():
                with scratch_folder() as folder:
                    async with host(folder, sensors, source, ["--mode", mode]) as endpoint:
                        found.append(await asyncio.wait_for(_rate(endpoint), 300))
            shares = (f"{rate:,.0f} ({rate / found[0]:.2f})" for rate in found[1:])
            print(f"| {mode} | {k} | {sensors} | {found[0]:,.0f} | {' | '.join(shares)} |")


async def _rate(endpoint):
    async with aclosing(subscribe(publish=endpoint)) as estimates:

        async def after(seconds):
            end = time.monotonic() + seconds
            while (estimate := await anext(estimates)) and time.monotonic() < end:
                pass
            return np.array([estimate.t, time.monotonic()])

        await anext(estimates)
        start = await after(_WARM_UP)
        instances, seconds = await after(_SECONDS) - start
        return instances / seconds


@asynccontextmanager
async def _center(folder, sensors, source, model):
    lock_step = "--sensors", sensors, "--wait", "inf"
    async with center(folder, *lock_step, *model) as running, Children() as agents:
        for index in range(sensors):
            await agents.start("agent", "--center", running.endpoint, "--id", index, *source)
        yield publishing(running.endpoint)


@asynccontextmanager
async def _peers(folder, sensors, source, model):
    ids, network = [f"p{index}" for index in range(sensors)], folder / "network.toml"
    publish = write_line(network, ids)
    async with Children() as peers:
        for id in ids:
            place = ["--id", id, "--network", network, "--state", folder / id]
            place += ["--publish", publish] if id == ids[0] else []
            await peers.start("peer", *place, *source, *model)
        yield publish


@asynccontextmanager
async def _ranks(folder, sensors, source, model):
    (publish,) = free_endpoints(1)
    command = sys.executable, "-m", "sparse_fusion", "peer", "--engine", "mpi", "--publish", publish
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.DEVNULL)
    launch = "mpiexec", "-n", str(sensors)
    job = await asyncio.create_subprocess_exec(*launch, *command, *source, *model, **quiet)
    try:
        yield publish
    finally:
        with suppress(ProcessLookupError):
            job.terminate()
        await job.wait()


def accuracy(data):
    """The peers' auto mode and the center's, on the same instances."""
    print("| square error ÷ least squares' on the true support | peers | center | exchanges |")
    for correlation in (0.0, 0.9):
        errors = np.mean([_against_oracle(seed, correlation) for seed in range(_SEEDS)], axis=0)
        for samples, (own, centers, oracle, exchanges) in zip((200, 1000), errors, strict=True):
            figures = f"{own / oracle:.2f} | {centers / oracle:.2f} | {exchanges:.1f}"
            print(f"| correlation {correlation}, {samples} samples | {figures} |")
    if data is None:
        return
    print("| one-step-ahead RMS error from row 201 | peers | center | exchanges |")
    for name, task in (("gas_turbine", tasks.turbine), ("air_quality", tasks.air_quality)):
        G, y = task(data / name)
        for forgetting in (1.0, 0.99):
            _, own, exchanges = _follow(G[:, None], y[:, None], forgetting)
            centers = OnlineLasso(G.shape[1], forgetting=forgetting).trace(G, y).residuals
            figures = (f"{np.sqrt(np.mean(errors[200:] ** 2)):.4g}" for errors in (own, centers))
            print(f"| {name}, {forgetting} | {' | '.join(figures)} | {exchanges.mean():.1f} |")


def _against_oracle(seed, correlation):
    G, y, x = tasks.sparse_signal(seed, 1000, correlation=correlation)
    grouped = G.reshape(-1, _SENSORS, len(x)), y.reshape(-1, _SENSORS)
    (own, _, exchanges), centers = _follow(*grouped, 1.0), OnlineLasso(len(x)).trace(*grouped).coef
    for_each = []
    for samples in (200, 1000):
        t, oracle = samples // _SENSORS, np.zeros_like(x)
        oracle[x != 0] = np.linalg.lstsq(G[:samples, x != 0], y[:samples])[0]
        errors = [np.sum((coef - x) ** 2) for coef in (own[t - 1], centers[t - 1], oracle)]
        for_each.append([*errors, exchanges[:t].mean()])
    return for_each


def _follow(G, y, forgetting):
    """Each instance's estimate, first residual and number of exchanges, for G (T, N, K)."""
    shards = [new_shard(G.shape[2], Settings(forgetting=forgetting)) for _ in range(G.shape[1])]
    shard, record = shards[0], []
    for rows in np.concatenate([G, y[..., None]], axis=2):
        residual, exchanges = rows[0, -1] - rows[0, :-1] @ shard.coef - shard.intercept, 0
        runs = [each.exchanges(row[None]) for each, row in zip(shards, rows, strict=True)]
        parts = [next(run) for run in runs]
        while parts:
            total, parts, exchanges = sum(parts), [], exchanges + 1
            for run in runs:
                with suppress(StopIteration):
                    parts.append(run.send(Total(total.copy(), len(rows))))
        record.append((shard.coef.copy(), residual, exchanges))
    return [np.array(column) for column in zip(*record, strict=True)]


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["rates"]:
            asyncio.run(rates())
        case ["accuracy", *folder]:
            accuracy(Path(folder[0]) if folder else None)
        case _:
            sys.exit(__doc__)
