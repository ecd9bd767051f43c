"""Starting the demo's processes. Each `start_` function returns where estimates go out."""

import json
import re
import socket
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from fusion_sources.simulation import Simulation
from sparse_fusion.children import Children
from sparse_fusion.lines import say

_RATE = 50
_ANY_PORT = "127.0.0.1:0"
# What a center or a peer logs of its guard.
_VERDICT = re.compile(r"(sensor|peer) '.*(left out|set aside|taken back).*")


@dataclass(frozen=True)
class Plan:
    simulation: Simulation
    sensors: int
    mode: str

    def ids(self) -> list[str]:
        return [f"sensor-{index + 1}" for index in range(self.sensors)]

    def faulty(self) -> str | None:
        """In the scenario `faulty` only the last sensor is."""
        return self.ids()[-1] if self.simulation.scenario == "faulty" else None

    def source_options(self, id: str) -> list[object]:
        scenario, seed = self.simulation.scenario, self.simulation.seed
        if self.faulty() not in (None, id):
            scenario = "paper"
        return ["--simulate", "--scenario", scenario, "--seed", seed, "--rate", _RATE]

    def model_options(self, *, peers: bool = False) -> list[object]:
        suited = self.simulation.model_options()
        if suited["forgetting"] < 1 and self.mode == "auto" and not peers:
            suited["forgetting"] = "auto"
        flags = ["--nonnegative"] if suited["nonnegative"] else []
        return ["--mode", self.mode, "--forgetting", suited["forgetting"], *flags]


async def start_center(plan: Plan, children: Children, folder: Path) -> str:
    # A drifting truth, or a fault, belongs to one instance, so the sensors keep in lock-step.
    wait = "inf" if plan.simulation.scenario in ("tracking", "faulty") else 0.1
    options = "--wait", wait, *plan.model_options()
    listen, publish = await start_any_center(children, folder, plan.sensors, *options)
    for id in plan.ids():
        await children.start("agent", "--center", listen, "--id", id, *plan.source_options(id))
    return publish


async def start_any_center(
    children: Children, folder: Path, sensors: int, *options: object
) -> tuple[str, str]:
    """Return where it listens too."""
    center = await children.start(
        *("center", "--listen", f"tcp://{_ANY_PORT}", "--http", _ANY_PORT, "--state", folder),
        *("--sensors", sensors, *options),
    )
    center.on_line = _pass_on_verdicts
    page = (await center.logged(r"page at (\S+)"))[1]
    listen, publish = (await center.logged(r"listening on (\S+), publishing on (\S+)")).groups()
    say(f"{sensors} sensors send to a center at {listen}. Its page: {page}")
    return listen, publish


async def start_peers(plan: Plan, children: Children, folder: Path) -> str:
    ids, network = plan.ids(), folder / "network.toml"
    publish = write_line(network, ids)
    for id in ids:
        peer = await children.start(
            *("peer", "--id", id, "--network", network, "--state", folder / id),
            *(("--publish", publish) if id == ids[0] else ()),
            *plan.source_options(id),
            *plan.model_options(peers=True),
        )
        peer.on_line = _pass_on_verdicts
    say(f"Peers with no center, each talking only to its neighbours: {' - '.join(ids)}")
    return publish


def _pass_on_verdicts(line: str) -> None:
    if verdict := _VERDICT.search(line):
        say(f"The log says: {verdict[0]}")


def write_line(network: Path, ids: list[str]) -> str:
    """Write a network of peers in a line, and return one more free endpoint."""
    spare, *addresses = free_endpoints(len(ids) + 1)
    table = [f'"{id}" = "{address}"' for id, address in zip(ids, addresses, strict=True)]
    network.write_text("\n".join([f"links = {json.dumps(list(pairwise(ids)))}", "[peers]", *table]))
    return spare


def free_endpoints(count: int) -> list[str]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
