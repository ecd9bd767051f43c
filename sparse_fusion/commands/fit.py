"""`sparse-fusion fit`"""

import logging
from typing import Annotated

import typer

from protocol.errors import printable
from protocol.shape import Shape
from sparse_fusion.options.files import FileOptions
from sparse_fusion.options.model import ModelOptions
from sparse_fusion.options.source import default_id

log = logging.getLogger(__name__)


def fit(
    *,
    paths: Annotated[list[str], typer.Argument(metavar="FILE...", help="Each is one sensor.")],
    json: Annotated[bool, typer.Option("--json", help="Print the estimate as JSON.")] = False,
    files: FileOptions,
    model: ModelOptions,
) -> None:
    """Estimate from files in one process, as a lock-step run of the same files would."""
    from fusion_center.offline import OfflineRun
    from sparse_fusion.views import json_line, number

    settings = model.settings()
    sources = [files.open(path) for path in paths]
    sensors = {
        # The index keeps two files of one name apart.
        f"{default_id(path)} ({index + 1})": (Shape(s.features, s.names, s.complex), s.batches())
        for index, (path, s) in enumerate(zip(paths, sources, strict=True))
    }
    offline = OfflineRun(sensors, settings)
    for _ in offline.updates():
        pass
    for source in sources:
        for line in source.report():
            log.info("%s", line)
    estimate = offline.estimate()
    if json:
        print(json_line(estimate))
        return
    for name, value in zip(estimate.names, estimate.coef, strict=True):
        if value:
            print(f"{printable(name)}  {number(value)}")
