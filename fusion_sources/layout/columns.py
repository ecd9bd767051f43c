"""Finding the columns that a user named, and choosing when none were."""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fusion_sources.flags import flag
from fusion_sources.names import folded, is_position, numbered, position, tidy
from fusion_sources.reading import Reading
from fusion_sources.renaming import fitting, matched
from fusion_sources.source import SourceError
from fusion_sources.tally import listed


class Names:
    """A table's column names. An empty one is a column without a name."""

    def __init__(self, names: Sequence[str], known: Mapping[str, str] | None = None) -> None:
        """A model's `known` names are found too, if they can be matched with one of these."""
        self._names, self._known = names, known or {}
        self._places: dict[str, list[int]] = defaultdict(list)
        for index, name in enumerate(names):
            self._places[folded(name)].append(index)
        self.matches = matched(names, self._known)
        self._places |= {folded(name): [index] for name, index in self.matches.items()}

    def whole(self, name: str) -> list[int]:
        """The column of this name, or the elements of this list."""
        key = folded(name)
        found = self._places.get(key, []) if key else []
        found = [index for index in found if self._names[index] == tidy(name)] or found
        if len(found) > 1:
            numbers = " or ".join(str(index + 1) for index in found)
            raise SourceError(
                f"has {len(found)} columns named {name!r}: give its number, {numbers}"
            )
        # A name that two columns share is told with the column's number: T#2.
        shared, _, number = key.rpartition("#")
        if not found and (index := position(number, len(self._names))) is not None:
            found = [index] if shared and index in self._places.get(shared, ()) else []
        element = re.compile(rf"{re.escape(key)}\[\d+\]")
        return found or [at[0] for known, at in self._places.items() if element.fullmatch(known)]

    def loose(self, name: str) -> list[int]:
        """The column of this name or number, or the only one whose name begins so."""
        if found := self.whole(name):
            return found
        if is_position(name):
            index = position(name, len(self._names))
            return [] if index is None else [index]
        begun = self._beginning(folded(name))
        return begun if len(begun) == 1 else []

    def lacking(self, name: str) -> SourceError:
        if fits := fitting(self._names, self._known).get(name):
            return SourceError(
                f"has no column {name!r}, and it is unclear whether that is "
                f"{' or '.join(repr(self._names[at]) for at in fits[:5])}: "
                f"say which with {flag('rename')} {self._names[fits[0]]}={name}"
            )
        return SourceError(f"has no column {name!r}: {self._advice(folded(name))}")

    def _beginning(self, key: str) -> list[int]:
        return [
            i for known, at in self._places.items() if key and known.startswith(key) for i in at
        ]

    def _advice(self, key: str) -> str:
        if self._names and list(self._names) == numbered(len(self._names)):
            return (
                f"no names were found, so give a number from 1 to {len(self._names)}, "
                f"or the line of the names with {flag('header')}"
            )
        known = [name for name in self._places if name]
        near = difflib.get_close_matches(key, known, 5) + [k for k in known if key and key in k]
        places = self._beginning(key) + [i for name in near for i in self._places[name]]
        names = [repr(self._names[index]) for index in dict.fromkeys(places)]
        guess = f"did you mean {listed(names, 5)}? It" if names else "it"
        return f"{guess} has {listed([name for name in self._names if name], 30) or 'none'}"


class Choice(NamedTuple):
    indices: list[int]  # `columns`, inputs, weight, target; without one, the first column again
    names: list[str]  # the last is empty if there is no target
    notes: list[str]
    aliases: dict[str, str]  # for those of the names that are not the source's, the source's


