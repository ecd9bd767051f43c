"""Runs of a center and three agents that are killed at random moments, until so many kills.

    python -m tests.fusion_center.durability.kills KILLS [MODEL OPTIONS]

It writes to the current folder. Each process is a fork of this one, which has loaded the
kernels, so a restart costs milliseconds and still runs the whole command.
"""

import json
import os
import random
import re
import signal
import sys
import time
import traceback
from collections import Counter
from contextlib import redirect_stdout, suppress
from itertools import chain, count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fusion_center.monitoring.web.server  # noqa: F401
from fusion_center.durability import journal
from fusion_center.monitoring.events import NOTED
from protocol import endpoints
from sparse_fusion import cli
from sparse_fusion.__main__ import main
from sparse_fusion.asking import AskOptions
from tests.data import sparse_samples, write_csv
from tests.processes import eventually, free_port

ROWS, COLUMNS = 2000, ("--target=y", "--time=time")
# What the estimate of any t has, however instances were grouped.
KEYS = "t", "time", "samples", "coef", "intercept", "noise", "error", "gap"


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
    """`centers` has each one's endpoint and --state. A subclass may bring other faults."""

    rate = 300

    def __init__(self, folder, files, model):
        self.folder, self.files, self.model, self.running = folder, files, model, {}
        self.centers = {"center": (free_endpoint(), folder / "state")}

    def start(self, name, *options):
        every = "--center", ",".join(endpoint for endpoint, _ in self.centers.values())
        if name in self.centers:
            listen, state = self.centers[name]
            place = "--listen", listen, "--state", state, "--http", page_beside(listen)
            command = "center", *place, "--sensors=3", "--wait=inf", *self.model
        elif name == "watch":
            command = "watch", *every, "--json", "--until", ROWS
        elif str(name).startswith("watch "):
            command = "watch", "--center", self.centers[name.split()[1]][0], "--json"
        else:
            command = "agent", name, *COLUMNS, *every, *options
        self.running[name] = Fork(self.folder / f"{name}.out", *command)

    def strike(self, chance):
        """Return the kind of fault, unless there was none."""
        victim = chance.choice(["center", chance.choice(self.files)])
        if not self.running[victim].kill():
            return None
        self.start(victim, "--rate", self.rate)
        return "of centers" if victim == "center" else "of agents"

    def calm(self):
        """End any fault that still lasts."""

    def disturb(self, most, chance):
        """Run to the end, with at most so many faults.

        Return those, what each watcher saw, and what the center remembers.
        """
        faults = []
        watchers = ["watch", *(f"watch {name}" for name in self.centers if len(self.centers) > 1)]
        try:
            for name in (*self.centers, *watchers, *self.files):
                self.start(name, "--rate", self.rate)
            while len(faults) < most and self._random_moment(chance):
                faults += filter(None, [self.strike(chance)])
            # The rest at full speed.
            for file in self.files:
                if self.running[file].kill():
                    self.start(file)
            for name in ("watch", *self.files):
                eventually(lambda: self._ended(name), f"{name} to end")  # noqa: B023
            self.calm()
            remembered = eventually(self._remembered, "the history")
        except AssertionError:
            for log in self.folder.glob("*.log"):
                print(log.name, log.read_text()[-2000:], sep="\n", file=sys.stderr)
            raise
        finally:
            for process in self.running.values():
                with suppress(AssertionError):
                    process.kill()
        for log in self.folder.glob("*.log"):
            assert not re.search("lost its state|Traceback", log.read_text()), log.read_text()
        outputs = (self.running[name].output.read_text() for name in watchers)
        seen = [list(map(json.loads, output.split("\n")[:-1])) for output in outputs]
        return faults, seen, remembered

    def _remembered(self):
        """The history, and the events that follow from samples, from the active center."""
        for listen, _ in self.centers.values():
            with suppress(OSError, ValueError):
                ask = AskOptions(page_beside(listen)).get
                history = [[row[key] for key in KEYS] for row in ask("/api/history")["estimates"]]
                events = ask("/api/events")["events"]
                return history, [event for event in events if event["kind"] not in NOTED]
        return None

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


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port(3)}"


def page_beside(endpoint):
    return f"127.0.0.1:{endpoints.split(endpoint)[1] + 2}"


def write_files():
    """Three sensors of unequal length. One has spikes, and one is stuck for a while."""
    G, y, _ = sparse_samples(3, (3, ROWS, 20))
    y[1, 5::97] = -9999
    y[2, ROWS // 4 : ROWS // 2] = 25
    times = 1_700_000_000 + 600 * np.arange(ROWS)
    names = ["time", *(f"g{k}" for k in range(20))]
    return [
        write_csv(Path(f"{n}.csv"), np.c_[times, G[n]][:rows], y[n, :rows], names)
        for n, rows in enumerate(range(ROWS, ROWS - 150, -50))
    ]


def fit(files, model):
    with Path("fit.json").open("w+") as output, redirect_stdout(output):
        cli.app(["fit", *map(str, files), *COLUMNS, "--json", *model], standalone_mode=False)
        output.seek(0)
        return json.load(output)


def survive(wanted, model, new_run=Run):
    # So that faults meet snapshots too.
    journal._LOG_BYTES = 2**16
    files, chance, faults, by_t = write_files(), random.Random(wanted), [], {}
    undisturbed = fit(files, model)
    for runs in count():
        with TemporaryDirectory(dir=".") as folder:
            # The first run is left alone, and the others are compared with it.
            most = wanted - len(faults) if runs else 0
            met, seen, remembered = new_run(Path(folder), files, model).disturb(most, chance)
        faults += met
        print(f"run {runs}: {len(faults)} faults so far", file=sys.stderr)
        assert seen[0][-1] == undisturbed
        for estimate in chain(*seen):
            shown = [estimate[key] for key in KEYS]
            assert by_t.setdefault(estimate["t"], shown) == shown, f"t = {estimate['t']} differs"
        history, events = remembered
        assert history == by_t.setdefault("history", history)
        assert events == by_t.setdefault("events", events), (events, by_t["events"])
        if len(faults) == wanted:
            counts = {"faults": wanted, **Counter(faults), "runs": runs}
            kept = {"history": len(history), "events": len(events)}
            return counts | kept | {"set aside": undisturbed.get("set_aside")}


if __name__ == "__main__":
    print(json.dumps(survive(int(sys.argv[1]), sys.argv[2:])))
