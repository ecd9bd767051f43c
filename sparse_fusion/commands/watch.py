"""`sparse-fusion watch`"""

import asyncio
import logging
from contextlib import aclosing
from typing import Annotated

import typer

from protocol.endpoints import DEFAULT_CENTER
from sensor_agent import subscribe
from sparse_fusion.options.keys import ClientKeys
from sparse_fusion.process import run

log = logging.getLogger(__name__)

_PATIENCE = 10  # seconds


def watch(
    *,
    center: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="The address that sensors use, or several: A,B.")
    ] = DEFAULT_CENTER,
    publish: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="The center's own --publish, if it has one."),
    ] = None,
    model_name: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Which models: * is any text.", show_default="the unnamed one"
        ),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print every estimate, one a line.")] = False,
    count: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="End after N estimates.")
    ] = None,
    until: Annotated[
        int | None, typer.Option(metavar="T", help="End once a model's t is T or more.")
    ] = None,
    sparse: Annotated[
        bool, typer.Option("--sparse", help="Have only the nonzeros sent: for a slow link.")
    ] = False,
    keys: ClientKeys,
) -> None:
    """Show a center's estimates as they come."""
    from sparse_fusion.views import JsonLines, LiveView, ModelsView

    # A view shows only the latest, but --count counts every one.
    latest = not json and count is None
    estimates = subscribe(
        center,
        publish=publish,
        credentials=keys.credentials(),
        sparse=sparse,
        model=model_name,
        latest=latest,
    )
    live = ModelsView if "*" in (model_name or "") else LiveView

    async def follow() -> None:
        seen = 0

        def hint() -> None:
            if not (seen or model_name):
                log.info("no estimate of the unnamed model yet: --model-name '*' shows all models")

        asyncio.get_running_loop().call_later(_PATIENCE, hint)
        async with aclosing(estimates), JsonLines() if json else live() as view:
            async for estimate in estimates:
                view.show(estimate)
                seen += 1
                if seen == count or (until is not None and estimate.t >= until):
                    return

    # A reader that has stalled blocks the loop, which then cannot act on a signal.
    run(follow(), patience=2)
