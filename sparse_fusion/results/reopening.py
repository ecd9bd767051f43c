"""Opening a source so that it gives the g that an estimate was made from."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

from fusion_arrays.names import order_of
from fusion_sources.files import FileSource
from fusion_sources.reading import Reading
from fusion_sources.rows.planning import PlanToPredict
from fusion_sources.rows.taps import untapped
from fusion_sources.source import SourceError
from fusion_sources.terms.nodes import Feature, ordered
from fusion_sources.terms.recipe import Recipe
from fusion_sources.transport.mqtt import is_broker
from fusion_sources.transport.stream import Stream
from protocol.estimate import default_names, needed_columns
from sparse_fusion.options.files import FileOptions
from sparse_fusion.results.result import Saved

log = logging.getLogger(__name__)


def open_for(
    path: str,
    files: FileOptions,
    models: Sequence[Saved],
    stream: Callable[..., Stream],
    *,
    changing: bool,
) -> tuple[FileSource, bool]:
    """Return the source, and whether its rows are changes of an input rather than steps.

    The models have one recipe. A row is read if it has the columns that all of them need.
    """
    (estimate, taps, history), changing = models[0], changing or len(models) > 1
    reading = replace(files.reading(path, needs_target=False), known=history.names, doubting=True)
    if estimate.recipe is not None:
        recipe = Recipe.from_data(estimate.recipe).for_names(estimate.names)
        features = _in_order(recipe.features(), estimate.names)
    else:
        recipe, features = _without_recipe(estimate.names, taps, reading)
    needs = [{*compress(own.estimate.names, needed_columns(own.estimate))} for own in models]
    needed = [k for k, name in enumerate(estimate.names) if all(name in own for own in needs)]
    # The error bars rest on some more columns, and other estimates may need any.
    wanted = [] if estimate.covariance is None else estimate.covariance.columns.tolist()
    wanted = [*range(len(features))] if changing else wanted
    reads = range(len(features)) if changing else needed
    timing = reading.timing
    apart = bool(timing.join or timing.long or is_broker(path))
    if recipe.target and any(recipe.target in features[k].node.inputs for k in reads):
        target = reading.renames.new(reading.target or recipe.target)
        goes_on = history.pasts and (recipe.terms or recipe.time) and not (apart or reading.target)
        optional = {target, recipe.target}
        reading = replace(reading, target=target, optional=optional, forecasting=bool(goes_on))
    plan = partial(
        PlanToPredict, features=features, needed=needed, wanted=wanted, tabular=not apart
    )
    source = _open(path, reading, recipe, plan, stream)
    stepless = apart and not (timing.every or recipe.every)
    steps = ordered(features[k].node for k in reads)
    if stepless and not reading.target and any(n.kind in ("lag", "smooth") for n in steps):
        log.warning(
            "the model's lags counted values of its target, but here they count changes of its "
            "inputs: give --target, or fit with --every"
        )
    return source, stepless


def _open(
    path: str,
    reading: Reading,
    recipe: Recipe,
    plan: "partial[PlanToPredict]",
    stream: Callable[..., Stream],
) -> FileSource:
    try:
        return FileSource(path, reading, recipe, plan, stream)
    except SourceError as error:
        if "has no column" not in str(error):
            raise
        if not reading.timing.time and repr(" or ".join(recipe.time)) in str(error):
            raise SourceError(f"{error}. The model needs times: name them with --time") from None
        if reading.columns or "--rename" in str(error):
            raise
        raise SourceError(
            f"{error}. If the estimate's columns have other names here, "
            "give --rename THEIRS=ITS, or list them in its order with --columns"
        ) from None


def _in_order(features: Sequence[Feature], names: Sequence[str]) -> list[Feature]:
    try:
        order = order_of([feature.name for feature in features], names)
    except ValueError as error:
        raise ValueError(f"the estimate's recipe does not give its columns: {error}") from None
    return [features[k] for k in order or range(len(features))]


def _without_recipe(
    names: Sequence[str], taps: int | None, reading: Reading
) -> tuple[Recipe, list[Feature]]:
    """An earlier release or the library made the estimate, so the user gives the options again."""
    recipe, unnamed = Recipe.of(reading), tuple(names) == default_names(len(names))
    if unnamed and (reading.columns or reading.terms) and {*(reading.columns or ())} != {*names}:
        recipe = recipe.changed(columns=tuple(reading.columns or ()))
        if len(features := recipe.features()) != len(names):
            raise ValueError(f"the estimate has {len(names)} columns, but here are {len(features)}")
        return recipe, features
    made = {feature.name for feature in recipe.features()}
    rest = [name for name in names if name not in made]
    columns, taps, fed_back = (rest, 1, None) if taps == 1 else untapped(rest)
    recipe = recipe.changed(columns=tuple(columns), taps=taps, target=fed_back or reading.target)
    return recipe, _in_order(recipe.features(), names)
