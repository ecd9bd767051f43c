"""Finding the columns that a user named, and choosing when none were."""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sensor_agent.sources.reading import Reading
from sensor_agent.sources.source import SourceError
from sensor_agent.sources.tally import listed


def tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def folded(name: str) -> str:
    """What is left of a name once case, spacing and the form of its letters are set aside."""
    return tidy(unicodedata.normalize("NFKC", name).replace("\u200b", "")).casefold()


def position(name: str, width: int) -> int | None:
    """The index that a column's number stands for: from 1, or from -1 at the right."""
    if not re.fullmatch(r"\s*-?[0-9]{1,9}\s*", name) or not 1 <= abs(int(name)) <= width:
        return None
    return int(name) - 1 if int(name) > 0 else width + int(name)


def numbered(width: int) -> list[str]:
    return [f"c{number}" for number in range(1, width + 1)]


class Choice(NamedTuple):
    indices: list[int]  # the target last
    names: list[str]
    notes: list[str]


class Columns:
    """A file's column names. An empty one is a column without a name."""

    def __init__(self, names: Sequence[str], reading: Reading) -> None:
        self._names, self._reading = names, reading
        self._places: dict[str, list[int]] = defaultdict(list)
        for index, name in enumerate(names):
            self._places[folded(name)].append(index)
        self._spelled: dict[int, str] = {}
        self.target, *others = self._find(reading.anchor)
        if others and reading.target is not None:
            raise SourceError(f"--target {reading.target} is a list: name one of its elements")
        self.given = [index for name in reading.columns or () for index in self._find(name)]
        for index, count in Counter(self.given).items():
            if count > 1:
                raise SourceError(f"--columns has {self._name(index)!r} twice: give it once")
        if self.target in self.given and reading.taps == 1 and reading.target is not None:
            raise SourceError(
                f"{self._name(self.target)!r} is the target, so it cannot be in --columns too, "
                "except with --taps, which takes its earlier values"
            )

    def choose(self, unfit: Mapping[int, str]) -> Choice:
        """`unfit` says why each column that is not numeric is not."""
        indices, notes = self.given, []
        if not indices:
            others = [index for index in range(len(self._names)) if index != self.target]
            why = {index: "no name" for index in others if not self._names[index]} | dict(unfit)
            indices = [index for index in others if index not in why]
            left = [
                f"{self._name(index)} ({why[index]})"
                for index in others
                if index in why and (self._names[index] or index not in unfit)
            ]
            left_out = f"; left out: {listed(left, 30)}" if left else ""
            if not indices:
                raise SourceError(f"has no numeric column besides the target{left_out}")
            notes = [f"using columns {listed([self._name(i) for i in indices], 30)}{left_out}"]
        indices = [*indices, self.target]
        uses = Counter(self._name(index) for index in set(indices))
        names = [self._name(i) + (f"#{i + 1}" if uses[self._name(i)] > 1 else "") for i in indices]
        if self._reading.target is None:
            names[-1] = ""
        return Choice(indices, names, notes)

    def _name(self, index: int) -> str:
        return self._spelled.get(index) or self._names[index] or f"c{index + 1}"

    def _find(self, name: str) -> list[int]:
        key = folded(name)
        found = self._places.get(key, []) if key else []
        found = [index for index in found if self._names[index] == tidy(name)] or found
        if len(found) > 1:
            numbers = " or ".join(str(index + 1) for index in found)
            raise SourceError(
                f"has {len(found)} columns named {name!r}: give its number, {numbers}"
            )
        if found:
            # Sensors that were given the same --columns then agree, however their files spell.
            self._spelled[found[0]] = tidy(name)
            return found
        if (index := position(name, len(self._names))) is not None:
            return [index]
        element = re.compile(rf"{re.escape(key)}\[\d+\]")
        if elements := [at[0] for known, at in self._places.items() if element.fullmatch(known)]:
            return elements
        raise SourceError(f"has no column {name!r}: {self._advice(key)}")

    def _advice(self, key: str) -> str:
        if list(self._names) == numbered(len(self._names)):
            return (
                f"no names were found, so give a number from 1 to {len(self._names)}, "
                "or the line of the names with --header"
            )
        known = [name for name in self._places if name]
        near = difflib.get_close_matches(key, known, 5) + [k for k in known if key and key in k]
        names = [repr(self._names[self._places[name][0]]) for name in dict.fromkeys(near)]
        guess = f"did you mean {listed(names, 5)}? It" if names else "it"
        return f"{guess} has {listed([name for name in self._names if name], 30)}"
