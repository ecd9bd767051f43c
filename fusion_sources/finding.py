"""Finding the levels of text columns, by reading their files once beforehand."""

import os
from collections.abc import Sequence
from dataclasses import replace

from fusion_sources.flags import flag
from fusion_sources.opening import open_table
from fusion_sources.reading import Reading
from fusion_sources.rows.text_columns import gather
from fusion_sources.source import SourceError, named
from fusion_sources.terms.levels import Levels, any_value
from fusion_sources.terms.recipe import Recipe
from fusion_sources.transport.stream import Stream, label_of


def with_levels(reading: Reading, paths: Sequence[str]) -> Reading:
    """The settings, with the values of each text column whose term lists none."""
    unlisted = Recipe.of(reading).unlisted()
    levels = [Levels(name, [any_value(name)], reading.missing) for name in unlisted]
    for path in filter(os.path.isfile, [*paths, *reading.timing.join]) if levels else ():
        with named(label_of(path)):
            gather(open_table(Stream(path), replace(reading, follow=False)), levels, reading)
    for own in levels:
        if not own.others:
            raise SourceError(
                f"no file has values in a column {own.column!r}: check {flag('terms')}. For live "
                'input or a long table, list the values, as in levels(mode, "eco", "boost")'
            )
    found = {own.column: sorted(own.others) for own in levels}
    return replace(reading, levels={**reading.levels, **found})
