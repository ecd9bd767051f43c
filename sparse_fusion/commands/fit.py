"""`sparse-fusion fit`"""

from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from fusion_sources.files import FileSource, is_sound
from protocol.shape import Shape
from sparse_fusion.lines import say
from sparse_fusion.loading import loading
from sparse_fusion.options.files import FileOptions, log_report
from sparse_fusion.options.model import ModelOptions
from sparse_fusion.options.site import SiteFile, load_site, open_readings
from sparse_fusion.options.source import default_id
from sparse_fusion.options.tolerance import ToleranceOption, parse_tolerance
from sparse_fusion.short_jobs import spare_the_compiler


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
        typer.Option(metavar="FILE", help="Write the result: .csv, .json or .parquet. Repeatable."),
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
    tolerance: ToleranceOption = None,
    joint: Annotated[
        bool, typer.Option("--joint", help="Keep the same columns for all targets.")
    ] = False,
    site: SiteFile = None,
    files: FileOptions,
    model: ModelOptions,
) -> None:
    """Learn a model from files, and show which columns matter. It needs no center.

    With --group or a second --target there are several models, and it shows a table of them.
    On a live source, Ctrl-C ends the run and gives the estimate so far.
    """
    if not site:
        spare_the_compiler(paths, files, model)
    with loading():
        # First, since from deep within other imports it can take 0.15 s more: CPython then maps
        # and unmaps a chunk of its stack for each of many thousand calls.
        import numba  # noqa: F401

        from fusion_center.offline import Batches, OfflineRun
        from sparse_fusion.results import chart, export, report
        from sparse_fusion.results.fitting import Fitting, fit_each
        from sparse_fusion.results.fleet import joint_lines, model_lines
        from sparse_fusion.results.joint import fit_jointly
        from sparse_fusion.results.maps import MapResult
        from sparse_fusion.results.samples import RESIDUAL_SUFFIXES, open_residuals
        from sparse_fusion.views import json_line

    if joint:
        others = {"plot": plot, "residuals": residuals, "site": site, "tolerance": tolerance}
        _check_joint(files, model, output or (), others)
    inputs = export.inputs([*paths, *([str(site)] if site else [])], files)
    for path in output or ():
        export.check_destination(path, (".csv", ".json") if site else export.SUFFIXES, inputs)
        if path.suffix.lower() == ".parquet" and find_spec("pyarrow") is None:
            raise ValueError("writing Parquet needs an extra: pip install 'sparse-fusion[parquet]'")
    if plot:
        if files.several:
            raise ValueError("--plot draws one model: leave out --group and any second --target")
        chart.check_installed()
        export.check_destination(plot, chart.SUFFIXES, inputs)
    if residuals:
        if site:
            raise ValueError("--residuals does not go with --site: a map predicts no next sample")
        export.check_destination(residuals, RESIDUAL_SUFFIXES, inputs)
        if residuals.resolve() in [path.resolve() for path in output or ()]:
            raise ValueError(f"{residuals} is named by --output and --residuals: choose another")
    settings, surveyed, share = model.settings(), load_site(site), parse_tolerance(tolerance)
    paths, files = files.paired(paths)
    if len(paths) > 1 and any(map(is_sound, files.targets)):
        raise ValueError("one recording has one played file: put what was played in its channels")
    ids = _sensors(paths)
    if share and len(ids) == 1 and files.sensor is None and not site:
        raise ValueError("--tolerance compares sensors: give --sensor, or a file for each")
    opened = [[open_readings(files, p, surveyed) for p in paths]] if surveyed else None
    targets: Sequence[Sequence[FileSource]] = opened or files.open_all(paths)
    sources = [source for own in targets for source in own]
    if any(source.recipe.signal for source in sources):
        settings = settings.for_recording()

    def new_run(name: str, sensors: Mapping[str, tuple[Shape, Batches]]) -> OfflineRun:
        return OfflineRun(sensors, settings, surveyed, name=name, tolerance=share)

    by_id = [dict(zip(ids, own, strict=True)) for own in targets]
    if joint:
        results = fit_jointly(by_id, settings)
    else:
        written = open_residuals(residuals, sources, several=files.several) if residuals else None
        with closing(written) if written else nullcontext():
            results = fit_each([Fitting(own, new_run) for own in by_id], written)
    for source in sources:
        log_report(source, source.target_part)
    if not results:
        raise KeyboardInterrupt
    if surveyed and (run := results[""].run) and (found := run.map()):
        results[""] = results[""]._replace(map=MapResult(surveyed, found))
    try:
        for path in output or ():
            if files.several:
                export.write_models(path, results)
            else:
                export.write(path, results[""])
        if plot and results[""].map:
            results[""].map.draw(plot)
        elif plot:
            chart.draw(plot, results[""].estimate, results[""].score)
    finally:
        # Last, since a pipe's reader may have left; and in any case, since a disk may be full.
        each_sensor = files.sensor is not None and not joint
        if json:
            for name, result in results.items():
                more = {"model": name, **export.scores(result)} if files.several else {}
                more |= {"sensors": export.sensors(result)} if each_sensor else {}
                say(json_line(result.estimate, **more))
        elif files.several:
            say("\n".join((joint_lines if joint else model_lines)(results)))
        else:
            say(report.summary(results[""], each_sensor=each_sensor))


def _check_joint(
    files: FileOptions, model: ModelOptions, outputs: Sequence[Path], others: Mapping[str, object]
) -> None:
    if len(files.targets) < 2:
        raise ValueError("--joint finds one support for several targets: give --target for each")
    given = {
        **others,
        "mode paper": model.mode == "paper",
        "forgetting auto": model.forgetting == "auto",
        "nonnegative": model.nonnegative,
        "signal": model.signal,
        "output FILE.parquet": any(path.suffix.lower() == ".parquet" for path in outputs),
    }
    if flag := next(filter(given.get, given), None):
        raise ValueError(
            f"--{flag} does not go with --joint, which is a plain fit with no guard, no tracker "
            "and no one-step-ahead error"
        )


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
