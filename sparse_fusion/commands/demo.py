"""`sparse-fusion demo`"""

from typing import Annotated, Literal

import typer

from fusion_sources.simulation import Scenario, Simulation
from sparse_fusion.process import run


def demo(
    *,
    scenario: Annotated[
        Scenario,
        typer.Option(
            help="A fixed x, a drifting x, transmitters on a grid, or a sensor that breaks."
        ),
    ] = "paper",
    peers: Annotated[
        bool, typer.Option("--peers", help="Use a line of peers, with no center and no page.")
    ] = False,
    keep_running: Annotated[bool, typer.Option("--keep-running", help="Run until Ctrl-C.")] = False,
    sensors: Annotated[int, typer.Option(min=2, max=64, metavar="N", help="Processes.")] = 3,
    mode: Annotated[Literal["auto", "paper"], typer.Option(help="The estimator.")] = "auto",
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Chooses the true x.")] = 0,
) -> None:
    """Watch real processes with simulated sensors find a sparse signal."""
    from sparse_fusion.demo.network import Plan, start_center, start_peers
    from sparse_fusion.demo.show import show

    plan = Plan(Simulation(scenario=scenario, seed=seed), sensors, mode)
    run(show(plan, start_peers if peers else start_center, keep_running))
