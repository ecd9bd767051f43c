"""What every estimator promises."""

import gc
import io
import pickle
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from online_lasso import RLS, OnlineLasso, RecursiveLasso, SequentialLasso
from tests.data import sparse_samples

K = 12
weighted = partial(OnlineLasso.paper, mu_scale=1, mu_decay=0.4, weighted=True)


def tracker(k, forgetting=1.0, **options):
    """It takes "auto" in place of any factor but 0, which is refused."""
    return OnlineLasso(k, forgetting and "auto", **options)


STORABLE = {
    "auto": OnlineLasso,
    "tracker": tracker,
    "paper": OnlineLasso.paper,
    "weighted": weighted,
    "exact-step": partial(OnlineLasso.paper, exact_step=True),
}
ESTIMATORS = STORABLE | {"sequential": SequentialLasso, "recursive": RecursiveLasso, "rls": RLS}
OPTIONS = {"real": {"dtype": float}, "complex-forgetting": {"dtype": complex, "forgetting": 0.99}}

storable = pytest.mark.parametrize("estimator", STORABLE.values(), ids=STORABLE)


@pytest.fixture(params=ESTIMATORS.values(), ids=ESTIMATORS)
def estimator(request):
    return request.param


@pytest.fixture(params=OPTIONS.values(), ids=OPTIONS)
def options(request):
    return request.param


@pytest.fixture
def make(estimator, options):
    return partial(estimator, K, **options)


@pytest.fixture
def samples(options):
    return sparse_samples(0, (300, K), options["dtype"])[:2]


def fitted(model, G, y):
    model.update_many(G, y)
    return model


def outward(model):
    return model.t, model.coef_.tolist(), model.intercept_, model.noise_, model.error_, model.gap_


def test_it_starts_from_zero(make):
    assert outward(make()) == (0, [0] * K, 0, 0, 0, 0)


def test_it_finds_the_signal_and_the_noise(make, options):
    G, y, x = sparse_samples(0, (1000, K), options["dtype"])
    model = fitted(make(), G, y)
    assert (model.t, model.coef_.dtype) == (1000, options["dtype"])
    np.testing.assert_allclose(model.coef_, x, atol=0.15)
    assert (model.noise_, model.error_) == pytest.approx([0.2**0.5] * 2, rel=0.2)


@pytest.mark.parametrize("instance", [(), (3,)], ids=["one sample", "three samples"])
def test_many_equals_one_by_one_and_a_trace_shows_each(make, samples, instance):
    G, y = samples[0].reshape(-1, *instance, K), samples[1].reshape(-1, *instance)
    single, traced = make(), make()
    trace = traced.trace(G, y)
    residuals = trace.residuals.reshape(y.shape)
    for i in range(len(y)):
        np.testing.assert_allclose(residuals[i], y[i] - single.predict(G[i]), atol=1e-9)
        single.update(G[i], y[i])
        shown = (i + 1, trace.coef[i].tolist(), *(column[i] for column in trace[1:-1]))
        assert outward(single) == shown
    assert outward(fitted(make(), G, y)) == outward(traced) == outward(single)


def test_predicting_and_an_empty_batch_change_nothing(make, samples):
    G, y = samples
    model = fitted(make(), G[:50], y[:50])
    np.testing.assert_allclose(model.predict(G), G @ model.coef_ + model.intercept_)
    model.update_many(G[:0], y[:0])
    assert outward(fitted(model, G[50:], y[50:])) == outward(fitted(make(), G, y))


def test_it_shares_no_array_with_its_caller(make, samples):
    (G, y), model = samples, make()
    for rows, targets in zip(np.split(G.copy(), 60), np.split(y.copy(), 60), strict=True):
        before = rows.copy(), targets.copy()
        model.update_many(rows, targets)
        np.testing.assert_equal((rows, targets), before)
        rows[:] = targets[:] = model.coef_[:] = np.nan
    assert outward(model) == outward(fitted(make(), G, y))


