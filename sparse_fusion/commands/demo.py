"""`sparse-fusion demo`"""

from typing import Annotated, Literal

import typer

from sparse_fusion.process import run


def demo(
    *,
    sensors: Annotated[int, typer.Option(min=1, max=64, metavar="N", help="Processes.")] = 3,
    mode: Annotated[Literal["auto", "paper"], typer.Option(help="The estimator.")] = "auto",
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Chooses the true x.")] = 0,
) -> None:
    """Watch a real center and simulated sensors find a sparse signal."""
    from sparse_fusion.demo import Demo

    run(Demo(sensors=sensors, mode=mode, seed=seed).run())
