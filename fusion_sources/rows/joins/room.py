"""A bound on the names that a live input may bring."""

import logging
import re

from fusion_sources.cells import Cell, is_number, quantity, state
from fusion_sources.flags import flag
from fusion_sources.names import folded
from fusion_sources.reading import Reading
from fusion_sources.rows.joins.long import MOST_NAMES
from fusion_sources.tally import Tally

log = logging.getLogger(__name__)

_ELEMENT = re.compile(r"\[\d{1,5}\]$")


class Room:
    """There is always room for a name that was asked for, and text does not crowd out numbers."""

    def __init__(self, reading: Reading, tally: Tally) -> None:
        self.tally, self._choosing = tally, reading.columns is None
        asked = [*reading.wanted, *reading.spare, *(text.column for text in reading.texts)]
        self._asked, self._admitted = {*map(folded, asked)}, set[str]()
        self._counts, self._told = {True: 0, False: 0}, False

    def admits(self, name: str, cell: Cell) -> bool:
        if name in self._admitted:
            return True
        if self._asked.isdisjoint([key := folded(name), _ELEMENT.sub("", key)]):
            numeric = is_number(cell) or state(cell) is not None or quantity(cell) is not None
            if self._counts[numeric] >= MOST_NAMES:
                if numeric and self._choosing and not self._told:
                    self._told = True
                    log.warning(
                        f"%s: over %d names have come, so further ones are left out: "
                        f"name those to use with {flag('columns')}",
                        *(self.tally.label, MOST_NAMES),
                    )
                return False
            self._counts[numeric] += 1
        self._admitted.add(name)
        return True
