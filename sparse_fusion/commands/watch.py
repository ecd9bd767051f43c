"""`sparse-fusion watch`"""

from contextlib import aclosing
from typing import Annotated

import typer

from protocol.endpoints import DEFAULT_CENTER
from sensor_agent import subscribe
from sparse_fusion.options.keys import ClientKeys
from sparse_fusion.process import run


def watch(
    *,
    center: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="The address that sensors use.")
    ] = DEFAULT_CENTER,
    publish: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="The center's own --publish, if it has one."),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print every estimate, one a line.")] = False,
    count: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="End after N estimates.")
    ] = None,
    until: Annotated[int | None, typer.Option(metavar="T", help="End once t is T or more.")] = None,
    sparse: Annotated[
        bool, typer.Option("--sparse", help="Have only the nonzeros sent: for a slow link.")
    ] = False,
    keys: ClientKeys,
) -> None:
    """Show a center's estimates as they come."""
    from sparse_fusion.views import JsonLines, LiveView

    estimates = subscribe(center, publish=publish, credentials=keys.credentials(), sparse=sparse)

    async def follow() -> None:
        seen = 0
        async with aclosing(estimates), JsonLines() if json else LiveView() as view:
            async for estimate in estimates:
                view.show(estimate)
                seen += 1
                if seen == count or (until is not None and estimate.t >= until):
                    return

    # A reader that has stalled blocks the loop, which then cannot act on a signal.
    run(follow(), patience=2)
