"""A center and an agent with two models for each group, killed at random moments.

    python -m tests.fusion_center.durability.group_kills KILLS TABLE [SOURCE OPTIONS]

It writes to the current folder, and prints the number of models that end as `fit` has them.
"""

import json
import random
import sys
import time
from contextlib import redirect_stdout, suppress
from pathlib import Path

from fusion_center.durability import journal, replay
from sparse_fusion import cli
from tests.fusion_center.durability.kills import Fork
from tests.processes import eventually, free_endpoint


def by_model(path):
    """The last whole line of each."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return {line["model"]: line for line in map(json.loads, lines)}


def counts(lines):
    return {model: line["samples"] for model, line in lines.items()}


def survive(kills, source):
    # So that kills meet rounds of snapshots too.
    journal._LOG_BYTES = 2**16
    # And so that most models catch up with the log while the center works.
    replay._AT_THE_START = 8
    with Path("fit.json").open("w") as output, redirect_stdout(output):
        cli.app(["fit", *source, "--json"], standalone_mode=False)
    fitted, endpoint, chance = by_model(Path("fit.json")), free_endpoint(), random.Random(kills)
    # Slow enough to leave samples for every kill.
    rate = sum(line["samples"] for line in fitted.values()) / (4 * kills)
    commands = {
        "center": ("center", "--listen", endpoint, "--http=off", "--state=state"),
        "agent": ("agent", *source, "--center", endpoint, "--rate", rate),
        "watch": ("watch", "--center", endpoint, "--json", "--model-name=*"),
    }
    running, mark, struck = {}, Path("state/committed"), 0

    def start(name, end=None):
        running[name] = Fork(Path(f"{name}.out"), *commands[name][:end])

    try:
        start("center")
        start("agent")
        while struck < kills and not running["agent"].ended():
            before = eventually(mark.exists) and mark.read_bytes()
            eventually(lambda: mark.read_bytes() > before or running["agent"].ended())  # noqa: B023
            time.sleep(chance.uniform(0, 0.5))
            if running[victim := chance.choice(["center", "center", "agent"])].kill():
                struck += 1
                start(victim)
        running["agent"].kill()
        start("agent", -2)
        eventually(running["agent"].ended, "the agent to end")
        start("watch")
        eventually(lambda: counts(by_model(Path("watch.out"))) == counts(fitted), "every sample")
    finally:
        for process in running.values():
            with suppress(AssertionError):
                process.kill()
    for name, seen in by_model(Path("watch.out")).items():
        assert seen == {key: fitted[name][key] for key in seen}, name
    return {"kills": struck, "models": len(by_model(Path("watch.out")))}


if __name__ == "__main__":
    print(json.dumps(survive(int(sys.argv[1]), sys.argv[2:])))
