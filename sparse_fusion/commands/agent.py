"""`sparse-fusion agent`"""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fusion_sources import Source
from fusion_sources.files import FileSource
from fusion_sources.names import folded
from fusion_sources.readings import Readings
from fusion_sources.rows.sensors.groups import model_name as name_of_model
from fusion_sources.terms.recipe import Recipe
from fusion_sources.terms.syntax import counter_in
from fusion_sources.transport.mqtt import is_broker
from fusion_sources.transport.stream import is_descriptor
from protocol.endpoints import DEFAULT_CENTER
from protocol.errors import printable
from protocol.keys import Credentials
from protocol.models import check_name, exact
from sensor_agent.feed import feed, recipe_of_run
from sensor_agent.pacing import in_thread
from sparse_fusion.options.files import FileOptions, log_report
from sparse_fusion.options.keys import ClientKeys
from sparse_fusion.options.simulation import SimulationOptions
from sparse_fusion.options.site import SiteFile, load_site
from sparse_fusion.options.source import (
    Rate,
    Simulate,
    default_id,
    open_source,
    refuse_given,
    source_rate,
)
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
        str, typer.Option(metavar="ENDPOINT", help="Where to send. With a standby: A,B.")
    ] = DEFAULT_CENTER,
    id: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="This sensor's id. With --sensor, each id is NAME/LABEL.",
            show_default="the file's name",
        ),
    ] = None,
    model_name: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The model to send to. A group and one of several targets go after it: NAME/b7.",
        ),
    ] = "",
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
    check_name(model_name)
    own = default_id(file and files.own_file(file), " ".join(files.targets))
    sensor = id if id is not None else "" if files.sensor else own
    credentials, rate = keys.credentials(), source_rate(rate, simulate, simulation)
    surveyed = load_site(site)
    ask = partial(_asked, center, sensor, credentials)

    def opened(recipes: Sequence[Recipe | None]) -> Sequence[Source]:
        if file is None or simulate or surveyed:
            return [open_source(file, simulate, sensor, files, simulation, surveyed)]
        refuse_given(simulation, "needs --simulate")
        return [source for (source,) in files.open_all([file], model_name, recipes)]

    async def send_one(source: Source, name: str, recipe: Recipe | None) -> int:
        part = source.target_part if isinstance(source, FileSource) else ""
        model = name_of_model(model_name, part)
        if state != "off":
            # Without --id, nothing tells one pipe from another.
            nameless = id is None and not files.sensor and is_descriptor(file or "")
            place = file and ("-" if is_descriptor(file) else file)
            owner = (center, name, place, *filter(None, [model]))
            _keep_history(source, state, None if nameless else repr(owner))
        _warn_of_blending(source, recipe)
        try:
            sent = await feed(source, center, name, rate=rate, credentials=credentials, model=model)
        except asyncio.CancelledError:
            log_report(source, part)
            raise
        log_report(source, part)
        return sent

    async def send() -> int:
        recipes = await ask(files, model_name) if file and not site else [None]
        if file and (is_descriptor(file) or is_broker(file) or files.follow or files.baud):
            log.info("waiting for the first sample")
        # Opening waits for a live source's first line, and a signal must be heard meanwhile.
        sources = await in_thread(partial(opened, recipes))
        name = sensor
        who = f"the sensors that {files.sensor!r} names" if files.sensor else repr(sensor)
        if isinstance(sources[0], Readings) and sources[0].many:
            if id is not None:
                raise ValueError("the readings name their receivers, as the site does: omit --id")
            name, who = "", "the receivers that the readings name"
        log.info("sending to %s as %s", center, who)
        pairs = zip(sources, recipes, strict=True)
        tasks = [asyncio.create_task(send_one(own, name, recipe)) for own, recipe in pairs]
        try:
            return sum(await asyncio.gather(*tasks))
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    sent = run(send())
    log.info("stopped" if sent is None else f"{sent} samples sent and acknowledged")


async def _asked(
    center: str, sensor: str, credentials: Credentials | None, files: FileOptions, model_name: str
) -> list[Recipe | None]:
    """For each target, the recipe of the run that it will join, if the center tells it soon."""

    async def ask(target: str) -> Recipe | None:
        part = target if len(files.targets) > 1 else ""
        pattern = "/".join(filter(None, [exact(model_name), files.group and "*", exact(part)]))
        with suppress(TimeoutError):
            asking = recipe_of_run(center, sensor, credentials, pattern)
            recipe = await asyncio.wait_for(asking, _ASKING)
            # The groups are not known yet, so what matches may be a model of other agents'.
            column = counter_in(target) or target
            alike = recipe and recipe.group and _same(recipe.target, column) and not files.terms
            return recipe if files.group is None or alike else None
        return None

    return await asyncio.gather(*map(ask, files.targets or [""]))


def _warn_of_blending(source: Source, recipe: Recipe | None) -> None:
    """It is no error, since sensors may call one quantity differently."""
    own = source.recipe.target if isinstance(source, FileSource) else None
    if own and recipe and recipe.target and not _same(own, recipe.target):
        log.warning(
            "the center's model has the target %r, and %r will be blended with it: "
            "if that is another quantity, give it a model of its own with --model-name",
            *(printable(recipe.target, 80), own),
        )


def _same(target: str | None, other: str) -> bool:
    """Devices put one quantity under different topics."""
    return folded(target or "").rpartition("/")[2] == folded(other).rpartition("/")[2]


def _keep_history(source: Source, state: str | None, owner: str | None) -> None:
    if not isinstance(source, FileSource) or source.replayable or source.followed:
        if state is not None:
            raise ValueError("--state is for a pipe, a port or a broker: others need none")
    elif owner is not None:
        source.keep_history(Path(state or _STATE), owner)
    elif state is not None:
        raise ValueError("--state needs --id on a pipe, to know the agent again")
    elif source.builder.remembers:
        log.info("give --id if lags and means should go on after a restart")
