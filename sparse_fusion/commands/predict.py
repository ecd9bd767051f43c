"""`sparse-fusion predict`"""

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping
from contextlib import aclosing, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fusion_sources.transport.several import interleaved
from sensor_agent import Estimate, subscribe
from sensor_agent.handover import histories
from sensor_agent.pacing import in_thread
from sparse_fusion.options.files import FileOptions, log_report
from sparse_fusion.options.keys import ClientKeys
from sparse_fusion.process import run
from sparse_fusion.results.result import Saved

log = logging.getLogger(__name__)

# Seconds without a further model, after which all of a center's have come.
_QUIET = 0.5


def predict(
    *,
    paths: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE", help="Any source that an agent takes. It needs no y."),
    ],
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .json or .parquet from fit --output.")
    ] = None,
    model_name: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="Use the models of this name, or under it. * stands for any characters.",
        ),
    ] = "",
    center: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Use the latest estimate of this center, or of A,B."),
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
    from sparse_fusion.results import applying, export
    from sparse_fusion.results.outlets import open_outlets

    if bool(model) == bool(center or publish):
        raise ValueError("give one estimate: --model FILE.json or --center ENDPOINT")
    credentials = keys.credentials()
    if model and credentials:
        raise ValueError("--key and --center-key are for --center, not for --model")
    inputs = export.inputs(paths, files)
    paths, files = files.paired(paths)
    if len(paths) > 1:
        raise ValueError("give one source: a file, or two recordings and no --target")

    async def apply(models: Mapping[str, Saved], check: Callable[[], None] = lambda: None) -> None:
        found = applying.families(dict(models), model_name, files)
        # A live source blocks, and signals and estimates must be heard meanwhile.
        appliers = await in_thread(lambda: applying.open_all(paths[0], found, changing=not model))
        live = not appliers[0].source.replayable
        tables = interleaved([own.tables(models) for own in appliers], live=live)

        def write(columns: applying.Columns) -> None:
            for outlet in outlets:
                outlet.write(columns)

        def report() -> None:
            for own in appliers:
                log_report(own, own.label if len(appliers) > 1 else None)

        try:
            while table := await in_thread(lambda: next(tables, None)):
                check()
                if table[1]:
                    await in_thread(partial(write, table[1]))
            for outlet in outlets:
                await in_thread(outlet.finish)
        except asyncio.CancelledError:
            report()
            raise
        report()

    async def work() -> None:
        if model:
            return await apply(applying.chosen(export.read(model), model_name, files))
        pattern = f"{model_name}*" if model_name or files.several else ""
        estimates = subscribe(
            center or "",
            publish=publish,
            credentials=credentials,
            recipe=True,
            outlook=True,
            model=pattern,
        )
        is_chosen = partial(applying.is_chosen, pattern=model_name, files=files)
        async with _following(estimates, is_chosen, len(files.targets)) as (models, check):
            if center and any(own.estimate.recipe for own in models.values()):
                for name, history in (await histories(center, pattern, credentials)).items():
                    if name in models:
                        models[name] = models[name]._replace(history=history)
            await apply(models, check)

    outlets = open_outlets(output, json, inputs)
    try:
        # A reader that has stalled must not keep a signal from ending the process.
        run(work(), patience=2)
    finally:
        for outlet in outlets:
            outlet.close()


@asynccontextmanager
async def _following(
    estimates: AsyncGenerator[Estimate, None], is_chosen: Callable[[str], bool], fewest: int
) -> AsyncIterator[tuple[dict[str, Saved], Callable[[], None]]]:
    """Yield each model's latest estimate, as it changes, and a function that raises any failure."""
    models: dict[str, Saved] = {}

    async def follow() -> None:
        async for estimate in estimates:
            if is_chosen(estimate.model):
                before = models.get(estimate.model, Saved(estimate))
                models[estimate.model] = before._replace(estimate=estimate)

    def check() -> None:
        if task.done():
            task.result()

    async with aclosing(estimates):
        hint = " of the unnamed model; for others, give --group or --model-name" * is_chosen("")
        log.info("waiting for the center's estimate%s", hint)
        task, known = asyncio.create_task(follow()), 0
        try:
            # Nothing marks the last of a center's models, but they come in one burst.
            while "" not in models and not max(fewest, 1) <= known == len(models):
                known = len(models)
                await asyncio.wait([task], timeout=_QUIET if known else 0.01)
                check()
            if len(models) == 1:
                log.info("predicting from t = %d on", next(iter(models.values())).estimate.t)
            else:
                log.info("predicting by %d models", len(models))
            yield models, check
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
