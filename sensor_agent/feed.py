"""Sending a whole source, from where the center left off."""

import logging
from collections.abc import Callable
from functools import partial

from fusion_sources import Source, SourceError
from fusion_sources.files import FileSource
from fusion_sources.tally import listed
from fusion_sources.terms.recipe import Recipe
from protocol.errors import ProtocolError
from protocol.keys import Credentials
from protocol.models import exact
from sensor_agent.asking import run_recipe
from sensor_agent.fleet import Fleet
from sensor_agent.following import Generation
from sensor_agent.handover import Succession
from sensor_agent.inheriting import nearer_columns
from sensor_agent.pacing import in_thread

log = logging.getLogger(__name__)


async def feed(
    source: Source,
    endpoint: str,
    id: str,
    *,
    rate: float | None = None,
    credentials: Credentials | None = None,
    model: str = "",
) -> int:
    """Send a source's samples, at most `rate` a second. Return how many were new to the center.

    A source takes the recipe of a run that has begun, and its columns too, if its own were chosen
    for the user. Samples that name their sensors are sent as those: under the id `id/label`, or
    `label` if `id` is empty. Those that name no model are for `model`.
    """
    fleet = partial(
        Fleet, id=id, rate=rate, model=model, endpoint=endpoint, credentials=credentials
    )
    if not isinstance(source, FileSource):
        return await fleet(source).send(endless=False)
    tried: set[frozenset[str]] = set()
    while True:
        try:
            sending = partial(_feed_all, source, partial(fleet, recipe=source.run_recipe.as_data()))
            return await Succession(source, endpoint, id, credentials, model).around(sending)
        except ProtocolError as refusal:
            if refusal.code not in ("recipe", "mismatch"):
                raise
            recipe = await recipe_of_run(endpoint, id, credentials, exact(refusal.model or model))
            try:
                if not await in_thread(partial(_give_way, source, recipe, refusal, tried)):
                    raise
            except SourceError as error:
                raise ProtocolError(refusal.code, f"{refusal}; {error}") from None


async def recipe_of_run(
    endpoint: str, id: str, credentials: Credentials | None, model: str = ""
) -> Recipe | None:
    """That of a model which matches the pattern. It waits for a center that is not there."""
    try:
        data = await run_recipe(endpoint, id or "agent", credentials, model)
    except ProtocolError as refusal:
        # The sensors of a fleet may have rights that this id lacks. Joining tells.
        if refusal.code != "forbidden":
            raise
        return None
    # A program may give a run any data as its recipe.
    return Recipe.from_data(data) if data and "local" in data else None


def _give_way(
    source: FileSource, recipe: Recipe | None, refusal: ProtocolError, tried: set[frozenset[str]]
) -> bool:
    """Make g more as the run does, if the settings leave room for that. It may block."""
    if recipe and recipe != source.run_recipe:
        source.take_recipe(recipe)
        return True
    tried.add(frozenset(source.columns))
    columns = nearer_columns(source, refusal) if source.choosing else None
    if columns is None or frozenset(columns) in tried:
        return False
    source.take_columns(columns)
    log.info("taking the run's columns: %s", listed(source.columns, 30))
    return True


async def _feed_all(source: FileSource, fleet: Callable[[Source], Fleet]) -> int:
    if not source.followed:
        return await fleet(source).send(endless=False)
    sent = 0
    part: Generation | None = Generation(source)
    while part:
        sent += await fleet(part).send(endless=True)
        part = part.successor
    return sent
