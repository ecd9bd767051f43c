"""Auto mode's behaviour on made-up data."""

import numpy as np
import pytest

from benchmarks.accuracy import recovery
from benchmarks.tasks import drifting_signal, sparse_signal
from online_lasso import OnlineLasso, Settings
from online_lasso.memory import needed_bytes


def fitted(G, y, **options):
    model = OnlineLasso(G.shape[-1], dtype=G.dtype, **options)
    model.update_many(G, y)
    return model


@pytest.mark.parametrize(("correlation", "most", "share"), [(0.0, 1.25, 0.9), (0.9, 1.5, 0.85)])
@pytest.mark.slow
def test_it_is_as_accurate_as_an_oracle_and_never_behind_paper_mode(correlation, most, share):
    early, middle, late = recovery(range(30), correlation=correlation)
    assert late.auto <= most
    assert late.exact >= share
    assert early.auto <= early.paper
    assert middle.auto <= middle.paper


@pytest.mark.parametrize(
    "variant",
    [{"dtype": complex}, {"nonnegative": True}, {"sensors": 10}, {"nonzeros": 40}, {"k": 300}],
    ids=str,
)
def test_every_variant_finds_the_support(variant):
    late = recovery(range(10), **variant)[-1]
    assert late.auto <= 1.25
    assert late.exact >= 0.8


def test_a_dense_signal_gets_least_squares():
    G, y, _ = sparse_signal(0, 400, k=60, nonzeros=60)
    model = fitted(G, y + 2)
    expected = np.linalg.lstsq(np.column_stack([G, np.ones(400)]), y + 2)[0]
    np.testing.assert_allclose([*model.coef_, model.intercept_], expected, atol=1e-9)


def test_the_lasso_fits_what_a_full_block_has_no_room_for(monkeypatch):
    monkeypatch.setattr("online_lasso.auto.state.capacities", lambda k: (5, 0))
    G, y, x = sparse_signal(0, 1500, k=300, nonzeros=20)
    np.testing.assert_allclose(fitted(G, y).coef_, x, atol=0.1)


def test_pure_noise_gets_no_coefficient():
    G, y, _ = sparse_signal(0, 2000, nonzeros=0)
    assert not fitted(G, y).coef_.any()


def test_noiseless_samples_give_the_signal_to_rounding():
    G, _, x = sparse_signal(0, 300)
    model = fitted(G, G @ x)
    np.testing.assert_allclose(model.coef_, x, rtol=1e-9, atol=0)
    assert model.noise_ < 1e-5


@pytest.mark.parametrize("forgetting", [1.0, 0.98])
@pytest.mark.parametrize("dtype", [float, complex])
def test_units_and_offsets_change_nothing_but_rounding(forgetting, dtype):
    G, y, _ = sparse_signal(3, 600, k=40, nonzeros=5, correlation=0.5, dtype=dtype)
    random = np.random.default_rng(0)
    units, offsets, unit = 10 ** random.uniform(-8, 8, 40), random.normal(0, 100, 40), 3.7e5
    plain = OnlineLasso(40, forgetting, dtype=dtype).trace(G, y)
    other = OnlineLasso(40, forgetting, dtype=dtype).trace((G + offsets) * units, (y - 40) * unit)
    np.testing.assert_array_equal(other.coef != 0, plain.coef != 0)
    np.testing.assert_allclose(other.coef * units / unit, plain.coef, atol=1e-7)
    np.testing.assert_allclose(other.noise / unit, plain.noise, atol=1e-6)
    np.testing.assert_allclose(other.gap, plain.gap, atol=1e-7)


def test_the_intercept_can_be_turned_off():
    G, y, x = sparse_signal(0, 1000, k=20, nonzeros=3)
    model = fitted(np.column_stack([G, np.ones(1000)]), y + 5, intercept=False)
    assert model.intercept_ == 0
    np.testing.assert_allclose(model.coef_, [*x, 5], atol=0.06)


def test_nonnegative_never_shows_a_negative_coefficient():
    G, y, x = sparse_signal(0, 3000, k=30, correlation=0.5)
    trace = OnlineLasso(30, nonnegative=True).trace(G, y)
    assert trace.coef.min() == 0
    assert trace.coef[-1, x.argmax()] > 0.5 * x.max()


