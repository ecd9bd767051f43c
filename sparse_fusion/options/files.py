"""The options that say how to read a file."""

import csv
import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Protocol

import typer

from fusion_sources.files import FileSource, is_sound
from fusion_sources.finding import with_levels
from fusion_sources.reading import Reading, Timing
from fusion_sources.renaming import Renames
from fusion_sources.source import named
from fusion_sources.spans import span, zone_named
from fusion_sources.terms.recipe import Recipe
from fusion_sources.transport.several import open_each
from fusion_sources.transport.stream import Stream, is_descriptor

log = logging.getLogger(__name__)
_option = partial(typer.Option, rich_help_panel="Files")
_detected = partial(typer.Option, rich_help_panel="Files, where detection needs help")
_timed = partial(typer.Option, rich_help_panel="Time")
_live = partial(typer.Option, rich_help_panel="Live input")
_SIGNS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": "."}


@dataclass(frozen=True)
class FileOptions:
    target: Annotated[
        list[str] | None,
        _option(
            metavar="COLUMN",
            help="The column of y, by name or number, or a recorded WAV. Repeatable.",
        ),
    ] = None
    columns: Annotated[
        str | None,
        _option(metavar="A,B,...", help="The columns of g.", show_default="all numeric ones"),
    ] = None
    group: Annotated[
        str | None,
        _option(metavar="COLUMN", help="Make a model for each value of this column."),
    ] = None
    sensor: Annotated[
        str | None,
        _option(metavar="COLUMN", help="The column that names each row's sensor."),
    ] = None
    terms: Annotated[
        list[str] | None,
        _option(
            metavar="TERM",
            help="Build columns of g: 'a*b', 'lags(c, 0, 6)', 'cycle(1d)'. Repeatable.",
        ),
    ] = None
    rename: Annotated[
        list[str] | None,
        _option(metavar="OLD=NEW", help="Give a column of the source another name. Repeatable."),
    ] = None
    weight: Annotated[
        str | None,
        _option(metavar="COLUMN", help="Each sample's weight: one over its noise's variance."),
    ] = None
    missing: Annotated[
        list[str] | None,
        _option(metavar="VALUE", help="A number or word that stands for no value. Repeatable."),
    ] = None
    taps: Annotated[
        int, _option(metavar="M", help="Make g from the last M values of each column.")
    ] = 1
    channel: Annotated[
        int | None, _option(min=1, metavar="N", help="The channel of the recorded WAV.")
    ] = None
    sheet: Annotated[
        str | None, _detected(metavar="NAME", help="A workbook's sheet, or a zip archive's file.")
    ] = None
    header: Annotated[
        int | None, _detected(min=0, metavar="LINE", help="The line of the names; 0 for none.")
    ] = None
    delimiter: Annotated[
        str | None, _detected(metavar="SIGN", help="One character, tab or space.")
    ] = None
    decimal: Annotated[str | None, _detected(metavar="MARK", help="point or comma.")] = None
    encoding: Annotated[str | None, _detected(metavar="NAME", help="Such as cp1251.")] = None
    as_complex: Annotated[
        bool,
        _detected(
            "--as-complex",
            help="Values are complex, though the first are real; or a WAV's channels are I and Q.",
        ),
    ] = False
    time: Annotated[
        list[str] | None,
        _timed(
            metavar="COLUMN",
            help="The column of times, or Date+Time. Repeat it if files name it differently.",
        ),
    ] = None
    join: Annotated[
        list[str] | None,
        _timed(metavar="FILE", help="Add this source's columns, matched by time. Repeatable."),
    ] = None
    long: Annotated[
        str | None,
        _timed(
            metavar="NAME,VALUE",
            help="For rows that each hold a name and a value: make each name a column.",
        ),
    ] = None
    every: Annotated[
        str | None, _timed(metavar="SPAN", help="Take each column's mean over intervals: 1h.")
    ] = None
    max_age: Annotated[
        str | None,
        _timed(
            metavar="SPAN",
            help="Use no value that is older than this: 10min.",
            show_default="any age",
        ),
    ] = None
    changes_only: Annotated[
        str | None,
        _timed(
            metavar="A,B,...",
            help="For --every: the columns whose values hold until the next, or none.",
            show_default="detected",
        ),
    ] = None
    dates: Annotated[
        str | None, _timed(metavar="ORDER", help="day-first, month-first or year-first.")
    ] = None
    zone: Annotated[
        str | None, _timed(metavar="NAME", help="Of times without one: Europe/Berlin, UTC, -05:00.")
    ] = None
    time_unit: Annotated[
        str | None,
        _timed(metavar="UNIT", help="Of times that are numbers: ns, us, ms, s, min, h or d."),
    ] = None
    follow: Annotated[
        bool,
        _live(
            "--follow", help="Wait for more as a log grows or is rotated, or for a port to return."
        ),
    ] = False
    baud: Annotated[
        int | None, _live(min=1, metavar="RATE", help="Open a serial port at this speed.")
    ] = None

    def __post_init__(self) -> None:
        if isinstance(target := vars(self)["target"], str):
            object.__setattr__(self, "target", [target])

    @property
    def targets(self) -> list[str]:
        return [*(self.target or ())]

    @property
    def several(self) -> bool:
        """Whether the options make named models."""
        return self.group is not None or len(self.targets) > 1

    def is_live(self, paths: Sequence[str]) -> bool:
        """Whether reading may have to wait."""
        paths = [*paths, *(self.join or ())]
        return self.follow or any(is_descriptor(own) or not _is_stored(own) for own in paths)

    def open(
        self,
        path: str,
        columns: Sequence[str] | None = None,
        *,
        needs_target: bool = True,
        recipe: Recipe | None = None,
    ) -> FileSource:
        """`columns` and a run's `recipe` stand in for the options that were not given."""
        reading = self.reading(path, needs_target=needs_target)
        return FileSource(path, replace(reading, columns=reading.columns or columns), recipe)

    def open_all(
        self, paths: Sequence[str], model_name: str = "", recipes: Sequence[Recipe | None] = ()
    ) -> list[list[FileSource]]:
        """For each target a source for each path. Those share their levels and their units.

        A target's source may have the recipe of a run.
        """

        def opened(index: int, stream: Callable[..., Stream]) -> list[FileSource]:
            others = self.targets
            own = replace(self, target=[others.pop(index)] if others else None).reading(paths[0])
            if own.target in others:
                raise ValueError(f"--target has {own.target!r} twice: give it once")
            reading = replace(own, others=others, model_name=model_name)
            recipe = recipes[index] if recipes else None
            reading = reading if recipe else with_levels(reading, paths)
            return _sharing_units(
                [FileSource(own, reading, recipe, stream=stream) for own in paths]
            )

        openers = [partial(opened, index) for index in range(len(self.targets) or 1)]
        return open_each(openers, live=self.is_live(paths))

    def reading(self, path: str, *, needs_target: bool = True) -> Reading:
        """For the only target."""
        if len(self.targets) > 1:
            raise ValueError("give one --target here: several are for fit, agent and predict")
        if not self.target and needs_target:
            what = "the recorded file, or its channel," if is_sound(path) else "the column of y"
            raise ValueError(f"name {what} with --target")
        return Reading(
            terms=self.terms or (),
            weight=self.weight,
            renames=Renames.parse(self.rename or ()),
            target=next(iter(self.targets), None),
            group=self.group,
            columns=None if self.columns is None else _names(self.columns),
            sensor=self.sensor,
            in_order=not needs_target,
            missing=self.missing or (),
            taps=self.taps,
            channel=self.channel,
            sheet=self.sheet,
            header=self.header,
            delimiter=_sign(self.delimiter),
            decimal=_sign(self.decimal),
            encoding=self.encoding,
            as_complex=self.as_complex,
            follow=self.follow,
            baud=self.baud,
            timing=self._timing(),
        )

    def _timing(self) -> Timing:
        return Timing(
            time=tuple(self.time or ()),
            join=tuple(self.join or ()),
            long=None if self.long is None else _names(self.long),
            every=None if self.every is None else span(self.every, "--every"),
            max_age=None if self.max_age is None else span(self.max_age, "--max-age"),
            changes_only=None if self.changes_only is None else _names(self.changes_only),
            dates=self.dates,
            zone=None if self.zone is None else zone_named(self.zone),
            time_unit=self.time_unit,
        )

    def paired(self, paths: list[str]) -> tuple[list[str], "FileOptions"]:
        """`PLAYED.wav RECORDED.wav` is short for `PLAYED.wav --target RECORDED.wav`."""
        if not self.target and len(paths) == 2 and all(map(is_sound, paths)):
            return paths[:1], replace(self, target=paths[1:])
        return paths, self

    def own_file(self, path: str) -> str:
        """The file that tells this sensor from others, which may share what was played."""
        if len(self.targets) == 1 and is_sound(self.targets[0]):
            return self.targets[0]
        return "-" if is_descriptor(path) else path


class Reporting(Protocol):
    def report(self) -> list[str]: ...


def log_report(source: Reporting, target: str | None = None) -> None:
    """With several targets, say which this is about."""
    for line in source.report():
        log.info("%s%s", f"for {target}, " if target and not line.startswith(" ") else "", line)


def _sharing_units(sources: list[FileSource]) -> list[FileSource]:
    units: dict[str, str] = {}
    for source in sources:
        with named(source.tally.label):
            Recipe(units=units).check_units(source.recipe.units)
        units |= source.recipe.units
    return sources


def _is_stored(path: str) -> bool:
    return os.path.isfile(path) or os.path.isdir(path)


def _names(text: str) -> list[str]:
    """Split at commas, except within quotes."""
    (names,) = csv.reader([" ".join(text.splitlines())], skipinitialspace=True)
    return [name for name in names if name.strip()]


def _sign(word: str | None) -> str | None:
    return word and _SIGNS.get(word.lower(), word)
