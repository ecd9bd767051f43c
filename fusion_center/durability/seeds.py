"""Runs that begin from models which were fitted elsewhere."""

import logging
from collections.abc import Callable, Iterable

from fusion_center.durability.run import Runs
from fusion_center.models.lasso import LassoModel
from fusion_center.seed import Seed
from online_lasso import Settings
from protocol.models import check_name, shown
from protocol.shape import Shape

log = logging.getLogger(__name__)


def plant(
    runs: Runs, seeds: Iterable[Seed], settings: Settings, admit: Callable[[str, Shape], None]
) -> int:
    """Begin a run from each seed whose model has none. Return how many those are.

    `admit` refuses a model that the center has no room for.
    """
    planted, known, changed = 0, 0, 0
    for name, shape, lasso, samples in seeds:
        if check_name(name) in runs and runs[name].ledger.shape:
            known += 1
            continue
        admit(name, shape)
        run = runs.open(name)
        assert isinstance(run.model, LassoModel)
        try:
            changed += run.model.adopt(lasso, samples, settings)
        except ValueError as error:
            raise ValueError(f"{shown(name)} was fitted with other options, and {error}") from None
        run.ledger.shape, run.ledger.t, run.ledger.samples = shape, lasso.t, samples
        run.renew()
        planted += 1
    log.info("started %d fitted models; %d others were in the state already", planted, known)
    if changed:
        log.warning("%d were fitted with another forgetting or guard: the center's apply", changed)
    return planted