class Columns:
    """The target and the columns of g, among a table's names."""

    def __init__(self, names: Sequence[str], reading: Reading) -> None:
        self._names, self._lookup, self._reading = names, Names(names, reading.known), reading
        self._spelled: dict[int, str] = {}
        self._notes: list[str] = []
        self.target, *others = self._find(reading.wanted[0], whole=False)
        if others and reading.target is not None:
            raise SourceError(
                f"{flag('target')} {reading.target} is a list: name one of its elements"
            )
        self._other_targets = [i for name in reading.others for i in self._lookup.loose(name)]
        if self.target in self._other_targets and reading.target is not None:
            raise SourceError(
                f"{flag('target')} has {self._name(self.target)!r} twice: give it once"
            )
        self.given = [
            i for name in reading.columns or () for i in self._find(name, reading.inherited)
        ]
        if reading.others and reading.taps == 1 and self.target in self.given:
            # It is named as an input of the other targets.
            self.given.remove(self.target)
            if not (self.given or reading.terms):
                raise SourceError(f"{flag('columns')} has no input for {self._name(self.target)!r}")
        self._besides = [*self._inputs(), *self._weight()]
        self._spelled |= {index: name for name, index in self._lookup.matches.items()}
        if reading.inherited:
            self.given.sort()
        for index, count in Counter(self.given).items():
            if count > 1:
                raise SourceError(
                    f"{flag('columns')} has {self._name(index)!r} twice: give it once"
                )
        if self.target in self.given and reading.taps == 1 and reading.target is not None:
            raise SourceError(
                f"{self._name(self.target)!r} is the target, "
                f"so it cannot be in {flag('columns')} too, "
                f"except with {flag('taps')}, which takes its earlier values"
            )

    def beside_target(self) -> int:
        """Another column than the target, and if possible one that is read."""
        others = (at for at in [*self._besides, *range(len(self._names))] if at != self.target)
        return next(others, self.target)

    def choose(self, unfit: Mapping[int, str]) -> Choice:
        """`unfit` says why each column that is not numeric is not."""
        indices, notes = self.given, list(dict.fromkeys(self._notes))
        if self._reading.columns is None:
            taken = {self.target, *self._other_targets, *self._besides}
            others = [i for i in range(len(self._names)) if i not in taken]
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
            notes += [f"using columns {listed([self._name(i) for i in indices], 30)}{left_out}"]
        indices = [*indices, *self._besides, self.target]
        uses = Counter(self._name(index) for index in set(indices))
        names = [self._name(i) + (f"#{i + 1}" if uses[self._name(i)] > 1 else "") for i in indices]
        if self._reading.target is None:
            names[-1] = ""
        chosen, old = {*indices}, self._reading.renames.old
        columns = {*self._reading.indicators.values()}
        notes += [
            f"{name!r} is taken to mean {self._names[at]!r}"
            for name, at in self._lookup.matches.items()
            if at in chosen or name in columns
        ]
        pairs = [(self._name(at), old(self._names[at])) for at in chosen if self._names[at]]
        pairs += [(name, old(name)) for name in columns]
        aliases = {name: own for name, own in sorted(pairs) if folded(name) != folded(own)}
        return Choice(indices, names, notes, aliases)

    def _inputs(self) -> list[int]:
        """The columns that terms read. They take the terms' spelling, wherever they are used."""
        found: dict[int, str] = {}
        for name in [*self._reading.inputs, *filter(self._lookup.whole, self._reading.spare)]:
            index, *others = self._find(name, whole=True)
            if others:
                raise SourceError(f"{name!r} is a list: name an element, as in `{name}[0]`")
            if found.setdefault(index, name) != name:
                raise SourceError(f"{found[index]!r} and {name!r} are one column: spell it one way")
        self._spelled |= found
        return list(found)

    def _weight(self) -> list[int]:
        if (name := self._reading.weight) is None:
            return []
        spelled, found = dict(self._spelled), self._find(name, whole=False)
        self._spelled = spelled
        if len(found) > 1 or self.target in found:
            raise SourceError(f"{flag('weight')} takes one column, which is not the target")
        return found

    def _name(self, index: int) -> str:
        return self._spelled.get(index) or self._names[index] or f"c{index + 1}"

    def _find(self, name: str, whole: bool) -> list[int]:
        exact = self._lookup.whole(name)
        if not (found := exact if whole else exact or self._lookup.loose(name)):
            raise self._lookup.lacking(self._reading.indicators.get(name, name))
        own = self._names[found[0]]
        if not exact and not is_position(name):
            self._notes.append(f"{name!r} is taken to mean {own!r}")
        elif not exact or folded(name) not in (folded(own), f"{folded(own)}#{found[0] + 1}"):
            return found
        # Sensors that were given the same `columns` then agree, however their files spell.
        self._spelled[found[0]] = tidy(name)
        return found
