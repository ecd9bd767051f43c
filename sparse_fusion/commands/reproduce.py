"""`sparse-fusion reproduce`"""

import logging
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated

import typer

from sparse_fusion.lacking import check_can_estimate

log = logging.getLogger(__name__)

_REALISATIONS, _QUICK_REALISATIONS = 100, 5


def reproduce(
    *,
    output: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the figures and their numbers go.")
    ] = Path("paper-figures"),
    quick: Annotated[
        bool, typer.Option("--quick", help=f"{_QUICK_REALISATIONS} realisations, not 100.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Chooses the realisations.")] = 0,
    complex: Annotated[bool, typer.Option("--complex", help="Draw complex samples.")] = False,
) -> None:
    """Redraw the paper's six figures, and set its claims beside what is measured."""
    check_can_estimate()
    if find_spec("matplotlib") is None:
        raise ValueError("reproduce draws with matplotlib: pip install 'sparse-fusion[plot]'")
    _check_folder(output)

    from rich.console import Console
    from rich.progress import track
    from rich.table import Table
    from threadpoolctl import threadpool_limits

    from sparse_fusion.experiments.claims import Claim, claims
    from sparse_fusion.experiments.plots import save_figures, save_table
    from sparse_fusion.experiments.realisation import realise, stack

    count, first = _QUICK_REALISATIONS if quick else _REALISATIONS, seed * _REALISATIONS
    log.info("running %d realisations; a first run also compiles the estimators", count)
    seeds = track(range(first, first + count), "Realisations", console=Console(stderr=True))
    # The matrices are so small that more threads only wait for each other.
    with threadpool_limits(1):
        results = stack(realise(each, complex) for each in seeds)
    save_figures(results, output)
    save_table(output / "claims.csv", Claim._fields, rows := claims(results))
    table = Table(*(field.capitalize() for field in Claim._fields), box=None)
    for row in rows:
        table.add_row(*map(str, row))
    Console(highlight=False).print(table)
    log.info("the figures and their numbers are in %s", output)


def _check_folder(folder: Path) -> None:
    """Fail before the work, not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(
            f"cannot write to {folder} ({error.strerror}): choose another --output"
        ) from None
