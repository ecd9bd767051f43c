"""`sparse-fusion fit`"""

from pathlib import Path
from typing import Annotated

import typer

from protocol.shape import Shape
from sensor_agent.sources.files import is_sound
from sparse_fusion.options.files import FileOptions, log_report
from sparse_fusion.options.model import ModelOptions
from sparse_fusion.options.source import default_id


def fit(
    *,
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="Each is one sensor. So are two WAV files: played, recorded."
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
    files: FileOptions,
    model: ModelOptions,
) -> None:
    """Estimate from files in one process, as a lock-step run of the same files would."""
    from fusion_center.offline import OfflineRun
    from sparse_fusion.results import chart, export, report
    from sparse_fusion.views import json_line

    for path in output or ():
        export.check_destination(path, export.SUFFIXES, paths)
    if plot:
        chart.check_installed()
        export.check_destination(plot, chart.SUFFIXES, paths)
    settings = model.settings()
    paths, files = files.paired(paths)
    if len(paths) > 1 and is_sound(files.target or ""):
        raise ValueError("one recording has one played file: put what was played in its channels")
    sources = {sensor: files.open(path) for sensor, path in _sensors(paths).items()}
    sensors = {
        id: (Shape(s.features, s.names, s.complex), s.batches()) for id, s in sources.items()
    }
    offline = OfflineRun(sensors, settings)
    with report.progress() as show:
        for _ in offline.updates():
            shares = [source.done for source in sources.values() if source.done is not None]
            show(offline.score.samples, min(shares) if len(shares) == len(sources) else None)
    for source in sources.values():
        log_report(source)
    estimate, score = offline.estimate(), offline.score
    try:
        for path in output or ():
            export.write(path, estimate, score)
        if plot:
            chart.draw(plot, estimate, score)
    finally:
        # Last, since the reader of a pipe may have left; and in any case, since a disk may be full.
        print(json_line(estimate) if json else report.summary(estimate, score))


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
