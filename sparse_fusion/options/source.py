"""Choosing between a file and a simulation."""

import os
import re
import socket
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from fusion_sources import Source
from fusion_sources.rows.sensors.labels import as_id
from fusion_sources.transport.mqtt import is_broker
from power_map import Site
from protocol.errors import printable
from sparse_fusion.options.files import FileOptions
from sparse_fusion.options.simulation import SimulationOptions
from sparse_fusion.options.site import open_readings

_LOOPBACK = re.compile(r"^(?:localhost|127(?:\.\d+){3}|\[::1\])(?=[:/]|$)", re.IGNORECASE)

Simulate = Annotated[
    bool, typer.Option("--simulate", help="Draw samples.", rich_help_panel="Simulation")
]
Rate = Annotated[
    float | None,
    typer.Option(
        metavar="HZ",
        help="Samples a second.",
        show_default="a file at full speed; an endless simulation at 100",
    ),
]


def open_source(
    path: str | None,
    simulate: bool,
    sensor: str,
    files: FileOptions,
    simulation: SimulationOptions,
    site: Site | None = None,
) -> Source:
    if simulate == (path is not None):
        raise ValueError("give one source: a file, - for standard input, or --simulate")
    if path is None:
        if site is not None:
            raise ValueError("--site is for readings, not for --simulate: try demo --scenario map")
        refuse_given(files, "is for files, not for --simulate")
        return simulation.open(sensor)
    refuse_given(simulation, "needs --simulate")
    return files.open(path) if site is None else open_readings(files, path, site)


def source_rate(rate: float | None, simulate: bool, simulation: SimulationOptions) -> float | None:
    if rate is not None and not rate > 0:
        raise ValueError(f"--rate must be above 0, not {rate}")
    return 100.0 if rate is None and simulate and simulation.samples is None else rate


def default_id(path: str | None, target: str | None = None) -> str:
    """One that survives a restart if the source has a name, and else one of this process alone."""
    machine = socket.gethostname()[:100]
    if path is None or path == "-":
        return f"{machine}-{os.getpid()}"
    if is_broker(path):
        # Several machines may each have a broker on loopback, with the same topics.
        address = _LOOPBACK.sub(lambda _: machine, path.partition("://")[2])
        return as_id(f"{address} {target or ''}".strip())
    return printable(Path(path).name)[:128]


def refuse_given(options: Any, reason: str) -> None:
    for field in fields(options):
        if getattr(options, field.name) != field.default:
            raise ValueError(f"--{field.name.replace('_', '-')} {reason}")
