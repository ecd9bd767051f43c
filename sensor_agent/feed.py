"""Sending a whole source, from where the center left off."""

import logging
from collections.abc import Callable
from functools import partial

from fusion_sources import Source, SourceError
from fusion_sources.files import FileSource
from fusion_sources.tally import listed
from protocol.errors import ProtocolError
from protocol.keys import Credentials
from sensor_agent.fleet import Fleet
from sensor_agent.following import Generation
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
) -> int:
    """Send a source's samples, at most `rate` a second. Return how many were new to the center.

    A source whose columns were chosen for the user takes those of a run that has begun. Samples
    that name their sensors are sent as those: under the id `id/label`, or `label` if `id` is empty.
    """
    fleet = partial(Fleet, id=id, rate=rate, endpoint=endpoint, credentials=credentials)
    tried: set[frozenset[str]] = set()
    while True:
        try:
            return await _feed_all(source, fleet)
        except ProtocolError as refusal:
            if not (isinstance(source, FileSource) and source.choosing):
                raise
            tried.add(frozenset(source.columns))
            if (columns := nearer_columns(source, refusal)) is None or frozenset(columns) in tried:
                raise
            try:
                await in_thread(partial(source.take_columns, columns))
            except SourceError as error:
                raise ProtocolError(refusal.code, f"{refusal}; {error}") from None
            log.info("taking the run's columns: %s", listed(source.columns, 30))


async def _feed_all(source: Source, fleet: Callable[[Source], Fleet]) -> int:
    if not (isinstance(source, FileSource) and source.followed):
        return await fleet(source).send(endless=False)
    sent = 0
    part: Generation | None = Generation(source)
    while part:
        sent += await fleet(part).send(endless=True)
        part = part.successor
    return sent
