"""`sparse-fusion predict`"""

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager, closing
from pathlib import Path
from typing import Annotated

import typer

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
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write to a .csv file.", show_default="standard output"),
    ] = None,
    files: FileOptions,
    keys: ClientKeys,
) -> None:
    """Predict y for each row of a source, matching its columns by name."""
    from sparse_fusion.results import export
    from sparse_fusion.results.predictions import Predictor
    from sparse_fusion.results.samples import SampleTable

    if bool(model) == bool(center or publish):
        raise ValueError("give one estimate: --model FILE.json or --center ENDPOINT")
    credentials = keys.credentials()
    if model and credentials:
        raise ValueError("--key and --center-key are for --center, not for --model")
    if output:
        export.check_destination(output, (".csv",), export.inputs(paths, files))
    paths, files = files.paired(paths)
    if len(paths) > 1:
        raise ValueError("give one source: a file, or two WAVs and no --target")

    async def apply(latest: Callable[[], Estimate], taps: int | None = None) -> None:
        first = latest()
        # A live source blocks, and signals and estimates must be heard meanwhile.
        predictor = await in_thread(lambda: Predictor(paths[0], files, first, taps))
        batches = predictor.source.traced()
        try:
            with closing(SampleTable(output)) as table:
                while traced := await in_thread(lambda: next(batches, None)):
                    table.write(predictor.columns(latest(), *traced))
        except asyncio.CancelledError:
            log_report(predictor.source)
            raise
        log_report(predictor.source)

    async def work() -> None:
        if model:
            saved, taps = export.read(model)
            await apply(lambda: saved, taps)
        else:
            estimates = subscribe(center or "", publish=publish, credentials=credentials)
            async with _following(estimates) as latest:
                await apply(latest)

    # A reader that has stalled blocks the loop, which then cannot act on a signal.
    run(work(), patience=2)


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
