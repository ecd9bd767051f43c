"""Shards against a center, summed in one process."""

import numpy as np
import pytest

from online_lasso import OnlineLasso, Settings
from online_lasso.shards.auto import MEAN_EVERY
from online_lasso.shards.modes import new_shard
from sparse_fusion.options.files import FileOptions
from tests.data import shared, sparse_samples
from tests.shards import apply_instance, instances


def shards_for(G, **options):
    return [new_shard(G.shape[2], Settings(**options), G.dtype) for _ in range(G.shape[1])]


def follow(shards, G, y):
    """Apply all instances, and yield the first shard after each."""
    for rows in instances(G, y):
        apply_instance(shards, rows)
        assert len({(shard.coef.tobytes(), repr(shard.tally)) for shard in shards}) == 1
        yield shards[0]


def final(G, y, **options):
    return [*follow(shards_for(G, **options), G, y)][-1]


def square_error(coef, x):
    return np.sum(np.abs(coef - x) ** 2)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        (float, {}),
        (float, {"forgetting": 0.9}),
        (float, {"nonnegative": True}),
        (float, {"exact_step": True, "mu_decay": 0.5}),
        (complex, {"forgetting": 0.98}),
    ],
)
def test_paper_mode_follows_the_center(dtype, options):
    G, y, _ = sparse_samples(1, (300, 3, 20), dtype, options.get("nonnegative", False))
    coef = [shard.coef.copy() for shard in follow(shards_for(G, mode="paper", **options), G, y)]
    center = OnlineLasso.paper(20, dtype=dtype, **options).trace(G, y)
    np.testing.assert_allclose(coef, center.coef, 0, 1e-8)


def test_paper_mode_resets_when_the_center_does():
    G, y, _ = sparse_samples(2, (300, 2, 20))
    y *= np.where(np.arange(300) // 30 % 2, -1.0, 1.0)[:, None]
    G[25::25] *= 30
    options = {"forgetting": 0.7, "mu_scale": 0.5}
    center = OnlineLasso.paper(20, **options).trace(G, y).coef
    assert np.sum(center[:-1].any(axis=1) & ~center[1:].any(axis=1)) >= 3
    coef = [shard.coef.copy() for shard in follow(shards_for(G, mode="paper", **options), G, y)]
    np.testing.assert_allclose(coef, center, 0, 1e-8)


def test_paper_mode_shows_the_centers_noise_and_error_of_a_moment_ago():
    G, y, _ = sparse_samples(3, (200, 3, 20))
    center = OnlineLasso.paper(20).trace(G, y)
    for t, shard in enumerate(follow(shards_for(G, mode="paper"), G, y), 1):
        if t > 30:
            assert np.abs(center.noise[t - 3 : t] - shard.tally.noise).min() < 1e-9
            assert np.abs(center.error[t - 3 : t] - shard.tally.error).min() < 1e-9


@pytest.mark.parametrize(
    ("dtype", "options"), [(float, {}), (float, {"nonnegative": True}), (complex, {})]
)
def test_auto_mode_comes_near_least_squares_on_the_true_support(dtype, options):
    errors, false = [], 0
    for seed in range(4):
        G, y, x = sparse_samples(seed, (300, 3, 50), dtype, bool(options))
        shard, oracle = final(G, y, **options), np.zeros_like(x)
        oracle[x != 0] = np.linalg.lstsq(G.reshape(-1, 50)[:, x != 0], y.ravel())[0]
        errors.append([square_error(shard.coef, x), square_error(oracle, x)])
        false += np.count_nonzero(shard.coef[x == 0])
        assert shard.tally.noise == pytest.approx(0.2**0.5, rel=0.1)
        assert not options or shard.coef.min() >= 0
    own, best = np.sum(errors, axis=0)
    assert own < 2.5 * best
    assert false <= 2


def test_auto_mode_does_not_depend_on_units_or_offsets():
    G, y, _ = sparse_samples(5, (400, 2, 20))
    units = np.logspace(-6, 6, 20)
    plain, moved = final(G, y), final((G + 1000) * units, 1e4 * y + 7e6)
    np.testing.assert_allclose(moved.coef * units / 1e4, plain.coef, 0, 2e-3)
    assert moved.intercept + 1000 * units @ moved.coef - 7e6 == pytest.approx(
        1e4 * plain.intercept, abs=10
    )


def test_auto_mode_gives_a_constant_column_no_coefficient():
    G, y, _ = sparse_samples(6, (200, 3, 10))
    G[..., 0], G[..., 1] = 0.1, 0
    shard = final(G, G[..., 2] + 5 + 0.01 * y)
    assert not shard.coef[:2].any()
    assert (shard.coef[2], shard.intercept) == pytest.approx((1, 5), abs=0.05)


def test_auto_mode_tracks_a_change_with_forgetting():
    (G, before, _), (_, _, x) = (sparse_samples(seed, (400, 3, 20)) for seed in (7, 8))
    y = np.concatenate([before[:200], G[200:] @ x - 3])
    shard = final(G, y, forgetting=0.95)
    assert square_error(shard.coef, x) < 1e-3
    assert shard.intercept == pytest.approx(-3, abs=0.05)


def test_auto_mode_can_go_without_an_intercept():
    G, y, x = sparse_samples(9, (300, 2, 10))
    shard = final(G + 1, y + x.sum(), intercept=False)
    assert shard.intercept == 0
    assert square_error(shard.coef, x) < 0.01


@pytest.mark.parametrize("mode", ["paper", "auto"])
@pytest.mark.parametrize("scale", [0, 1e-160, 1e99])
def test_every_figure_stays_finite_at_the_ends_of_the_range(mode, scale):
    G, y, _ = sparse_samples(10, (60, 2, 10))
    G[20:40] *= scale
    y[30:50] *= scale
    with np.errstate(all="ignore"):
        for shard in follow(shards_for(G, mode=mode, forgetting=0.5), G, y):
            tally = shard.tally
            figures = [*shard.coef, shard.intercept, tally.noise, tally.error, tally.gap]
            assert np.isfinite(figures).all()


@pytest.mark.parametrize("mode", ["paper", "auto"])
def test_a_restored_shard_goes_on_to_the_same_bits(mode):
    G, y, _ = sparse_samples(11, (90, 2, 10))
    first, second = (shards_for(G, mode=mode, forgetting=0.97) for _ in range(2))
    [*follow(first, G[:45], y[:45])]
    for old, new in zip(first, second, strict=True):
        new.restore(old.export_state())
    for rows in instances(G[45:], y[45:]):
        sent = [np.concatenate(apply_instance(shards, rows)) for shards in (first, second)]
        assert np.array_equal(*sent)
        assert (first[0].tally, first[0].intercept) == (second[0].tally, second[0].intercept)


def test_auto_mode_never_sends_a_mean_that_one_sample_has_changed():
    G, y, _ = sparse_samples(12, (4 * MEAN_EVERY, 2, 5))
    shards, means = shards_for(G), set()
    for t, (own, other) in enumerate(instances(G, y)):
        sent = apply_instance(shards, [own if t <= 2 * MEAN_EVERY else own[:0], other])
        assert not np.isin(np.abs(own), np.abs(np.concatenate(sent))).any()
        if len(sent[0]) == shards[0].most_values:
            means.add(tuple(sent[0][-7:]))
    assert sorted(weight for weight, *_ in means) == [MEAN_EVERY, 2 * MEAN_EVERY]


def test_the_weighted_penalty_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="whole matrix"):
        new_shard(5, Settings(mode="paper", weighted=True))


