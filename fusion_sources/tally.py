"""Counting the rows that were used and skipped, and why."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

log = logging.getLogger(__name__)

_SHOWN = 5
# A live source's losses are judged over this many rows at a time.
_WINDOW = 100
# Reasons for which a row is skipped, though no sample is lost with it.
NO_TARGET = "without a value of the target"
_HARMLESS = ("empty", NO_TARGET)


def listed(items: Sequence[object], most: int = 12) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


@dataclass
class _Skipped:
    example: str
    count: int = 0
    lines: list[int] = field(default_factory=list)
    columns: Counter[str] = field(default_factory=Counter)


class Tally:
    """One pass over a file. A live source may never end, so it tells of each reason at once."""

    def __init__(
        self,
        label: str,
        unit: str = "line",
        live: bool = False,
        *,
        counted: str = "row",
        spell: Callable[[int], str] = str,
    ) -> None:
        """A place is a number of `unit`, which `spell` writes out."""
        self.used, self.label, self.live = 0, label, live
        self._unit, self._counted, self._spell = unit, counted, spell
        self._reasons: dict[str, _Skipped] = {}
        self._asides: Counter[str] = Counter()
        self._told: set[str] = set()
        self._judged, self._warned = (0, 0), False  # the rows used and lost until then

    def aside(self, what: str) -> None:
        """Count a row that is used, though there is something to say about it."""
        self._asides[what] += 1

    def tell(self, what: str) -> None:
        """Log it once, however many sensors it is true of."""
        if what not in self._told:
            self._told.add(what)
            log.info("%s: %s", self.label, what)

    def count(self, reason: str) -> int:
        return self._reasons[reason].count if reason in self._reasons else 0

    def skip(self, reason: str, lines: Sequence[int], column: str = "", example: str = "") -> None:
        if not lines:
            return
        first = reason not in self._reasons
        skipped = self._reasons.setdefault(reason, _Skipped(example))
        skipped.count += len(lines)
        skipped.lines = sorted([*skipped.lines, *lines[:_SHOWN]])[:_SHOWN]
        if column:
            skipped.columns[column] += len(lines)
        if first and self.live:
            log.info("%s: skipping %s", self.label, self._describe(reason))

    def warn_of_losses(self, *, ended: bool) -> None:
        """Warn if over a tenth of the rows are lost: of all, or of a live source's latest."""
        lost = sum(own.count for reason, own in self._reasons.items() if reason not in _HARMLESS)
        used_before, lost_before = (0, 0) if ended else self._judged
        count = lost - lost_before
        rows = count + self.used - used_before
        if not (ended or (self.live and rows >= _WINDOW)):
            return
        # A file without any usable row ends in an error, which says as much.
        if 10 * count > rows and (self.used or not ended) and not self._warned:
            self._warned, among = True, rows if ended else f"the last {rows}"
            reasons = "; ".join(f"{own.count} {reason}" for reason, own in self._reasons.items())
            log.warning(
                "%s: %d of %s %ss are lost (in all: %s)",
                *(self.label, count, among, self._counted, reasons),
            )
        self._judged, self._warned = (self.used, lost), self._warned and count > 0

    def summary(self) -> list[str]:
        count = sum(skipped.count for skipped in list(self._reasons.values()))
        rows = self._counted + "s" * (self.used != 1)
        head = f"{self.label}: {self.used} {rows} used, {count} skipped"
        asides = [f"{count} {what}" for what, count in list(self._asides.items())]
        return [head, *(f"  {line}" for line in [*self.reasons(), *asides])]

    def reasons(self) -> list[str]:
        return [self._describe(reason) for reason in list(self._reasons)]

    def _describe(self, reason: str) -> str:
        skipped = self._reasons[reason]
        text = f"{skipped.count} {reason}"
        if skipped.columns:
            counts = skipped.columns.most_common()
            names = [f"{name} ({count})" if len(counts) > 1 else name for name, count in counts]
            text += f" in {listed(names, _SHOWN)}"
        if skipped.example:
            text += f", such as {skipped.example[:40]!r}"
        more = ", ..." if skipped.count > _SHOWN else ""
        places = listed([*map(self._spell, skipped.lines)])
        return f"{text}: {self._unit}{'s' * (skipped.count > 1)} {places}{more}"
