"""Counting the rows that were used and skipped, and why."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

log = logging.getLogger(__name__)

_SHOWN = 5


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

    def __init__(self, label: str, unit: str, live: bool) -> None:
        self.used = 0
        self._label, self._unit, self._live = label, unit, live
        self._reasons: dict[str, _Skipped] = {}

    def skip(self, reason: str, lines: Sequence[int], column: str = "", example: str = "") -> None:
        if not lines:
            return
        first = reason not in self._reasons
        skipped = self._reasons.setdefault(reason, _Skipped(example))
        skipped.count += len(lines)
        skipped.lines = sorted([*skipped.lines, *lines[:_SHOWN]])[:_SHOWN]
        if column:
            skipped.columns[column] += len(lines)
        if first and self._live:
            log.info("%s: skipping %s", self._label, self._describe(reason))

    def summary(self) -> list[str]:
        count = sum(skipped.count for skipped in list(self._reasons.values()))
        rows = "row" if self.used == 1 else "rows"
        head = f"{self._label}: {self.used} {rows} used, {count} skipped"
        return [head, *(f"  {reason}" for reason in self.reasons())]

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
        return f"{text}: {self._unit}{'s' * (skipped.count > 1)} {listed(skipped.lines)}{more}"