@pytest.mark.slow
def test_auto_mode_matches_the_center_on_the_beijing_stations():
    options = FileOptions(target="PM2.5", columns="PM10,SO2,NO2,CO,O3,TEMP,PRES,DEWP,RAIN,WSPM")
    stations = [
        np.concatenate([np.column_stack(batch) for batch in options.open(str(path)).batches()])
        for path in sorted(shared("beijing").glob("*.csv"))
    ]
    shards, center = [new_shard(10, Settings()) for _ in stations], OnlineLasso(10)
    for t in range(max(map(len, stations))):
        rows = [station[t : t + 1] for station in stations]
        apply_instance(shards, rows)
        joined = np.concatenate(rows)
        center.update(joined[:, :-1], joined[:, -1])
    table = np.concatenate(stations)
    G, y = table[:, :-1], table[:, -1]
    own, centers = (
        1 - np.mean((y - predicted) ** 2) / y.var()
        for predicted in (G @ shards[0].coef + shards[0].intercept, center.predict(G))
    )
    assert centers > 0.84
    assert own == pytest.approx(centers, abs=0.005)


def test_peers_refuse_automatic_forgetting():
    with pytest.raises(ValueError, match="no peer has"):
        new_shard(12, Settings(forgetting="auto"))


@pytest.mark.parametrize("row", [2, 300])
@pytest.mark.parametrize("place", ["y", "g"])
def test_a_peer_sets_its_own_wild_sample_aside_also_across_restarts(row, place):
    G, y, x = sparse_samples(0, (400, 3, 20))
    clean = square_error(final(G, y).coef, x)
    (y if place == "y" else G[..., np.abs(x).argmax()])[row, 1] = -9999
    steady, restarted = shards_for(G), shards_for(G)
    for t, rows in enumerate(instances(G, y)):
        if t % 50 == 5:
            states, restarted = [shard.export_state() for shard in restarted], shards_for(G)
            for shard, state in zip(restarted, states, strict=True):
                shard.restore(state)
        apply_instance(steady, rows)
        apply_instance(restarted, rows)
    np.testing.assert_equal(restarted[1].export_state(), steady[1].export_state())
    assert [sum(shard.guard_report().set_aside.values()) for shard in steady] == [0, 1, 0]
    assert square_error(steady[0].coef, x) < 1.5 * clean
    assert square_error(final(G, y, guard=False).coef, x) > 10 * clean
