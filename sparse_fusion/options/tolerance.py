"""The option that turns on the alarm for a sensor that reads low or high."""

import math
from typing import Annotated

import typer

ToleranceOption = Annotated[
    str | None,
    typer.Option(
        metavar="N%",
        help="Flag a sensor that reads this much lower or higher than the others, such as 10%.",
    ),
]


def parse_tolerance(text: str | None) -> float | None:
    """The share that `10%` or `0.1` stands for.

    >>> parse_tolerance("10%"), parse_tolerance("0.1")
    (0.1, 0.1)
    """
    if text is None:
        return None
    number = text.strip().removesuffix("%")
    try:
        share = float(number.replace(",", ".")) / (100 if "%" in text else 1)
    except ValueError:
        share = math.nan
    if not 0 < share < 1:
        raise ValueError(f"--tolerance takes a share between 0 and 100%, such as 10%, not {text!r}")
    return share
