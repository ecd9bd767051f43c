"""Runs of two centers on one PostgreSQL that meet random faults, until so many faults.

    python -m tests.fusion_center.durability.faults FAULTS

It goes as kills.py does. The timeouts are shortened, so that a takeover comes sooner.
"""

import json
import os
import signal
import sys
import threading
import time
from contextlib import closing
from functools import partial
from itertools import cycle

import fusion_store.postgres.backend  # noqa: F401
from fusion_store.postgres import lease
from sensor_agent import sender, subscriber
from tests.fusion_center.durability import kills
from tests.postgres import Link, running_server

TIMEOUT = 2.0
FAULTS = "kill", "freeze", "cut", "restart", "mute", "crash", "kill", "freeze"


class Run(kills.Run):
    rate = 100

    def __init__(self, server, links, faults, *arguments):
        super().__init__(*arguments)
        self.server, self.links, self.faults, self.thaws = server, links, faults, []
        url = partial(server.url, server.new_schema())
        self.centers = {name: (kills.free_endpoint(), url(links[name].port)) for name in links}

    def strike(self, chance):
        """Mostly at the center that last said it was active."""
        fault, by_activity = next(self.faults), sorted(self.centers, key=self._seems_active)
        name = by_activity[chance.random() < 0.75]
        if fault == "kill":
            self.running[name].kill()
            self.start(name)
        elif fault == "freeze":
            center = self.running[name]
            os.kill(center.pid, signal.SIGSTOP)
            # Some end before the lock has passed on, and some only after further faults.
            self.thaws.append(threading.Timer(chance.uniform(0, 3 * TIMEOUT), _thaw, [center]))
            self.thaws[-1].start()
        elif fault == "cut":
            self.links[name].cut()
        elif fault == "mute":
            self.links[name].mute(answers_only=chance.random() < 0.5)
        else:
            self.server.stop("fast" if fault == "restart" else "immediate")
            self.server.start()
        time.sleep(chance.uniform(0, 0.5))
        return fault

    def calm(self):
        for thaw in self.thaws:
            thaw.join()

    def _seems_active(self, name):
        log = self.running[name].log
        last = (log.read_text() if log.exists() else "").rfind
        return max(last("taking over"), 0) > max(last("standby"), last("acknowledging nothing"))


def _thaw(center):
    if center.code is None:
        os.kill(center.pid, signal.SIGCONT)


if __name__ == "__main__":
    lease.TIMEOUT = sender.SILENCE = subscriber.SILENCE = TIMEOUT
    # So that the server is stopped, which has left this process's group.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        running_server() as server,
        closing(Link(server.port)) as a,
        closing(Link(server.port)) as b,
    ):
        new_run = partial(Run, server, {"a": a, "b": b}, cycle(FAULTS))
        print(json.dumps(kills.survive(int(sys.argv[1]), [], new_run)))
