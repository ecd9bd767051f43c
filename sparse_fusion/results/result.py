"""What a fit found, and what `predict` has of it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from fusion_sources.terms.history import History
from fusion_sources.terms.recipe import Recipe
from protocol.estimate import Estimate

if TYPE_CHECKING:
    from fusion_center.monitoring.score import Score
    from fusion_center.offline import OfflineRun
    from online_lasso.guard.labels import SensorReport
    from sparse_fusion.results.maps import MapResult


class Result(NamedTuple):
    estimate: Estimate
    score: "Score"
    reports: Mapping[str, "SensorReport"]  # by sensor
    recipe: Recipe
    score_of_all: "Score | None" = None  # `score` leaves out the samples that were set aside
    map: "MapResult | None" = None  # if the fit was on a site
    run: "OfflineRun | None" = None  # that found it
    history: History | None = None  # by sensor
    lone: str | None = None  # the id of the only source, if that names no sensors


class Saved(NamedTuple):
    estimate: Estimate
    taps: int | None = None  # what an estimate without a recipe says
    history: History = History()
