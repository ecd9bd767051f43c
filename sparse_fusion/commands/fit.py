"""`sparse-fusion fit`"""

from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from fusion_sources import Batch
from fusion_sources.files import is_sound
from protocol.shape import Shape
from sparse_fusion import signals
from sparse_fusion.lines import say
from sparse_fusion.loading import loading
from sparse_fusion.options.files import FileOptions, log_report
from sparse_fusion.options.model import ModelOptions
from sparse_fusion.options.site import SiteFile, load_site, open_readings
from sparse_fusion.options.source import default_id


def fit(
    *,
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Tables, one for each sensor. Or two sound or I/Q files: input, then output.",
        ),
    ],
    json: Annotated[bool, typer.Option("--json", help="Print the estimate as JSON.")] = False,
    output: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Write the result to a .csv or .json file. Repeatable."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")
    ] = None,
    residuals: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write each sample's one-step residual: .csv, or .wav for a recording.",
        ),
    ] = None,
    site: SiteFile = None,
    files: FileOptions,
    model: ModelOptions,
) -> None:
    """Learn a model from files, and show which columns matter. It needs no center.

    On a live source, Ctrl-C ends the run and gives the estimate so far.
    """
    with loading():
        # First, since from deep within other imports it can take 0.15 s more: CPython then maps
        # and unmaps a chunk of its stack for each of many thousand calls.
        import numba  # noqa: F401

        from fusion_center.offline import OfflineRun
        from sparse_fusion.results import chart, export, report
        from sparse_fusion.results.maps import MapResult
        from sparse_fusion.results.result import Result
        from sparse_fusion.results.samples import RESIDUAL_SUFFIXES, open_residuals
        from sparse_fusion.results.stopping import Stop
        from sparse_fusion.views import json_line

    inputs = export.inputs([*paths, *([str(site)] if site else [])], files)
    for path in output or ():
        export.check_destination(path, export.SUFFIXES, inputs)
    if plot:
        chart.check_installed()
        export.check_destination(plot, chart.SUFFIXES, inputs)
    if residuals:
        if site:
            raise ValueError("--residuals does not go with --site: a map predicts no next sample")
        export.check_destination(residuals, RESIDUAL_SUFFIXES, inputs)
        if residuals.resolve() in [path.resolve() for path in output or ()]:
            raise ValueError(f"{residuals} is named by --output and --residuals: choose another")
    settings, surveyed = model.settings(), load_site(site)
    paths, files = files.paired(paths)
    if len(paths) > 1 and is_sound(files.target or ""):
        raise ValueError("one recording has one played file: put what was played in its channels")
    ids = _sensors(paths)
    opened = [open_readings(files, p, surveyed) for p in paths] if surveyed else None
    sources = dict(zip(ids, opened or files.open_all(paths), strict=True))
    if any(source.recipe.signal for source in sources.values()):
        settings = settings.for_recording()
    stop = Stop()

    def batches(sensor: str) -> Iterator[Batch]:
        for batch, origin in stop.until_asked(sources[sensor].traced()):
            if written:
                written.expect(sensor, origin)
            yield batch

    sensors = {
        id: (Shape(s.features, s.names, s.complex), batches(id)) for id, s in sources.items()
    }
    offline = OfflineRun(sensors, settings, surveyed)
    score = offline.score
    if not all(source.replayable for source in sources.values()):
        signals.stop_with(stop)
    written = open_residuals(residuals, sources) if residuals else None
    with closing(written) if written else nullcontext(), report.progress() as show:
        for update in offline.updates():
            if written:
                written.add(update)
            shares = [source.done for source in sources.values() if source.done is not None]
            show(int(update.samples[-1]), min(shares) if len(shares) == len(sources) else None)
    for source in sources.values():
        log_report(source)
    if not score.samples:
        raise KeyboardInterrupt
    # Only now, since a live source tells its clock with its first times.
    recipe = sources[min(sources)].recipe
    estimate = replace(offline.estimate(), recipe=recipe.as_data())
    result = Result(estimate, score, offline.reports(), recipe, offline.score_of_all)
    if surveyed and (found := offline.map()):
        result = result._replace(map=MapResult(surveyed, found))
    try:
        for path in output or ():
            export.write(path, result)
        if plot and result.map:
            result.map.draw(plot)
        elif plot:
            chart.draw(plot, estimate, score)
    finally:
        # Last, since a pipe's reader may have left; and in any case, since a disk may be full.
        many = files.sensor is not None
        more = {"sensors": export.sensors(result)} if many else {}
        say(json_line(estimate, **more) if json else report.summary(result, each_sensor=many))


def _sensors(paths: list[str]) -> dict[str, str]:
    """The ids that agents would have, since they order the samples of an instance."""
    if paths.count("-") > 1:
        raise ValueError("standard input can be read once only: give - once")
    sensors: dict[str, str] = {}
    for number, path in enumerate(paths, 1):
        sensor = default_id(path)
        while sensor in sensors:
            sensor += f" ({number})"
        sensors[sensor] = path
    return sensors
