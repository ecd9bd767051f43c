"""The options of a simulated source."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated

import typer

from fusion_sources.simulation import Scenario, Simulation

_option = partial(typer.Option, rich_help_panel="Simulation")


@dataclass(frozen=True)
class SimulationOptions:
    scenario: Annotated[
        Scenario | None,
        _option(
            help="paper: a fixed x. tracking: a drifting x, for a center with --forgetting auto. "
            "spectrum: transmitters on a grid, for one with --nonnegative. "
            "faulty: the x of paper, from a sensor that is stuck now and then.",
            show_default="paper",
        ),
    ] = None
    complex: Annotated[bool, _option("--complex", help="Draw complex samples.")] = False
    features: Annotated[
        int | None, _option(min=1, metavar="K", help="The length of x.", show_default="100")
    ] = None
    seed: Annotated[
        int | None,
        _option(min=0, metavar="N", help="Sensors with one seed share x.", show_default="0"),
    ] = None
    samples: Annotated[
        int | None, _option(min=1, metavar="N", help="End after so many.", show_default="never")
    ] = None

    def open(self, sensor: str) -> Simulation:
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return Simulation(sensor=sensor, **given)
