"""Real sparse-fusion processes for tests, with their output in files."""

import json
import os
import random
import re
import socket
import subprocess
import sys
import time

from tests.data import ROOT

PATIENCE = 120


def eventually(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return result


def free_port(count=2):
    """The first of `count` free ports in a row, below those that the system hands out."""
    while True:
        first = random.SystemRandom().randrange(10_000, 32_000)
        try:
            for port in range(first, first + count):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            continue
        return first


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


class Process(subprocess.Popen):
    def __init__(self, command, folder, label, env=None, **options):
        self._out, self._err = folder / f"{label}.out", folder / f"{label}.err"
        options.setdefault("stdin", subprocess.DEVNULL)
        env = os.environ | {"PYTHONPATH": str(ROOT)} | (env or {})
        with self._out.open("wb") as out, self._err.open("wb") as err:
            super().__init__(
                list(map(str, command)), cwd=folder, env=env, stdout=out, stderr=err, **options
            )

    @property
    def output(self):
        return self._out.read_text(errors="replace")

    @property
    def log(self):
        return self._err.read_text(errors="replace")

    def estimates(self):
        """The whole JSON lines printed so far."""
        return [json.loads(line) for line in self.output.split("\n")[:-1]]

    def logged(self, pattern):
        def found():
            ended = self.poll() is not None
            match = re.search(pattern, self.log)
            assert match or not ended, f"it ended without {pattern!r}:\n{self.log}"
            return match

        return eventually(found, repr(pattern))

    def finish(self, code=0):
        assert self.wait(PATIENCE) == code, self.log
        return self

    def refusal(self):
        """Wait for it to fail, and return its one line of error."""
        assert self.wait(PATIENCE) > 0, self.log
        assert "Traceback" not in self.log, self.log
        (line,) = [line for line in self.log.splitlines() if line.startswith("error: ")]
        return line


class Processes:
    """Starts processes in a folder, and ends those that are left."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()
            if process.stdin:
                process.stdin.close()

    def spawn(self, *command, **options):
        self._started.append(Process(command, self.folder, len(self._started), **options))
        return self._started[-1]

    def start(self, *arguments, **options):
        return self.spawn(sys.executable, "-m", "sparse_fusion", *arguments, **options)

    def run(self, *arguments, **options):
        return self.start(*arguments, **options).finish()

    def center(self, *arguments, listen="tcp://127.0.0.1:0", **options):
        """Start a center and wait until it listens, at `.endpoint`. It has no page unless asked."""
        if not any(str(argument).partition("=")[0] == "--http" for argument in arguments):
            arguments = ("--http", "off", *arguments)
        center = self.start("center", "--listen", listen, *arguments, **options)
        center.endpoint = center.logged(r"listening on (\S+),")[1]
        return center

    def last_estimate(self, endpoint, t, *arguments):
        watch = self.run("watch", "--center", endpoint, "--json", "--until", t, *arguments)
        return watch.estimates()[-1]


def run_python(code, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr
