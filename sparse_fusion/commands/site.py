"""`sparse-fusion site`"""

import json as json_text
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from fusion_sources.files import FileSource
from fusion_sources.readings import COORDINATES, RECEIVER
from power_map import Site, learn_site
from power_map.survey import Check
from protocol.errors import printable
from sparse_fusion.lines import say
from sparse_fusion.options.files import FileOptions, log_report
from sparse_fusion.options.groups import without
from sparse_fusion.options.site import LINEAR_ONLY, map_reading
from sparse_fusion.options.source import refuse_given

_COLUMNS = (*COORDINATES, "tx_lat", "tx_lon")


@without(*LINEAR_ONLY, "weight", "follow")
def site(
    *,
    survey: Annotated[
        str | None,
        typer.Argument(
            metavar="[SURVEY]",
            help="A table with the columns receiver, lat, lon, power, tx_lat and tx_lon. "
            "--sensor, --target and --columns LAT,LON,TX_LAT,TX_LON name others.",
        ),
    ] = None,
    output: Annotated[Path, typer.Option(metavar="FILE.json", help="Where to write the site.")],
    area: Annotated[
        str | None,
        typer.Option(
            metavar="LAT,LON,LAT,LON",
            help="Two opposite corners of the map.",
            show_default="around the survey",
        ),
    ] = None,
    cell: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="A cell's side.", show_default="for 2,500 cells"),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    files: FileOptions,
) -> None:
    """Calibrate radio receivers from a survey, for a map of transmitters."""
    from sparse_fusion.results import export

    export.check_destination(output, (".json",), [survey] if survey else [])
    corners = None if area is None else _corners(area)
    if survey is not None:
        made, check = _learn(survey, files, corners, cell)
    elif corners is not None:
        refuse_given(files, "is for reading a survey")
        made, check = Site.textbook(corners, cell), None
    else:
        raise ValueError("give a survey, or the map's --area LAT,LON,LAT,LON, or both")
    made.save(output)
    say(json_text.dumps(_summary(made, check)) if json else "\n".join(_lines(made, check)))


def _corners(area: str) -> list[float]:
    try:
        return [float(number) for number in area.split(",")]
    except ValueError:
        raise ValueError(
            f"--area takes degrees as LAT,LON,LAT,LON, such as 49.86,8.64,49.88,8.67, not {area!r}"
        ) from None


def _learn(
    path: str, files: FileOptions, area: list[float] | None, cell: float | None
) -> tuple[Site, Check | None]:
    reading = map_reading(files, path, _COLUMNS)
    source = FileSource(path, replace(reading, sensor=reading.sensor or RECEIVER))
    if source.features != len(_COLUMNS) or source.complex:
        raise ValueError("--columns takes four real columns for a survey: LAT,LON,TX_LAT,TX_LON")
    batches = list(source.batches())
    log_report(source)
    rows = ((batch.sensor, batch.g, batch.y) for batch in batches)
    names, places, power = map(np.concatenate, zip(*rows, strict=True))
    return learn_site(names, places[:, :2], power, places[:, 2:], area=area, cell=cell)


def _summary(made: Site, check: Check | None) -> dict[str, Any]:
    grid = made.grid
    return {
        "area": grid.degrees([-grid.sides / 2, grid.sides / 2]).ravel().round(6).tolist(),
        "cell": grid.cell,
        "rows": grid.rows,
        "columns": grid.columns,
        "cells": grid.size,
        "receivers": {
            name: receiver.model_dump(exclude={"shadowing"})
            for name, receiver in made.receivers.items()
        },
        "radius_factor": made.radius_factor,
        "check": check and check._asdict(),
    }


def _lines(made: Site, check: Check | None) -> Iterator[str]:
    grid, names = made.grid, [printable(name, 40) for name in made.receivers]
    yield f"{grid.size} cells of {grid.cell:g} m, in {grid.rows} rows of {grid.columns}"
    if not names:
        yield "with no survey, all receivers are taken to be alike: expect about twice the error"
        return
    width = max(map(len, [*names, RECEIVER]))
    yield f"  {RECEIVER:<{width}}    gain  exponent   floor  spread"
    for name, each in zip(names, made.receivers.values(), strict=True):
        numbers = f"{each.gain:8.1f}{each.exponent:10.2f}{each.floor:8.1f}{each.spread:8.1f}"
        yield f"  {name:<{width}}{numbers}"
    if check is None:
        yield "the survey has too few places to check the site on"
    else:
        yield (
            f"check: the transmitter was found at {check.found} of {check.places} places "
            f"hidden from the calibration, with a median error of {check.median_error:.0f} m"
        )
