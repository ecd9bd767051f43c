"""What `forgetting="auto"` promises on any stream."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import tasks
from benchmarks.tracking import follow, relative_errors
from online_lasso import RLS, OnlineLasso, RecursiveLasso, SequentialLasso, Settings
from online_lasso.tracking.bank.filters import widest
from online_lasso.tracking.outputs import spread_of
from tests.online_lasso.tracking.twin import covariance

K = 12


def eventful(dtype=float, k=K):
    """x stands still, jumps, meets a burst of noise, and drifts. One early y is wild."""
    G, y, _ = tasks.sparse_signal(0, 2400, k, 3, dtype=dtype)
    H, z, _ = tasks.sparse_signal(1, 2400, k, 3, dtype=dtype)
    G[450:], y[450:] = H[450:], z[450:]
    y[3] = -9999
    y[900:1000] += 10 * np.random.default_rng(2).standard_normal(100)
    y[1200:] += G[1200:, 0] * 2 * np.sin(np.arange(1200) / 40)
    return G, y


def assert_same_state(model, other):
    ours, theirs = model.export_state(), other.export_state()
    assert ours.keys() == theirs.keys()
    assert [name for name in ours if ours[name].tobytes() != theirs[name].tobytes()] == []


@pytest.mark.parametrize(("dtype", "k", "size"), [(float, K, 1), (float, 50, 3), (complex, K, 2)])
def test_the_bits_depend_on_neither_calls_nor_traces_nor_restarts(dtype, k, size):
    G, y = eventful(dtype, k)
    G, y = G.reshape(-1, size, k), y.reshape(-1, size)
    whole, traced, pieces = (OnlineLasso(k, "auto", dtype=dtype) for _ in range(3))
    whole.update_many(G, y)
    trace, details = traced.detailed_trace(G, y)
    for t in range(len(y)):
        pieces.update(G[t], y[t])
        if t % 23 == 0:
            pieces = pickle.loads(pickle.dumps(pieces))
        assert np.array_equal(pieces.coef_, trace.coef[t])
        shown = pieces.intercept_, pieces.noise_, pieces.error_, pieces.gap_
        assert shown == tuple(column[t] for column in trace[1:5])
        for now, then in zip(pieces.details()[:-1], details, strict=False):
            assert np.array_equal(now[0], then[t])
    assert whole.jumps_ >= 1
    assert_same_state(whole, traced)
    assert_same_state(whole, pieces)


def test_residuals_are_those_of_the_estimate_that_was_shown():
    G, y = eventful()
    trace = follow(G, y)
    predicted = (G[1:] * trace.coef[:-1]).sum(axis=1) + trace.intercept[:-1]
    np.testing.assert_allclose(trace.residuals[1:], y[1:] - predicted, atol=1e-8)


@pytest.mark.parametrize("unit", [2.0**-200, 2.0**200])
def test_units_do_not_matter(unit):
    G, y = eventful()
    scales = 2.0 ** np.linspace(-60, 60, K).round()
    plain, scaled = follow(G, y), follow(G * scales, y * unit)
    np.testing.assert_allclose(scaled.coef[50:] * scales / unit, plain.coef[50:], atol=1e-6)


def test_offsets_do_not_matter():
    G, y = eventful()
    plain, moved = follow(G, y), follow(G + 1e5, y - 1e7)
    np.testing.assert_allclose(moved.coef[50:], plain.coef[50:], atol=1e-3)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(("faint", "noise"), [(0, 0), (0, 0.45), (1e-5, 0.45)])
@pytest.mark.parametrize("keep", [1.0, 0.999])
def test_silence_winds_nothing_up(keep, faint, noise, intercept):
    G, y, x = tasks.drifting_signal(0, 3300, K, 4, memory=keep)
    model = OnlineLasso(K, "auto", intercept=intercept)
    model.update_many(G[:3000], y[:3000])
    unbroken, before = pickle.loads(pickle.dumps(model)), model.coef_
    random = np.random.default_rng(0)
    model.update_many(faint * random.standard_normal((30_000, K)), random.normal(0, noise, 30_000))
    np.testing.assert_allclose(model.coef_, before, atol=0.1)
    assert model.stderr_.max() < 0.5
    after, usual = (
        relative_errors(m.trace(G[3000:], y[3000:]).coef, x[3000:]).mean()
        for m in (model, unbroken)
    )
    assert after < 1.5 * usual + 1e-3


def test_one_silent_column_keeps_its_coefficient_while_the_others_move():
    G, y, x = tasks.drifting_signal(0, 60_000, K, 3, memory=0.999)
    column = np.flatnonzero(x[0] == 0)[0]
    G[2000:-200, column] = 0
    coef = follow(G, y + 2 * G[:, column]).coef
    np.testing.assert_allclose(coef[1500:, column], 2, atol=0.4)


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("seed", [*range(6), 19, 87, 119])
def test_hostile_stretches_leave_it_finite(seed, guard):
    random, model = np.random.default_rng(seed), OnlineLasso(K, "auto", guard=guard)
    for _ in range(12):
        G, y = random.standard_normal((150, K)), random.standard_normal(150)
        G[:, 1], G[:, 2] = G[:, 0], 7
        G *= random.choice([0, 1e-300, 1e-99, 1, 1, 1e6, 1e98], K if seed % 2 else 1)
        y = random.choice([0, 1e-300, 1, 1e98]) * y + random.choice([0, 1]) * G[:, 0]
        trace, details = model.detailed_trace(G, y)
        assert all(np.isfinite(column).all() for column in (*trace, *details[1:]))
        assert (details.stderr >= 0).all()
        with np.errstate(over="ignore"):
            assert model.predict(G[-1], return_std=True)[1] >= 0


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("row", [3, 1500])
@pytest.mark.parametrize("where", ["g", "y"])
def test_a_wild_value_is_outlived(where, row, guard):
    G, y, x = tasks.drifting_signal(0, 6000, K, 4, memory=0.999)
    usual = relative_errors(follow(G, y, guard=guard).coef, x)[4000:].mean()
    (G[:, np.flatnonzero(x[0])[0]] if where == "g" else y)[row] = -9999
    assert relative_errors(follow(G, y, guard=guard).coef, x)[4000:].mean() < 1.3 * usual


def test_a_noiseless_x_is_found_exactly_before_and_after_a_jump():
    G = np.random.default_rng(0).standard_normal((1200, K))
    coef = follow(G, np.r_[2 * G[:600, 1], -G[600:, 4]]).coef
    np.testing.assert_allclose(coef[[599, -1]], [2 * np.eye(K)[1], -np.eye(K)[4]], atol=1e-9)


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_spread_is_that_of_the_filters_covariance(dtype):
    model = OnlineLasso(K, "auto", dtype=dtype)
    G, y = eventful(dtype)
    model.update_many(G + 3, y)
    filters = model._engine.inner.tracker.filters
    j = widest(filters)
    slots = range(filters.status["size"][j])
    P = covariance(filters, j)
    P += np.diag(filters.drifts[j, slots])
    v = (np.c_[np.ones(20), G[:20]] - filters.centre)[:, filters.columns[j, slots]]
    expected = 1 + np.sum(v @ P * v.conj(), axis=1).real
    np.testing.assert_allclose(spread_of(filters, j).of(G[:20]) ** 2, expected)
    # The size of the stated variance comes from measured errors, and only its shape from P.
    ratios = model.predict(G[:20], return_std=True)[1] ** 2 / expected
    np.testing.assert_allclose(ratios, ratios[0])


@pytest.mark.parametrize("factor", [1.0, 0.99])
def test_a_model_goes_from_a_factor_to_auto_and_back_with_what_it_has_learnt(factor):
    G, y, x = tasks.drifting_signal(0, 4000, K, 4, memory=0.999)
    settings = Settings(forgetting=factor)
    fixed = OnlineLasso.from_settings(K, settings)
    fixed.update_many(G[:1000], y[:1000])
    auto = fixed.with_settings(replace(settings, forgetting="auto"))
    assert (auto.t, auto.coef_.tolist()) == (1000, fixed.coef_.tolist())
    switched = relative_errors(auto.trace(G[1000:], y[1000:]).coef, x[1000:])[500:].mean()
    assert switched < 1.2 * relative_errors(follow(G, y).coef, x)[1500:].mean()
    unguarded = auto.with_settings(Settings(forgetting="auto", guard=False))
    assert unguarded.coef_.tolist() == auto.coef_.tolist()
    back = auto.with_settings(settings)
    assert back.t == 4000
    assert back.export_state().keys() == fixed.export_state().keys()


@pytest.mark.parametrize(
    "name", ["filters.status.size", "filters.columns", "plan.kept", "contest.clock"]
)
def test_a_state_that_points_outside_its_arrays_is_refused(name):
    state = OnlineLasso(K, "auto").export_state()
    state[f"tracker.{name}"][...] = -1
    with pytest.raises(ValueError, match=name):
        OnlineLasso.from_state(state)


@pytest.mark.parametrize("method", [OnlineLasso.paper, RLS, RecursiveLasso, SequentialLasso])
def test_other_methods_refuse_it(method):
    with pytest.raises(ValueError, match="needs auto mode"):
        method(K, forgetting="auto")


def test_another_word_is_refused():
    with pytest.raises(ValueError, match="a number or 'auto', not 'adaptive'"):
        OnlineLasso(K, "adaptive")
