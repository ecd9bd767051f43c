"""The options of a center's page."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

_option = partial(typer.Option, rich_help_panel="Page")


@dataclass(frozen=True)
class PageOptions:
    http: Annotated[
        str,
        _option(metavar="HOST:PORT|off", help="Where the page, /healthz and /metrics are served."),
    ] = "127.0.0.1:8080"
    http_token: Annotated[
        str | None,
        _option(
            metavar="TOKEN",
            help="A secret that readers must give. SPARSE_FUSION_HTTP_TOKEN keeps it out of ps.",
        ),
    ] = None
    http_names: Annotated[
        str, _option(metavar="A,B,...", help="More host names that the page is reached by.")
    ] = ""
