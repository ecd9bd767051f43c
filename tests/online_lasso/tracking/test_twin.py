"""The kernels take the same steps as their plain twin."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import moving
from online_lasso import OnlineLasso
from online_lasso.tracking.bank.filters import CHALLENGER, SPARSE
from online_lasso.tracking.contest import STILL
from online_lasso.tracking.follower import KEPT
from tests.online_lasso.tracking import twin

K, SAMPLES, WARM_UP = 4, 1500, 100
COMPARED = {
    "moments": "mean variances idle centre count quiet",
    "levels": "samples recent usual doubt trust burst",
    "evidence": "scale latest against_still against_sparse moving blended",
    "contest": "clock estimates shares carries frames blends products lags intervals residuals",
}
OF_A_FILTER = "x P rates drifts scores powers even proportionate noise variance"


def stream(dtype, sensors):
    """x rests, meets a burst, and moves. Later g falls silent, and the noise turns slow."""
    random, t = np.random.default_rng(0), np.arange(SAMPLES)
    G, noise = random.standard_normal((2, SAMPLES, K))
    if dtype is complex:
        G = G + 1j * random.standard_normal(G.shape)
    G[700:730] *= 1e-4
    y = (2 + np.sin(t / 30) * (t > 400)) * G[:, 0] - G[:, 1]
    y += noise[:, 0] * np.where((t > 250) & (t < 290), 3, 0.2)
    slow = moving.wander(random, SAMPLES, 0.98, np.zeros(sensors))[t, t % sensors]
    return G, y + slow * (t > 800), t % sensors


def told_by(engine, before):
    """What the guard and the still model made of the latest sample."""
    tracker, totals = engine.tracker, engine.model.guard.totals[0]
    sample = tracker.kept[(tracker.plan["kept"][0] - 1) % KEPT]
    return sample["y"], SimpleNamespace(
        slot=sample["slot"],
        weight=sample["weight"],
        sensors=totals["sensors"],
        y_variance=totals["y_variance"],
        informative=tracker.contest.intervals["count"][0] > before.contest.intervals["count"][0],
        blends=tracker.contest.blends,
        still=tracker.contest.estimates[0, STILL],
        correlation=tracker.plan["correlation"][0],
    )


def is_rearranged(before, after):
    """Whether a trial ended, the sparse filter's columns changed, or a surprise was explained."""
    ended = CHALLENGER in before.filters and CHALLENGER not in after.filters
    columns = (state.filters[SPARSE].columns for state in (before, after))
    return ended or not np.array_equal(*columns) or before.surprised > after.surprised


def assert_equal(ours, theirs, names, where):
    for name in names.split():
        a, b = (np.array(np.asarray(getattr(one, name)).tolist()) * 1.0 for one in (ours, theirs))
        assert np.abs(a - b).max() <= 1e-8 * np.abs(b).max() + 1e-200, (where, name)


@pytest.mark.parametrize(
    ("dtype", "sensors", "intercept"),
    [(float, 1, True), (complex, 3, True), (float, 1, False)],
    ids=["table", "complex fleet", "no intercept"],
)
def test_each_step_equals_the_twins(dtype, sensors, intercept):
    G, y, labels = stream(dtype, sensors)
    options = {"intercept": intercept, "guard": False}
    model, met = OnlineLasso(K, "auto", dtype=dtype, **options), Counter()
    weights = np.random.default_rng(1).uniform(0.5, 2, SAMPLES)
    model.update_many(G[:WARM_UP], y[:WARM_UP], sensors=labels[:WARM_UP])
    theirs = twin.snapshot(model._engine.inner.tracker)
    for t in range(WARM_UP, SAMPLES):
        model.update(G[t], y[t], labels[t], weight=weights[t])
        ours, theirs = theirs, twin.snapshot(model._engine.inner.tracker)
        if is_rearranged(ours, theirs):
            continue
        twin.step(ours, G[t], *told_by(model._engine.inner, ours))
        for part, names in COMPARED.items():
            assert_equal(getattr(ours, part), getattr(theirs, part), names, (t, part))
        for j in ours.filters.keys() & theirs.filters.keys():
            assert_equal(ours.filters[j], theirs.filters[j], OF_A_FILTER, (t, j))
        if not theirs.evidence.challenged:
            assert_equal(ours, theirs, "estimate", t)
        met.update(
            steps=1,
            still=int(not ours.evidence.moving),
            burst=int(ours.levels.burst),
            silence=int(ours.moments.quiet > 0),
            longest_horizon=int(ours.contest.intervals["count"][-1] > 0),
        )
        if intercept:
            met.update(blend=int(np.count_nonzero(ours.contest.shares[0]) > 1))
            met.update(carry=int(ours.contest.carries.any()))
            met.update(sparse=int(ours.contest.shares[0, SPARSE] == 1))
    assert met["steps"] > 0.95 * (SAMPLES - WARM_UP)
    assert min(met.values()) > 10, met
