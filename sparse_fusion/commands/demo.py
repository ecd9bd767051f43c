"""`sparse-fusion demo`"""

from typing import Annotated, Literal

import typer

from fusion_sources.simulation import Scenario, Simulation
from sparse_fusion.lacking import check_can_estimate
from sparse_fusion.process import run


def demo(
    *,
    scenario: Annotated[
        Literal[Scenario, "map"],
        typer.Option(
            help="A fixed x, a drifting x, transmitters on a grid, a sensor that breaks, "
            "or a map of transmitters from received power."
        ),
    ] = "paper",
    peers: Annotated[
        bool, typer.Option("--peers", help="Use a line of peers, with no center and no page.")
    ] = False,
    keep_running: Annotated[bool, typer.Option("--keep-running", help="Run until Ctrl-C.")] = False,
    sensors: Annotated[
        int | None,
        typer.Option(min=2, max=64, metavar="N", help="How many.", show_default="3; for a map 16"),
    ] = None,
    mode: Annotated[Literal["auto", "paper"], typer.Option(help="The estimator.")] = "auto",
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Chooses the true x.")] = 0,
) -> None:
    """Watch real processes with simulated sensors find a sparse signal."""
    check_can_estimate()
    from sparse_fusion.demo.network import Plan, start_center, start_peers
    from sparse_fusion.demo.show import show
    from sparse_fusion.demo.town import show_town

    if scenario == "map":
        if peers or mode != "auto":
            raise ValueError("a map is made by a center: leave --peers and --mode out")
        run(show_town(sensors or 16, seed, keep_running))
        return
    plan = Plan(Simulation(scenario=scenario, seed=seed), sensors or 3, mode)
    run(show(plan, start_peers if peers else start_center, keep_running))
