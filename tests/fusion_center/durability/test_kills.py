"""SIGKILL at random moments changes nothing. Set KILLS for more than ten a mode."""

import os
import random
import time

import pytest

from tests.data import sparse_samples, write_csv
from tests.processes import free_endpoint

KILLS = int(os.environ.get("KILLS", "10"))
RATE = 300


@pytest.mark.timeout(180 + 10 * KILLS)
@pytest.mark.parametrize("mode", ["paper", "auto"])
@pytest.mark.slow
def test_killed_run_ends_like_an_undisturbed_one(processes, tmp_path, mode):
    chance, endpoint, rows = random.Random(KILLS), free_endpoint(), 2 * RATE * KILLS
    G, y, _ = sparse_samples(3, (3, rows, 20))
    files = [write_csv(tmp_path / f"{n}.csv", G[n, 50 * n :], y[n, 50 * n :]) for n in range(3)]
    (undisturbed,) = processes.run(
        "fit", *files, "--target=y", "--mode", mode, "--json"
    ).estimates()

    def start(file, *options):
        if file is None:
            return processes.center("--mode", mode, "--sensors=3", "--wait=inf", listen=endpoint)
        return processes.start("agent", file, "--target=y", "--center", endpoint, *options)

    running = {file: start(file, "--rate", RATE) for file in (None, *files)}
    watch = processes.start("watch", "--center", endpoint, "--json", "--until", rows)
    running[None].logged("(?s)joined.*joined.*joined")
    for _ in range(KILLS):
        # Not a wait for anything: this is the random moment.
        time.sleep(chance.uniform(0, 0.5))
        victim = chance.choice([None, chance.choice(files)])
        running[victim].kill()
        running[victim].wait()
        running[victim] = start(victim, "--rate", RATE)
    # The rest at full speed.
    for file in files:
        running[file].kill()
        running[file] = start(file)
    for file in files:
        assert "lost its state" not in running[file].finish().log
    seen = watch.finish().estimates()
    assert seen[-1] == undisturbed
    assert "lost its state" not in watch.log
