"""`predict` further ahead, and for a given sensor."""

import pickle

import numpy as np
import pytest

from benchmarks import moving, tasks
from online_lasso import RLS, OnlineLasso

K, HORIZONS = 3, np.array([1, 10, 100])
NAMES = np.array(["roof", "cellar", "yard"])


def slow_noise(samples, memory, sensors=1):
    """G (T, N, K), y, and the part of y that g explains. Each sensor's noise has variance 1."""
    random = np.random.default_rng(0)
    G = random.standard_normal((samples, sensors, K))
    clean = 5 + 2 * G[..., 0]
    return G, clean + moving.wander(random, samples, memory, np.zeros(sensors)), clean


def fitted(G, y, forgetting="auto", sensors=None):
    model = OnlineLasso(G.shape[-1], forgetting, dtype=G.dtype)
    model.update_many(G, y, sensors)
    return model


def forecasts(G, y, sensors=None, start=2000, every=10):
    """The errors and stated deviations, with an axis for the time and then one for the horizon."""
    model, found = fitted(G[:start], y[:start], sensors=sensors), []
    for t in range(start, len(y) - HORIZONS[-1], every):
        rows = t - 1 + HORIZONS
        ahead = HORIZONS[:, None].repeat(y.shape[1], axis=1)
        mean, std = model.predict(G[rows], True, ahead=ahead, sensors=sensors)
        found.append([y[rows] - mean, std])
        model.update_many(G[t : t + every], y[t : t + every], sensors)
    return np.moveaxis(found, 1, 0)


@pytest.mark.parametrize("forgetting", ["auto", 1.0, 0.99])
@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("unit", [1, 1 + 1j])
def test_one_ahead_without_sensors_is_g_times_coef_plus_the_intercept(forgetting, sensors, unit):
    G, y, _ = slow_noise(1500, 0.95, sensors)
    model, rows = fitted(G * unit, y, forgetting, NAMES[:sensors]), G[:7, 0] * unit
    expected = rows @ model.coef_ + model.intercept_
    assert np.array_equal(model.predict(rows), expected)
    for ahead in 1, 1.0, np.ones(7, int):
        np.testing.assert_allclose(model.predict(rows, ahead=ahead), expected, rtol=1e-12)
        np.testing.assert_allclose(model.predict(rows, True, ahead=ahead)[0], expected, rtol=1e-12)


@pytest.mark.parametrize("sensors", [None, NAMES], ids=["alone", "three"])
@pytest.mark.parametrize("memory", [0, 0.95])
def test_errors_are_near_the_least_possible_and_intervals_hold_them(memory, sensors):
    G, y, _ = slow_noise(12_000, memory, 1 if sensors is None else 3)
    errors, stds = forecasts(G, y, sensors)
    least = np.sqrt(1 - memory ** (2.0 * HORIZONS))
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=(0, 2))), least, rtol=0.12)
    np.testing.assert_allclose(np.median(stds, axis=(0, 2)), least, rtol=0.2)
    np.testing.assert_allclose(np.mean(abs(errors) < 1.96 * stds, axis=(0, 2)), 0.95, atol=0.03)


def test_intervals_hold_at_every_horizon_while_x_moves():
    G, y, _ = tasks.drifting_signal(0, 12_000, 10, 3, memory=0.999)
    errors, stds = forecasts(G[:, None], y[:, None])
    np.testing.assert_allclose(np.mean(abs(errors) < 1.96 * stds, axis=(0, 2)), 0.95, atol=0.03)
    assert np.median(stds[:, 2]) > 1.3 * np.median(stds[:, 0])


def test_the_latest_error_is_carried_to_the_next_sample_but_not_far():
    G, y, clean = slow_noise(6000, 0.9)
    end = 5000 + np.argmax((y - clean)[5000:]) + 1
    model, error = fitted(G[:end], y[:end]), (y - clean)[end - 1, 0]
    near, far = model.predict(np.zeros((2, K)), ahead=[1, 100]) - 5
    assert error > 2
    assert near == pytest.approx(0.9 * error, abs=0.3)
    assert far == pytest.approx(0, abs=0.4)


