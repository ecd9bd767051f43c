"""Loading, or compiling, every kernel that a center needs for real samples, ahead of them."""

import numpy as np

from fusion_arrays.samples import Samples
from fusion_center.durability.ledger import Ledger
from fusion_center.durability.run import Run
from fusion_center.monitoring.overview import Overview
from fusion_center.update import Block
from online_lasso import Settings
from protocol.shape import Shape


def rehearse(settings: Settings) -> None:
    """A kernel is loaded on first use, so this run has a wild value, and an x that jumps."""
    random = np.random.default_rng(0)
    g, y = random.standard_normal((2, 400, 3)), random.standard_normal((2, 400))
    y[:, :200] += 10 * g[:, :200, 0]
    y[0, 3] = 1e4
    block = Block.of(("a", "b"), [Samples(g[0], y[0]), Samples(g[1], y[1], np.ones(400))])
    overview = Overview()
    run = Run(Ledger("rehearsal", Shape(3)), settings, overview=overview)
    with overview.replaying():
        run.observe(run.apply([block])).dense()
    run.estimate()
    run.model.for_predicting()
