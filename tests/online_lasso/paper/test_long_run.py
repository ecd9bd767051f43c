from copy import copy

import numpy as np
import pytest

from fusion_sources.simulation import Simulation
from online_lasso import OnlineLasso

K, FORGETTING = 100, 0.95


@pytest.mark.slow
def test_a_million_instances_leave_tracking_and_the_kept_gradient_as_good_as_new():
    simulation = Simulation(scenario="tracking", features=K, samples=1_000_000)
    model, errors, powers = OnlineLasso.paper(K, 4.0, forgetting=FORGETTING), [], []
    newcomer = copy(model)
    for g, y in simulation.batches():
        if model.t > 990_000:
            newcomer.update_many(g, y)
        truths = simulation.truths(model.t + 1, len(y))
        errors.append(np.sum((model.trace(g, y).coef - truths) ** 2, axis=1))
        powers.append(np.sum(truths**2, axis=1))
    error, power = np.concatenate(errors), np.concatenate(powers)
    early, late = (
        error[span].sum() / power[span].sum() for span in (np.s_[1000:101_000], np.s_[900_000:])
    )
    assert early < 0.5
    # The two windows hold different samples, so they differ a little by chance.
    assert late < 1.03 * early
    # On the same samples chance has no part: age makes no difference at all.
    np.testing.assert_allclose(model.coef_, newcomer.coef_, rtol=0, atol=1e-10)

    # The last batch is long enough that older samples weigh less than 1e-12.
    weighted = g.T * FORGETTING ** np.arange(len(y))[::-1]
    recomputed = weighted @ (g @ model.coef_ - y)
    np.testing.assert_allclose(model.export_state()["gradient"], recomputed, rtol=0, atol=1e-10)
