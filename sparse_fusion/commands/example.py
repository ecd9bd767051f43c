"""`sparse-fusion example`"""

import logging
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer

from protocol.arrays import Array

log = logging.getLogger(__name__)

# Each column's mean and spread, in units as unlike as a real logger's.
_COLUMNS = {
    "sun": (600, 120),
    "temperature": (20, 5),
    "wind": (4, 1),
    "humidity": (55, 10),
    "pressure": (1013, 8),
    "dust": (40, 9),
    "ozone": (0.04, 0.008),
    "voltage": (230, 2),
}
_TRUTH = {"sun": 1.5, "temperature": -4.0, "wind": 6.0}
_INTERCEPT, _NOISE = 50.0, 10.0
_PAST, _FORECAST = 1000, 3


def example(
    *,
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to write.")] = Path(),
    scenario: Annotated[
        Literal["roof", "dryer", "fleet", "buildings", "amplifier", "map"],
        typer.Option(help="A solar roof for a first fit, or the data of a tutorial."),
    ] = "roof",
) -> None:
    """Write simulated files to try the other commands on: by default roof.csv and forecast.csv."""
    from sparse_fusion.demo.amplifier_files import amplifier_files
    from sparse_fusion.demo.building_files import building_files
    from sparse_fusion.demo.dryer_files import dryer_files
    from sparse_fusion.demo.pump_files import pump_files
    from sparse_fusion.demo.town_files import town_files

    files, truth = {
        "roof": _roof_files,
        "dryer": dryer_files,
        "fleet": pump_files,
        "buildings": building_files,
        "amplifier": amplifier_files,
        "map": town_files,
    }[scenario]()
    texts = {folder / name: text for name, text in files.items()}
    for path, text in texts.items():
        if path.exists() and path.read_bytes() != text:
            raise ValueError(f"{path} exists and holds other data: name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_bytes(text)
    *others, last = map(str, texts)
    log.info("wrote %s and %s", ", ".join(others), last)
    log.info("in truth, %s", truth)


def _roof_files() -> tuple[dict[str, bytes], str]:
    rng, names = np.random.default_rng(0), list(_COLUMNS)
    mean, spread = np.transpose(list(_COLUMNS.values()))
    weather = mean + spread * rng.standard_normal((_PAST + _FORECAST, len(names)))
    power = weather @ [_TRUTH.get(name, 0) for name in names] + _INTERCEPT
    power += _NOISE * rng.standard_normal(len(power))
    files = {
        "roof.csv": _table([*names, "power"], np.column_stack([weather, power])[:_PAST]),
        "forecast.csv": _table(names[::-1], weather[_PAST:, ::-1]),
    }
    terms = " ".join(f"{'−' if x < 0 else '+'} {abs(x):g}·{name}" for name, x in _TRUTH.items())
    return files, f"power = {_INTERCEPT:g} {terms}, with noise of {_NOISE:g}"


def _table(names: list[str], rows: Array) -> bytes:
    lines = [",".join(names), *(",".join(f"{value:.5g}" for value in row) for row in rows)]
    return "".join(f"{line}\n" for line in lines).encode()
