"""`sparse-fusion history`"""

import json as _json
from typing import Annotated, Any

import typer

from fusion_arrays.summary import summary
from protocol.errors import printable
from protocol.estimate import Estimate
from sparse_fusion.asking import AskOptions, ModelsOption
from sparse_fusion.lines import say, while_read


def history(
    *,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The estimate at this time, or a span such as 7d ago."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="From this time on, or for a span such as 6h or 14d."),
    ] = None,
    model_name: ModelsOption = None,
    json: Annotated[bool, typer.Option("--json", help="Print each as a line of JSON.")] = False,
    center: AskOptions,
) -> None:
    """Show a center's past estimates. predict --model takes a line of --json."""
    if at is not None and since is not None:
        raise ValueError("give --at or --since, and not both")
    estimates = center.get("/api/history", at=at, since=since, model=model_name)["estimates"]
    if at is not None and not estimates:
        which = "" if model_name is None else f" of {model_name!r}"
        raise ValueError(
            f"the center has no estimate{which} from {at} or before: leave out --at to see all"
        )
    with while_read():
        for estimate in estimates:
            say(_json.dumps(estimate) if json else _line(estimate))


def _line(fields: dict[str, Any]) -> str:
    estimate = Estimate.from_json(fields)
    assert estimate.time is not None
    model = f"{estimate.model}: " if estimate.model else ""
    nonzeros = summary(estimate.coef, estimate.intercept, estimate.names, estimate.effect)
    return printable(
        f"{estimate.time.isoformat(' ', 'seconds')}  {model}t = {estimate.t}, {nonzeros}"
    )
