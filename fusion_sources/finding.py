"""Finding a file's table, and the levels of text columns by reading it once beforehand."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

from fusion_sources.flags import flag
from fusion_sources.layout.tables import FileTable
from fusion_sources.opening import open_table
from fusion_sources.reading import Reading
from fusion_sources.rows.text_columns import gather
from fusion_sources.source import SourceError, named
from fusion_sources.tally import listed
from fusion_sources.terms.levels import Levels, any_value, lookalikes
from fusion_sources.terms.recipe import Recipe
from fusion_sources.terms.syntax import counter_in
from fusion_sources.transport.stream import Stream, label_of

log = logging.getLogger(__name__)


def renamed_table(stream: Stream, reading: Reading) -> FileTable:
    """A table is found by its own names, and then takes the user's."""
    if not (renames := reading.renames):
        return open_table(stream, reading)
    stem = PurePath(stream.label).stem
    table = open_table(stream, reading.respelled(renames.old))
    table.names = renames.among(table.names, stem)
    return table


def with_levels(reading: Reading, paths: Sequence[str]) -> Reading:
    """The settings, with the values of each text column whose term lists none.

    Columns go by their new names in it.
    """
    reading = reading.respelled(reading.renames.new)
    target = counter_in(reading.target or "") or reading.target
    opening = replace(reading, target=target, follow=False)
    unlisted = Recipe.of(reading).unlisted()
    levels = [Levels(name, [any_value(name)], reading.missing) for name in unlisted]
    for path in filter(os.path.isfile, [*paths, *reading.timing.join]) if levels else ():
        with named(label_of(path)):
            gather(renamed_table(Stream(path), opening), levels, opening)
    for own in levels:
        if not own.others:
            raise SourceError(
                f"no file has values in a column {own.column!r}: check {flag('terms')}. For live "
                'input or a long table, list the values, as in levels(mode, "eco", "boost")'
            )
    found = {own.column: sorted(own.others) for own in levels}
    for column, labels in found.items():
        for alike in lookalikes(labels)[:3]:
            log.warning(
                "%s has the values %s, which are kept apart as levels: if they mean the same, "
                "spell them alike",
                *(column, listed([*map(repr, alike)], 4)),
            )
    return replace(reading, levels={**reading.levels, **found})
