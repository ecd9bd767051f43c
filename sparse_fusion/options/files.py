"""The options that say how to read a file."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

from sensor_agent.sources import Source

_option = partial(typer.Option, rich_help_panel="Files")


@dataclass(frozen=True)
class FileOptions:
    target: Annotated[str | None, _option(metavar="COLUMN", help="The column of y.")] = None
    columns: Annotated[str | None, _option(metavar="A,B,...", help="The columns of g.")] = None
    missing: Annotated[
        float | None, _option(metavar="VALUE", help="A number that stands for no value.")
    ] = None

    def open(self, path: str) -> Source:
        from sensor_agent.sources.table import Table

        if self.target is None:
            raise ValueError("name the column of y with --target")
        columns = self.columns.split(",") if self.columns else None
        return Table(path, self.target, columns, self.missing)