def test_lists_and_strided_or_read_only_arrays_give_the_same_bits(make, samples):
    G, y = samples
    expected = outward(fitted(make(), G, y))
    assert outward(fitted(make(), G.tolist(), y.tolist())) == expected
    assert outward(fitted(make(), np.asfortranarray(G), y.repeat(2)[::2])) == expected
    G.flags.writeable = y.flags.writeable = False
    assert outward(fitted(make(), G, y)) == expected


def test_bad_input_is_refused_and_changes_nothing(make, samples):
    G, y = samples
    model = fitted(make(), G[:50], y[:50])
    for rows, targets, reason in [
        (G, np.r_[y[:-1], np.nan], "y of sample 299"),
        (np.vstack([G[:-1], np.full(K, np.inf)]), y, r"g\[0\] of sample 299"),
        (G[:, 1:], y, "K = 12"),
        (G, y[1:], "one y a row"),
        (G.astype(str), y, "must hold numbers"),
    ]:
        with pytest.raises(ValueError, match=reason):
            model.update_many(rows, targets)
    assert outward(fitted(model, G[50:], y[50:])) == outward(fitted(make(), G, y))


def test_a_real_model_refuses_complex_samples(estimator):
    with pytest.raises(ValueError, match="dtype=complex"):
        estimator(2).update([1j, 0], 1)


@pytest.mark.parametrize("bad", [{"k": 0}, {"k": 2.5}, {"forgetting": 0}, {"dtype": int}], ids=str)
def test_an_option_out_of_range_is_refused_by_name(estimator, bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        estimator(**{"k": K} | bad)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "rls"])
def test_nonnegative_and_complex_are_refused_together(name):
    with pytest.raises(ValueError, match="complex numbers have no order"):
        ESTIMATORS[name](K, nonnegative=True, dtype=complex)


def test_silence_and_dead_or_repeated_columns_leave_it_finite(make, samples):
    G, y = samples
    G[:20] = y[:20] = G[:, 0] = 0
    G[:, 1] = G[:, 2]
    trace = make().trace(G, y)
    assert all(np.isfinite(values).all() for values in trace)
    assert not trace.coef[:, 0].any()


def test_its_memory_does_not_grow(make, samples):
    model, held = fitted(make(), *samples), []
    tracemalloc.start()
    try:
        # Scratch is as long as the span between the watchdog's checks, which grows at first.
        for _ in range(3):
            fitted(model, *(np.concatenate([values] * 3) for values in samples))
            gc.collect(0)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[2] - held[1] < 8 * 900


@storable
@pytest.mark.parametrize("cut", [0, 5, 16, 255])
def test_a_stored_state_continues_bit_for_bit(make, samples, cut):
    G, y = samples
    model, file = fitted(make(), G[:cut], y[:cut]), io.BytesIO()
    np.savez(file, **model.export_state())
    file.seek(0)
    with np.load(file, allow_pickle=False) as stored:
        copies = OnlineLasso.from_state(stored), pickle.loads(pickle.dumps(model))
    expected = model.trace(G[cut:], y[cut:])
    for copy in copies:
        np.testing.assert_equal(tuple(copy.trace(G[cut:], y[cut:])), tuple(expected))
        np.testing.assert_equal(copy.export_state(), model.export_state())


@storable
def test_a_state_that_lacks_an_array_is_refused(make):
    state = make().export_state()
    for missing in state:
        with pytest.raises(ValueError, match="state"):
            OnlineLasso.from_state({name: state[name] for name in state if name != missing})


@storable
def test_other_forgetting_in_place_equals_it_in_a_copy_and_takes_effect(make, samples):
    G, y = samples
    model, unchanged = (fitted(make(), G[:150], y[:150]) for _ in range(2))
    settings = replace(model._settings, forgetting=0.9)
    copy = model.with_settings(settings)
    assert model.with_settings(settings, copy=False) is model
    assert outward(model) == outward(copy)
    assert model.coef_ == pytest.approx(unchanged.coef_, abs=0.05)
    ends = [outward(fitted(each, G[150:], y[150:])) for each in (model, copy, unchanged)]
    assert ends[0] == ends[1] != ends[2]