@pytest.mark.parametrize("forgetting", ["auto", 1.0])
def test_a_sensors_offset_is_added_and_a_stranger_is_less_certain(forgetting):
    G, y, _ = slow_noise(3000, 0, 3)
    model, offsets = fitted(G, y + np.array([-1, 0, 1]), forgetting, NAMES), [-1, 0, 1]
    mean, std = model.predict(np.zeros((4, K)), True, sensors=[*NAMES, "stranger"])
    np.testing.assert_allclose(mean[:3] - 5, offsets, atol=0.15)
    assert mean[3] == pytest.approx(model.intercept_)
    np.testing.assert_allclose(std[:3], 1, atol=0.25)
    assert std[3] > 1.1 * std[:3].max()


def test_rows_together_equal_rows_one_by_one_and_leave_the_model_as_it_was():
    G, y, _ = slow_noise(3000, 0.95, 3)
    model, ahead = fitted(G, y, sensors=NAMES), [1, 3.5, 400]
    before = pickle.dumps(model)
    together = model.predict(G[0], True, ahead=ahead, sensors=NAMES)
    rows = zip(G[0], ahead, NAMES, strict=True)
    singly = [model.predict(g, True, ahead=h, sensors=name) for g, h, name in rows]
    np.testing.assert_allclose(together, np.transpose(singly))
    assert pickle.dumps(model) == before
    restored = pickle.loads(before).predict(G[0], True, ahead=ahead, sensors=NAMES)
    assert np.array_equal(restored, together)


def test_the_deviation_never_falls_with_the_horizon_and_grows_for_an_unusual_g():
    G, y, _ = tasks.drifting_signal(0, 5000, K, 2, memory=0.999)
    model, ahead = fitted(G, y), np.geomspace(1, 1e6, 40)
    usual, unusual = (model.predict(np.full((40, K), g), True, ahead=ahead)[1] for g in (0, 30))
    assert np.diff(usual).min() > -1e-12
    assert usual[-1] > 2 * usual[0]
    assert (unusual > usual).all()


@pytest.mark.parametrize("samples", [0, 1, 30])
def test_a_young_model_forecasts_too(samples):
    G, y, _ = slow_noise(30, 0)
    model = fitted(G[:samples], y[:samples])
    mean, std = model.predict(G[0, 0], True, ahead=50, sensors="roof")
    assert mean == pytest.approx(model.predict(G[0, 0]))
    assert std >= model.predict(G[0, 0], True)[1]


def test_a_method_for_which_x_stands_still_predicts_the_same_at_any_horizon():
    G, y, _ = slow_noise(100, 0)
    model = RLS(K)
    model.update_many(G, y)
    assert model.predict(G[0, 0], ahead=50, sensors="roof") == model.predict(G[0, 0])


@pytest.mark.parametrize(("method", "forgetting"), [(OnlineLasso, "auto"), (RLS, 1.0)])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"ahead": bad}, "1 or more") for bad in (0, -1, 0.5, np.nan, None, "2", True, 2j)),
        ({"ahead": [1, 0]}, "1 or more"),
        ({"ahead": [1, 2, 3]}, r"ahead has shape \(3,\)"),
        ({"ahead": [[1, 2]]}, r"ahead has shape \(1, 2\)"),
        ({"sensors": ["a", "b", "c"]}, r"sensors has shape \(3,\)"),
        ({"sensors": [{}, {}]}, "sensors must hold a label"),
    ],
    ids=str,
)
def test_a_bad_horizon_or_label_is_refused(method, forgetting, options, message):
    with pytest.raises(ValueError, match=message):
        method(K, forgetting=forgetting).predict(np.ones((2, K)), **options)


@pytest.mark.parametrize("unit", [1, 1j])
def test_a_forecast_is_not_extrapolated_from_a_column_that_has_only_decayed(unit):
    random, t = np.random.default_rng(0), np.arange(600)
    G = unit * np.c_[1e-9 * 0.98**t, random.standard_normal(600)]
    y = 4 + 0.01 * 0.98**t + G[:, 1] + random.normal(0, 1e-3, 600)
    model, pulse = fitted(G, y), unit * np.array([1.0, 0.5])
    mean, std = model.predict(pulse, return_std=True, ahead=10)
    assert abs(mean - (4 + 0.5 * unit)) < 0.1
    assert abs(model.predict(pulse) - mean) > 1e5
    assert std > 1e5
    np.testing.assert_allclose(model.predict(G, ahead=10), model.predict(G), atol=0.01)
