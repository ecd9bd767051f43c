"""The option that makes a run a power map, and what it means for the other options."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated

import typer

from fusion_sources.reading import Reading
from fusion_sources.readings import COORDINATES, POWER, Readings
from power_map import Site
from sparse_fusion.options.files import FileOptions

SiteFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.json",
        help="Map transmitters on this site, from the columns receiver, lat, lon and power.",
    ),
]
LINEAR_ONLY = "group", "terms", "taps", "channel", "as_complex"


def load_site(path: Path | None) -> Site | None:
    try:
        return None if path is None else Site.load(path)
    except OSError as error:
        raise ValueError(f"cannot read the site {path}: {error.strerror}") from None


def open_readings(files: FileOptions, path: str, site: Site) -> Readings:
    return Readings(path, map_reading(files, path, COORDINATES), site.grid)


def map_reading(files: FileOptions, path: str, columns: tuple[str, ...]) -> Reading:
    """How to read a source, with a map's columns where the user has named no others."""
    files = replace(
        files, target=files.target or [POWER], columns=files.columns or ",".join(columns)
    )
    for field in fields(files):
        if field.name in LINEAR_ONLY and getattr(files, field.name) != field.default:
            flag = field.name.replace("_", "-")
            raise ValueError(f"--{flag} does not apply to a map: leave it out")
    return replace(files.reading(path), coordinates=True)
