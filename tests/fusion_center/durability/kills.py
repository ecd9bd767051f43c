"""Runs of a center and three agents that are killed at random moments, until so many kills.

    python -m tests.fusion_center.durability.kills KILLS [MODEL OPTIONS]

It writes to the current folder. Each process is a fork of this one, which has loaded the
kernels, so a restart costs milliseconds and still runs the whole command.
"""

import json
import os
import random
import signal
import sys
import time
import traceback
from contextlib import redirect_stdout, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from fusion_center.durability import journal
from sparse_fusion import cli
from sparse_fusion.__main__ import main
from tests.data import sparse_samples, write_csv
from tests.processes import eventually, free_endpoint

ROWS, RATE = 2000, 300
# What the estimate of any t has, however instances were grouped.
KEYS = "samples", "coef", "intercept", "noise", "error", "gap"


class Fork:
    def __init__(self, output, *arguments):
        self.output, self.arguments, self.code = output, arguments, None
        self.log = output.with_suffix(".log")
        self.pid = os.fork()
        if self.pid == 0:
            os._exit(self._run())

    def _run(self):
        try:
            for descriptor, path in ((1, self.output), (2, self.log)):
                os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
            sys.argv = ["sparse-fusion", *map(str, self.arguments)]
            main()
        except SystemExit as end:
            return end.code or 0
        except BaseException:
            traceback.print_exc()
        return 1

    def ended(self):
        if self.code is None and (status := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.code = os.waitstatus_to_exitcode(status[1])
        assert self.code in (None, 0, -signal.SIGKILL), self.log.read_text()
        return self.code is not None

    def kill(self):
        """Say whether it was still running."""
        if self.code is None:
            os.kill(self.pid, signal.SIGKILL)
            self.code = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return self.ended() and self.code != 0


class Run:
    def __init__(self, folder, files, model):
        self.folder, self.files, self.model = folder, files, model
        self.endpoint, self.running = free_endpoint(), {}

    def start(self, name, *options):
        if name == "center":
            place = "--listen", self.endpoint, "--http=off", "--state", self.folder / "state"
            command = "center", *place, "--sensors=3", "--wait=inf", *self.model
        elif name == "watch":
            command = "watch", "--center", self.endpoint, "--json", "--until", ROWS
        else:
            command = "agent", name, "--target=y", "--center", self.endpoint, *options
        self.running[name] = Fork(self.folder / f"{name}.out", *command)

    def disturb(self, kills, chance):
        """Run to the end, with at most so many kills. Return the victims and the estimates."""
        victims = []
        try:
            for name in ("center", "watch", *self.files):
                self.start(name, "--rate", RATE)
            while len(victims) < kills and self._random_moment(chance):
                victim = chance.choice(["center", chance.choice(self.files)])
                if self.running[victim].kill():
                    victims.append(victim)
                    self.start(victim, "--rate", RATE)
            # The rest at full speed.
            for file in self.files:
                if self.running[file].kill():
                    self.start(file)
            for name in ("watch", *self.files):
                eventually(lambda: self._ended(name), f"{name} to end")  # noqa: B023
        except AssertionError:
            for log in self.folder.glob("*.log"):
                print(log.name, log.read_text()[-2000:], sep="\n", file=sys.stderr)
            raise
        finally:
            for process in self.running.values():
                with suppress(AssertionError):
                    process.kill()
        assert not any("lost its state" in log.read_text() for log in self.folder.glob("*.log"))
        return victims, list(map(json.loads, self.running["watch"].output.read_text().splitlines()))

    def _ended(self, name):
        return {name: process.ended() for name, process in self.running.items()}[name]

    def _random_moment(self, chance):
        """Mostly while estimates flow, but also while the last victim is still recovering."""
        output = self.running["watch"].output
        if chance.random() < 0.7:
            before = eventually(output.exists) and output.stat().st_size
            eventually(lambda: output.stat().st_size > before or self._ended("watch"), "progress")
        time.sleep(chance.uniform(0, 0.08))
        return not self._ended("watch")


def write_files():
    """Three sensors of unequal length. One has spikes, and one is stuck for a while."""
    G, y, _ = sparse_samples(3, (3, ROWS, 20))
    y[1, 5::97] = -9999
    y[2, ROWS // 4 : ROWS // 2] = 25
    return [
        write_csv(Path(f"{n}.csv"), G[n, : ROWS - 50 * n], y[n, : ROWS - 50 * n]) for n in range(3)
    ]


def fit(files, model):
    with Path("fit.json").open("w+") as output, redirect_stdout(output):
        cli.app(["fit", *map(str, files), "--target=y", "--json", *model], standalone_mode=False)
        output.seek(0)
        return json.load(output)


def survive(kills, model):
    # So that kills meet snapshots too.
    journal._LOG_BYTES = 2**16
    files, chance, victims, by_t = write_files(), random.Random(kills), [], {}
    undisturbed = fit(files, model)
    for runs in count():
        with TemporaryDirectory(dir=".") as folder:
            # The first run is left alone, and the others are compared with it.
            most = kills - len(victims) if runs else 0
            killed, seen = Run(Path(folder), files, model).disturb(most, chance)
        victims += killed
        assert seen[-1] == undisturbed
        for estimate in seen:
            shown = [estimate[key] for key in KEYS]
            assert by_t.setdefault(estimate["t"], shown) == shown, f"t = {estimate['t']} differs"
        if len(victims) == kills:
            counts = {"kills": kills, "of centers": victims.count("center"), "runs": runs}
            return counts | {"set aside": undisturbed.get("set_aside")}


if __name__ == "__main__":
    print(json.dumps(survive(int(sys.argv[1]), sys.argv[2:])))
