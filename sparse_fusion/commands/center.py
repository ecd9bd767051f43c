"""`sparse-fusion center`"""

import logging
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fusion_sources.spans import span
from protocol.endpoints import DEFAULT_CENTER
from sparse_fusion.loading import loading
from sparse_fusion.options.keys import server_access
from sparse_fusion.options.limits import LimitOptions
from sparse_fusion.options.model import ModelOptions
from sparse_fusion.options.page import PageOptions
from sparse_fusion.options.site import SiteFile, load_site
from sparse_fusion.options.tolerance import ToleranceOption, parse_tolerance
from sparse_fusion.process import run, tune_for_serving

if TYPE_CHECKING:
    from fusion_center import Center
    from fusion_center.seed import Seed

log = logging.getLogger(__name__)
_keys = partial(typer.Option, rich_help_panel="Keys")


def center(
    *,
    listen: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where sensors send. Port 0 takes a free one.")
    ] = DEFAULT_CENTER,
    publish: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT", help="Where estimates go out.", show_default="the next port"
        ),
    ] = None,
    state: Annotated[
        str,
        typer.Option(
            metavar="DIR|URL|off",
            help="The journal's folder, or postgresql://… to allow a standby. off keeps nothing.",
        ),
    ] = "fusion-state",
    keep: Annotated[
        str, typer.Option(metavar="SPAN", help="How far back the history of estimates reaches.")
    ] = "90d",
    sensors: Annotated[
        int, typer.Option(metavar="N", help="Hold the first instance until N have joined.")
    ] = 1,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long an instance waits; inf is lock-step.")
    ] = 0.1,
    features: Annotated[
        int | None, typer.Option(metavar="K", help="Fix K.", show_default="the first sensor's")
    ] = None,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="The silence after which a sensor is lost.")
    ] = 10.0,
    tolerance: ToleranceOption = None,
    start_from: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Go on from the models in a .parquet from fit or Spark."),
    ] = None,
    joint: Annotated[
        bool, typer.Option("--joint", help="Refused: only fit learns targets jointly.")
    ] = False,
    site: SiteFile = None,
    model: ModelOptions,
    page: PageOptions,
    key: Annotated[
        Path | None, _keys(metavar="FILE", help="The center's .key_secret file.")
    ] = None,
    allow: Annotated[Path | None, _keys(metavar="FILE", help="The allow-list from keygen.")] = None,
    insecure: Annotated[
        bool, _keys("--insecure", help="Allow binding beyond loopback without keys or a token.")
    ] = False,
    limits: LimitOptions,
) -> None:
    """Run a fusion center."""
    if joint:
        raise ValueError(
            "--joint is for fit only: a center has a model for each target, with its own support"
        )
    with loading():
        from fusion_center import Center, CenterConfig

        if page.http != "off":
            import_module("fusion_center.monitoring.web.server")

    config = CenterConfig(
        listen=listen,
        publish=publish,
        state=None if state == "off" else state,
        keep=span(keep, "--keep") / 1e9,
        model=model.settings(),
        site=load_site(site),
        sensors=sensors,
        wait=wait,
        features=features,
        timeout=timeout,
        tolerance=parse_tolerance(tolerance),
        limits=limits.limits(),
        access=server_access(key, allow),
        insecure=insecure,
        http=None if page.http == "off" else page.http,
        start_from=None if start_from is None else partial(_seeds, start_from),
        http_token=page.http_token,
        http_names=tuple(page.http_names.replace(",", " ").split()),
    )
    tune_for_serving()
    service = Center(config)
    run(_serve(service), stop=service.stop)


def _seeds(path: Path) -> Iterator["Seed"]:
    from fusion_center.seed import Seed
    from sparse_fusion.models import table

    models = (own for own in table.read(path) if own.samples)
    return (Seed(own.name, own.shape, own.lasso, own.samples) for own in models)


async def _serve(service: "Center") -> None:
    async with service:
        when = " once active" if service.standby else ""
        log.info("listening on %s, publishing on %s%s", service.listen, service.publish, when)
        await service.serve()
    log.info("stopped")
