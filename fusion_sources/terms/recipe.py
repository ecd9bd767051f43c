"""A recipe: all that turns a source's columns into g, as plain data that a model carries."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveInt, ValidationError

from fusion_sources.flags import flag
from fusion_sources.names import folded
from fusion_sources.reading import Reading, Timing
from fusion_sources.source import SourceError
from fusion_sources.spans import LONGEST_SPAN, spell_span, zone_named
from fusion_sources.tally import listed
from fusion_sources.terms import nodes
from fusion_sources.terms.evaluation import Program
from fusion_sources.terms.expansion import expand, is_timed, unlisted
from fusion_sources.terms.nodes import Feature
from fusion_sources.terms.syntax import PI, Tree, parse
from protocol.codec import describe
from protocol.errors import printable

_MOST_TAPPED = 10**6
# What may differ among the sensors of a run. A center compares the rest, and the names of g.
_LOCAL = ("columns", "target", "group", "counter", "missing", "as_complex", "signal")
_LOCAL_TIMES = ("time", "dates", "time_unit", "zone", "max_age", "changes_only")
_Span = Annotated[int, Field(ge=0, le=LONGEST_SPAN)]  # in nanoseconds


class Recipe(BaseModel):
    """Most fields are the settings of the same names. docs/terms.md describes each."""

    # A field that this release does not know may change g, so it is refused.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    terms: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    taps: PositiveInt = 1
    target: str | None = None
    group: str | None = None  # it is only remembered, and not applied
    counter: bool = False  # whether y is the increase of the target's column
    pi: bool = False  # whether that name is the number in the terms, and no column
    levels: dict[str, tuple[str, ...]] = {}  # of the text columns whose terms list none
    units: dict[str, str] = {}  # of the columns whose cells have one
    missing: tuple[str, ...] = ()
    as_complex: bool = False
    signal: bool = False  # whether g is a delay line of sound
    every: _Span | None = None
    max_age: _Span | None = None
    changes_only: tuple[str, ...] | None = None
    clock: str | None = None  # that cycles and the calendar follow
    time: tuple[str, ...] = ()
    dates: str | None = None
    time_unit: str | None = None
    zone: str | None = None

    @classmethod
    def of(cls, reading: Reading) -> Self:
        """What the settings say. The rest is learnt from the source."""
        timing = reading.timing
        recipe = cls(
            terms=tuple(reading.terms),
            taps=reading.taps,
            target=reading.target,
            group=reading.group,
            levels={name: tuple(own) for name, own in reading.levels.items()},
            missing=tuple(reading.missing),
            as_complex=reading.as_complex,
            every=timing.every,
            max_age=timing.max_age,
            changes_only=None if timing.changes_only is None else tuple(timing.changes_only),
            time=tuple(timing.time),
            dates=timing.dates,
            time_unit=timing.time_unit,
            zone=None if timing.zone is None else str(timing.zone),
        )
        return recipe.changed(pi=PI not in reading.literal and recipe.names_pi())

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        try:
            shared = {key: value for key, value in data.items() if key != "local"}
            local = data.get("local", {})
            return cls.model_validate(local | shared if isinstance(local, dict) else data)
        except ValidationError as error:
            raise SourceError(
                f"the model's recipe is damaged, or from a later release: {describe(error)}"
            ) from None

    def as_data(self) -> dict[str, Any]:
        data = self.model_dump(mode="json", exclude_defaults=True)
        local = {key: data.pop(key) for key in (*_LOCAL, *_LOCAL_TIMES) if key in data}
        return data | {"local": local}

    def changed(self, **fields: Any) -> Self:
        return self.model_copy(update=fields)

    def unlisted(self) -> list[str]:
        """The text columns whose levels are still to be found."""
        return [name for name in unlisted(self._trees()) if name not in self.levels]

    def features(self) -> list[Feature]:
        """The columns of g: the terms, then the columns with their taps."""
        if (count := len(self.columns) * self.taps) > _MOST_TAPPED:
            raise SourceError(f"{count} features are too many: lower {flag('taps')}")
        features = expand(self._trees(), self.target, self.levels, pi=self.pi)
        known, names = {f.node.text for f in features}, {f.name for f in features}
        for feature in (own for name in self.columns for own in self._tapped(name)):
            if feature.node.text in known:
                continue
            if feature.name in names:
                raise SourceError(f"{feature.name!r} is both a term and a column: leave one out")
            features.append(feature)
        return features

    def for_names(self, names: Sequence[str]) -> Self:
        """The recipe of a model with these columns.

        Before labels were text, a listed level such as "01" was a number, and was named as one.
        """
        if not any("levels" in term for term in self.terms):
            return self
        unquoted = partial(re.sub, r"""(?<=[,\s])(["'])([+-]?[0-9][0-9.eE]*)\1(?=\s*[,)])""", r"\2")
        same = {feature.name for feature in self.features()} == {*names}
        return self if same else self.changed(terms=tuple(map(unquoted, self.terms)))

    def applied_to(self, reading: Reading, *, live: bool) -> Reading:
        """The settings, with the recipe's in place of those that were not given.

        A `live` source stamps its values as they arrive, so it needs no column of times.
        """
        self._check_settings(reading)
        timing = reading.timing
        ordered = self.time and (timing.join or timing.long or self._remembers())
        if self.every or timing.time or live or ordered or self.has_cycles():
            if not (timing.time or live):
                timing = self._with_times(timing)
            timing = replace(
                timing,
                every=timing.every or self.every,
                max_age=self.max_age if timing.max_age is None else timing.max_age,
                changes_only=timing.changes_only or self.changes_only,
                zone=timing.zone or (zone_named(self.zone) if self.zone else None),
            )
        return replace(
            reading,
            terms=self.terms,
            taps=self.taps,
            levels=self.levels,
            known={name: reading.known.get(name, name) for name in self.column_names()},
            missing=[*dict.fromkeys([*self.missing, *reading.missing])],
            as_complex=self.as_complex or reading.as_complex,
            timing=timing,
        )

    def column_names(self) -> list[str]:
        """The columns that the model was made from."""
        read = nodes.of_kind(self.features(), "column", "level")
        names = [node.value if node.kind == "column" else node.value[0] for node in read]
        return [*dict.fromkeys(filter(None, [*names, self.target]))]

    def is_plain(self) -> bool:
        """Whether g is a row's columns as they are."""
        return not self.terms and self.taps == 1

    def without_times(self) -> Self | None:
        """The recipe for rows in their own order, if that makes the same model.

        Plain columns obey the model of their means.
        """
        if self.has_cycles() or (self.every and not self.is_plain()):
            return None
        return self.changed(every=None, time=())

    def has_cycles(self) -> bool:
        """Whether g follows a clock, as the calendar does too."""
        return any(map(is_timed, self._trees()))

    def names_pi(self) -> bool:
        return any(part.may_be_pi for tree in self._trees() for part in tree.walk())

    def check_units(self, units: Mapping[str, str]) -> None:
        """A column without a unit may be in any."""
        known = {folded(name): unit for name, unit in self.units.items()}
        for name, unit in units.items():
            if _plain(own := known.get(folded(name), unit)) != _plain(unit):
                raise SourceError(
                    f"{name!r} is in {unit} here, but the model takes it in {printable(own, 40)}: "
                    "convert it"
                )

    def _remembers(self) -> bool:
        return self.taps > 1 or Program(self.features()).remembers

    def _trees(self) -> list[Tree]:
        return [tree for term in self.terms for tree in parse(term)]

    def _tapped(self, name: str) -> list[Feature]:
        node, first = nodes.column(name), int(name == self.target)
        if self.taps == 1 and not first:
            return [nodes.named(node)]
        lags = range(first, first + self.taps)
        return [Feature(nodes.lag_name(name, lag), nodes.lag(node, lag)) for lag in lags]

    def _with_times(self, timing: Timing) -> Timing:
        if not self.time:
            raise SourceError(f"the model needs the times: name their column with {flag('time')}")
        dates, unit = timing.dates or self.dates, timing.time_unit or self.time_unit
        return replace(timing, time=self.time, dates=dates, time_unit=unit)

    def _check_settings(self, reading: Reading) -> None:
        every = reading.timing.every
        if reading.taps not in (1, self.taps):
            raise _conflict("taps", str(self.taps))
        # Means of plain columns obey the same model as their rows.
        if every not in (None, self.every) and (self.every or not self.is_plain()):
            raise _conflict("every", self.every and spell_span(self.every))
        if reading.terms and self._names(reading.terms) != self._names(self.terms):
            raise _conflict("terms", listed([*map(repr, self.terms)]))

    def _names(self, terms: Sequence[str]) -> set[str]:
        """Terms are the same if they give the same columns, however they are written."""
        own = self.changed(terms=tuple(terms), columns=())
        own = own.changed(levels=dict.fromkeys(own.unlisted(), ("?",)) | self.levels)
        return {feature.name for feature in own.features()}


def _conflict(setting: str, value: str | int | None) -> SourceError:
    made = f"with {flag(setting)} {value}" if value else f"without {flag(setting)}"
    return SourceError(f"the model was made {made}: leave the option out")


def _plain(unit: str) -> str:
    """Case is kept, since it tells mW from MW."""
    return unicodedata.normalize("NFKC", unit)
