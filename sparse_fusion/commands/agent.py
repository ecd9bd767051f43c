"""`sparse-fusion agent`"""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fusion_sources import Source
from fusion_sources.files import FileSource
from fusion_sources.readings import Readings
from fusion_sources.transport.mqtt import is_broker
from fusion_sources.transport.stream import is_descriptor
from protocol.endpoints import DEFAULT_CENTER
from sensor_agent.feed import feed, recipe_of_run
from sensor_agent.pacing import in_thread
from sparse_fusion.options.files import FileOptions, log_report
from sparse_fusion.options.keys import ClientKeys
from sparse_fusion.options.simulation import SimulationOptions
from sparse_fusion.options.site import SiteFile, load_site
from sparse_fusion.options.source import Rate, Simulate, default_id, open_source, source_rate
from sparse_fusion.process import run

log = logging.getLogger(__name__)

# Seconds to wait for the run's recipe. After that the source is opened, and a refusal corrects it.
_ASKING = 1.0
_STATE = "agent-state"


def agent(
    *,
    paths: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE]",
            help="A table, - for standard input, a serial port, mqtt://HOST:PORT/FILTER, "
            "or two recordings: played, then recorded.",
        ),
    ] = None,
    center: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to send.")
    ] = DEFAULT_CENTER,
    id: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="This sensor's id. With --sensor, each id is NAME/LABEL.",
            show_default="the file's name",
        ),
    ] = None,
    state: Annotated[
        str | None,
        typer.Option(
            metavar="DIR|off",
            help="Where lags and means of a pipe, port or broker are kept for a restart.",
            show_default=_STATE,
        ),
    ] = None,
    rate: Rate = None,
    simulate: Simulate = False,
    site: SiteFile = None,
    files: FileOptions,
    simulation: SimulationOptions,
    keys: ClientKeys,
) -> None:
    """Stream samples to a center. Started again on the same file, it resumes."""
    paths, files = files.paired(paths or [])
    if len(paths) > 1:
        raise ValueError("an agent reads one source: give it one file, or two WAVs and no --target")
    file = paths[0] if paths else None
    own = default_id(file and files.own_file(file), " ".join(files.targets))
    sensor = id if id is not None else "" if files.sensor else own
    credentials, rate = keys.credentials(), source_rate(rate, simulate, simulation)
    opening = partial(open_source, file, simulate, sensor, files, simulation, load_site(site))

    async def send() -> int:
        recipe = None
        with suppress(TimeoutError):
            if file and not site:
                recipe = await asyncio.wait_for(recipe_of_run(center, sensor, credentials), _ASKING)
        if file and (is_descriptor(file) or is_broker(file) or files.follow or files.baud):
            log.info("waiting for the first sample")
        # Opening waits for a live source's first line, and a signal must be heard meanwhile.
        source = await in_thread(partial(opening, recipe))
        name, who = (
            sensor,
            f"the sensors that {files.sensor!r} names" if files.sensor else repr(sensor),
        )
        if isinstance(source, Readings) and source.many:
            if id is not None:
                raise ValueError("the readings name their receivers, as the site does: omit --id")
            name, who = "", "the receivers that the readings name"
        if state != "off":
            # Without --id, nothing tells one pipe from another.
            nameless = id is None and not files.sensor and is_descriptor(file or "")
            place = file and ("-" if is_descriptor(file) else file)
            _keep_history(source, state, None if nameless else repr((center, name, place)))
        log.info("sending to %s as %s", center, who)
        try:
            sent = await feed(source, center, name, rate=rate, credentials=credentials)
        except asyncio.CancelledError:
            log_report(source)
            raise
        log_report(source)
        return sent

    sent = run(send())
    log.info("stopped" if sent is None else f"{sent} samples sent and acknowledged")


def _keep_history(source: Source, state: str | None, owner: str | None) -> None:
    if not isinstance(source, FileSource) or source.replayable or source.followed:
        if state is not None:
            raise ValueError("--state is for a pipe, a port or a broker: others need none")
    elif owner is not None:
        source.keep_history(Path(state or _STATE), owner)
    elif state is not None:
        raise ValueError("--state needs --id on a pipe, to know the agent again")
    elif source.builder.program.remembers:
        log.info("give --id if lags and means should go on after a restart")
