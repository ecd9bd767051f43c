"""Columns that go by another name in a source than in a model."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

from fusion_sources.flags import flag
from fusion_sources.names import folded, tidy
from fusion_sources.source import SourceError


class Renames:
    """The user's new names for columns. Case counts, since T and t may well be two."""

    def __init__(self, pairs: Mapping[str, str] | None = None) -> None:
        self._new = dict(pairs or {})
        self._old = {new: old for old, new in self._new.items()}
        self._met: set[str] = set()

    @classmethod
    def parse(cls, texts: Iterable[str]) -> Self:
        pairs = [[*map(tidy, text.rpartition("=")[::2])] for text in texts]
        if not all(map(all, pairs)):
            raise SourceError(f"{flag('rename')} takes OLD=NEW: the source's name, then the new")
        for side in zip(*pairs, strict=True):
            ((name, count),) = Counter(side).most_common(1)
            if count > 1:
                raise SourceError(f"{flag('rename')} has {name!r} twice: give it once")
        return cls(dict(pairs))

    def __bool__(self) -> bool:
        return bool(self._new)

    def among(self, names: Sequence[str], file: str) -> list[str]:
        """A table's names. One may have been named with its `file`, as roof.T"""
        new = [self._renamed(name) or self._renamed(f"{file}.{name}") for name in names]
        return [
            own or (_displaced(name) if name in new else name)
            for name, own in zip(names, new, strict=True)
        ]

    def streamed(self, name: str) -> str:
        """Likewise, where names come one by one."""
        return self._renamed(name) or (_displaced(name) if name in self._old else name)

    def new(self, name: str) -> str:
        """Of a column that an option names, which may be in either way."""
        return name if name in self._old else self._new.get(name, name)

    def old(self, name: str) -> str:
        return self._old.get(name, name)

    def unmet(self) -> list[str]:
        """The old names that no source has shown."""
        return [old for old in self._new if old not in self._met]

    def _renamed(self, name: str) -> str | None:
        if name in self._new:
            self._met.add(name)
        return self._new.get(name)


def _displaced(name: str) -> str:
    return f"former {name}"


def fitting(names: Sequence[str], known: Mapping[str, str]) -> dict[str, list[int]]:
    """For each of a model's `known` names that is not among `names`, those that may stand for it.

    `known` tells what each was called in the model's own source, and that name fits best. Else two
    names fit if one is the other with a topic or a file before it, as site/u.a is to a.
    """
    keys = [*map(folded, names)] if known else []
    present, own = {*keys}, {*map(folded, known)}
    if not (lacking := [name for name in known if folded(name) not in present]):
        return {}
    whole, ending = defaultdict(list), defaultdict(list)
    for at, key in enumerate(keys):
        if key and key not in own:
            whole[key].append(at)
            for tail in _tails(key):
                ending[tail].append(at)
    return {
        name: whole[folded(known[name])]
        or [*ending[folded(name)], *(at for tail in _tails(folded(name)) for at in whole[tail])]
        for name in lacking
    }


def matched(names: Sequence[str], known: Mapping[str, str]) -> dict[str, int]:
    """Where those of them stand that fit one name, which fits no other."""
    fits = fitting(names, known)
    claims = Counter(at for places in fits.values() for at in places)
    return {name: own[0] for name, own in fits.items() if len(own) == 1 == claims[own[0]]}


def _tails(name: str) -> list[str]:
    """PM2.5 has none, and neither has "speed in km/h"."""
    marks = re.finditer(r"[./](?=[^\W\d])", name.partition(" ")[0].partition("(")[0])
    return [name[mark.end() :] for mark in marks]