def test_forgetting_follows_a_change_of_support():
    (G, y, _), (H, z, x) = sparse_signal(0, 1000), sparse_signal(1, 4000)
    coef = fitted(G, y, forgetting=0.99).trace(H, z).coef
    np.testing.assert_allclose(coef[600], x, atol=0.15)
    assert ((coef[2000:] != 0) == (x != 0)).all(axis=1).mean() > 0.5


def test_it_tracks_a_drifting_signal_better_than_paper_mode():
    G, y, x = drifting_signal(0, 2000)
    auto, paper = (
        np.linalg.norm(make(100, forgetting=0.9).trace(G, y).coef - x)
        for make in (OnlineLasso, OnlineLasso.paper)
    )
    assert auto < paper


@pytest.mark.parametrize("forgetting", [1.0, 0.97])
def test_the_noise_level_is_unbiased(forgetting):
    G, y, _ = sparse_signal(0, 5000, k=20, nonzeros=5)
    trace = OnlineLasso(20, forgetting).trace(G, y)
    assert trace.noise[500:].mean() == pytest.approx(0.2**0.5, rel=0.05)


def test_the_gap_is_open_while_it_learns_and_closes():
    G, y, _ = sparse_signal(0, 1000)
    gap = OnlineLasso(100).trace(G, y).gap
    assert np.median(gap[10:50]) > 1e-3
    assert np.median(gap[500:]) == 0


@pytest.mark.parametrize("k", [60, 300])
def test_uneven_instances_give_the_same_bits_however_they_are_split_or_stored(k):
    sizes = np.random.default_rng(0).integers(1, 6, 300)
    G, y, _ = sparse_signal(0, sizes.sum(), k, correlation=0.5)
    whole, model = OnlineLasso(k, 0.995), OnlineLasso(k, 0.995)
    whole.trace(G, y, sizes)
    for t, rows in enumerate(np.split(np.arange(len(y)), sizes.cumsum()[:-1])):
        model.update(G[rows], y[rows])
        if t % 7 == 0:
            model = OnlineLasso.from_state(model.export_state())
    np.testing.assert_equal(model.export_state(), whole.export_state())


@pytest.mark.parametrize(
    ("row", "target"), [([np.nan, 0], 1), ([0, 1], np.inf), ([1j, 0], 1), ([0, 1], 1j), ([0], 1)]
)
def test_a_bad_sample_in_the_middle_of_a_batch_changes_nothing(row, target):
    G, y, _ = sparse_signal(0, 50, k=2, nonzeros=1)
    model = fitted(G, y)
    before = model.export_state()
    with pytest.raises(ValueError, match=r"sample 50|complex|rows of one length"):
        model.update_many([*G, row, *G], [*y, target, *y])
    np.testing.assert_equal(model.export_state(), before)


@pytest.mark.parametrize(
    "name", ["totals.chosen", "sparse.size", "sparse.pivots", "dense.size", "dense.pivots"]
)
@pytest.mark.parametrize("value", [-1, 6])
def test_a_state_with_a_damaged_index_is_refused(name, value):
    state = OnlineLasso(5).export_state()
    state[name][0] = value
    with pytest.raises(ValueError, match=f"'{name}' is out of range"):
        OnlineLasso.from_state(state)


@pytest.mark.parametrize("k", [100, 3000])
def test_the_memory_check_asks_for_what_the_model_holds(k):
    model, count = OnlineLasso(k), 600
    # A large model's window is counted here, and not filled, which would take long.
    model.update_many(*sparse_signal(0, 2 * count if k == 100 else 0, k)[:2])
    held = sum(array.nbytes for array in model.export_state(copy=False).values())
    held += 8 * k * (count if model.t == 0 else 0)
    assert held < needed_bytes(k, Settings(), False) < held + 8000 * k


def test_the_support_does_not_flood_as_the_samples_come_to_outnumber_the_columns():
    for seed in range(20):
        G, y, _ = sparse_signal(seed, 200)
        trace = OnlineLasso(100).trace(G.reshape(50, 4, 100), y.reshape(50, 4))
        assert np.count_nonzero(trace.coef[-1]) <= 15
