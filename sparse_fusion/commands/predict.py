"""`sparse-fusion predict`"""

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fusion_sources.layout.table import Values
from sensor_agent import Estimate, subscribe
from sensor_agent.pacing import in_thread
from sparse_fusion.options.files import FileOptions, log_report
from sparse_fusion.options.keys import ClientKeys
from sparse_fusion.process import run

log = logging.getLogger(__name__)


def predict(
    *,
    paths: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE", help="Any source that an agent takes. It needs no y."),
    ],
    model: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="An estimate from fit --output.")
    ] = None,
    center: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Use this center's latest estimate, as it changes."),
    ] = None,
    publish: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="The center's own --publish, or a peer's."),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON objects, one a line.")] = False,
    output: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|URL",
            help="Write to a .csv or .jsonl file, or publish to mqtt://HOST:PORT/TOPIC.",
            show_default="standard output",
        ),
    ] = None,
    files: FileOptions,
    keys: ClientKeys,
) -> None:
    """Predict y for each row of a source, from a saved model or a center's latest."""
    from sparse_fusion.results import export
    from sparse_fusion.results.outlets import open_outlets
    from sparse_fusion.results.predictions import Predictor

    if bool(model) == bool(center or publish):
        raise ValueError("give one estimate: --model FILE.json or --center ENDPOINT")
    credentials = keys.credentials()
    if model and credentials:
        raise ValueError("--key and --center-key are for --center, not for --model")
    inputs = export.inputs(paths, files)
    paths, files = files.paired(paths)
    if len(paths) > 1:
        raise ValueError("give one source: a file, or two recordings and no --target")

    async def apply(latest: Callable[[], Estimate], taps: int | None = None) -> None:
        first = latest()
        if first.transmitters is not None:
            raise ValueError("this estimate is a power map, which predict cannot apply to rows")
        # A live source blocks, and signals and estimates must be heard meanwhile.
        predictor = await in_thread(
            lambda: Predictor(paths[0], files, first, taps, changing=not model)
        )

        def write(estimate: Estimate, values: Values) -> None:
            if columns := predictor.columns(estimate, values):
                for outlet in outlets:
                    outlet.write(columns)

        steps = predictor.source.steps()
        try:
            while values := await in_thread(lambda: next(steps, None)):
                await in_thread(partial(write, latest(), values))
            for outlet in outlets:
                await in_thread(outlet.finish)
        except asyncio.CancelledError:
            log_report(predictor)
            raise
        log_report(predictor)

    async def work() -> None:
        if model:
            saved, taps = export.read(model)
            await apply(lambda: saved, taps)
        else:
            estimates = subscribe(
                center or "", publish=publish, credentials=credentials, recipe=True, outlook=True
            )
            async with _following(estimates) as latest:
                await apply(latest)

    outlets = open_outlets(output, json, inputs)
    try:
        # A reader that has stalled must not keep a signal from ending the process.
        run(work(), patience=2)
    finally:
        for outlet in outlets:
            outlet.close()


@asynccontextmanager
async def _following(
    estimates: AsyncGenerator[Estimate, None],
) -> AsyncIterator[Callable[[], Estimate]]:
    """Wait for the first estimate, and yield a function that gives the latest."""

    async def follow() -> None:
        async for estimate in estimates:
            newest[0] = estimate

    def latest() -> Estimate:
        if task.done():
            task.result()
        return newest[0]

    async with aclosing(estimates):
        log.info("waiting for the center's estimate")
        newest = [await anext(estimates)]
        log.info("predicting from t = %d on", newest[0].t)
        task = asyncio.create_task(follow())
        try:
            yield latest
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
