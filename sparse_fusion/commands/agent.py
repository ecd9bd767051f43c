"""`sparse-fusion agent`"""

import logging
from typing import Annotated

import typer

from protocol.endpoints import DEFAULT_CENTER
from sensor_agent.feed import feed
from sparse_fusion.options.files import FileOptions
from sparse_fusion.options.keys import ClientKeys
from sparse_fusion.options.simulation import SimulationOptions
from sparse_fusion.options.source import Rate, Simulate, default_id, open_source, source_rate
from sparse_fusion.process import run

log = logging.getLogger(__name__)


def agent(
    *,
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A table, or - for standard input.")
    ] = None,
    center: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to send.")
    ] = DEFAULT_CENTER,
    id: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="This sensor's id.", show_default="the file's name"),
    ] = None,
    rate: Rate = None,
    simulate: Simulate = False,
    files: FileOptions,
    simulation: SimulationOptions,
    keys: ClientKeys,
) -> None:
    """Stream samples to a center. Started again on the same file, it resumes."""
    sensor, credentials = default_id(file) if id is None else id, keys.credentials()
    rate = source_rate(rate, simulate, simulation)
    source = open_source(file, simulate, sensor, files, simulation)
    log.info("sending to %s as %r", center, sensor)
    sent = run(feed(source, center, sensor, rate=rate, credentials=credentials))
    for line in source.report():
        log.info("%s", line)
    log.info("stopped" if sent is None else f"{sent} samples sent and acknowledged")
