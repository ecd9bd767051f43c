"""Several targets with one support."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

from online_lasso import JointLasso, OnlineLasso


def problem(seed, samples, k=40, targets=3, nonzeros=4, dtype=float, noise=0.1):
    random = np.random.default_rng(seed)

    def normal(rows, columns):
        return random.normal(size=(rows, columns * np.dtype(dtype).itemsize // 8)).view(dtype)

    X, G = np.zeros((targets, k), dtype), normal(samples, k)
    X[:, random.choice(k, nonzeros, replace=False)] = normal(targets, nonzeros)
    return G, G @ X.T + noise * normal(samples, targets), X


def fitted(G, Y, weight=None, **options):
    model = JointLasso(G.shape[-1], Y.shape[-1], dtype=np.asarray(G).dtype, **options)
    model.update_many(G, Y, weight=weight)
    return model


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_targets_together_find_a_support_from_three_samples_for_each_nonzero(dtype):
    for seed in range(10):
        G, Y, X = problem(seed, 30, k=200, targets=8, nonzeros=10, dtype=dtype)
        found = fitted(G, Y, intercept=False).coef_[0] != 0
        assert found[X[0] != 0].all()
        assert found.sum() <= 11


@pytest.mark.parametrize(("dtype", "forgetting"), [(float, 1.0), (complex, 0.99)])
def test_each_target_gets_weighted_least_squares_on_the_support(dtype, forgetting):
    G, Y, X = problem(0, 300, dtype=dtype)
    weight, Y, support = np.arange(300) % 3, Y + np.array([1, 2, 3]), X[0] != 0
    model = fitted(G, Y, weight, forgetting=forgetting)
    roots = np.sqrt(weight * forgetting ** np.arange(300)[::-1])[:, None]
    exact = np.linalg.lstsq(np.column_stack([G[:, support], np.ones(300)]) * roots, Y * roots)[0]
    assert not model.coef_[:, ~support].any()
    np.testing.assert_allclose(model.coef_[:, support], exact[:-1].T, atol=1e-10)
    np.testing.assert_allclose(model.intercept_, exact[-1], atol=1e-10)
    np.testing.assert_allclose(model.predict(G), G @ model.coef_.T + model.intercept_)


def test_error_bars_are_those_of_least_squares():
    G, Y, X = problem(0, 60)
    model, support = fitted(G, Y), X[0] != 0
    columns = np.column_stack([G[:, support], np.ones(60)])
    noise, inverse = (
        (np.linalg.lstsq(columns, Y)[1] / 55) ** 0.5,
        np.linalg.inv(columns.T @ columns),
    )
    np.testing.assert_allclose(model.noise_, noise)
    np.testing.assert_allclose(
        model.stderr_[:, support], np.outer(noise, inverse.diagonal()[:4] ** 0.5)
    )
    leverage = np.sum(columns @ inverse * columns, axis=1)
    np.testing.assert_allclose(model.predict(G, True)[1], np.outer((1 + leverage) ** 0.5, noise))


def test_units_and_offsets_of_columns_and_targets_change_nothing():
    G, Y, _ = problem(1, 35)
    units, own = np.logspace(-8, 8, 40), np.array([1e-9, 1, 1e9])
    other = fitted((G + 100) * units, (Y - 7) * own)
    np.testing.assert_allclose(other.coef_ * units / own[:, None], fitted(G, Y).coef_, atol=1e-9)


def test_a_constant_target_and_equal_or_constant_columns_do_no_harm():
    G, Y, X = problem(2, 100)
    Y[:, 0], X[0] = 5, 0
    model = fitted(np.column_stack([G, G, np.ones(100)]), Y)
    np.testing.assert_allclose(model.coef_, np.pad(X, ((0, 0), (0, 41))), atol=0.05)
    assert (model.intercept_[0], model.noise_[0]) == (5, 0)


def test_forgetting_follows_a_change_of_support():
    (G, Y, _), (H, Z, X) = problem(0, 500), problem(1, 700)
    model = fitted(np.vstack([G, H]), np.vstack([Y, Z]), forgetting=0.97)
    np.testing.assert_allclose(model.coef_, X, atol=0.08)


@pytest.mark.parametrize("size", [1, 4])
def test_no_bit_depends_on_calls_reading_or_restarts(size):
    G, Y, _ = problem(0, 120 * size)
    G, Y = G.reshape(-1, size, 40), Y.reshape(-1, size, 3)
    model = JointLasso(40, 3, 0.99)
    for t in range(120):
        model.predict(G[t], return_std=True)
        model.update(*((G[t, 0], Y[t, 0]) if size == 1 else (G[t], Y[t])))
        if t % 7 == 0:
            model = pickle.loads(pickle.dumps(model))
        if t % 50 == 0:
            np.savez(file := io.BytesIO(), **model.export_state())
            model = JointLasso.from_state(np.load(io.BytesIO(file.getvalue())))
    assert model.t == 120
    np.testing.assert_equal(model.export_state(), fitted(G, Y, forgetting=0.99).export_state())


def test_frames_are_matched_by_name_also_after_a_restart():
    G, Y, _ = problem(0, 80, k=4, nonzeros=2)
    inputs, outputs = pd.DataFrame(G, columns=list("abcd")), pd.DataFrame(Y, columns=list("uvw"))
    model = pickle.loads(pickle.dumps(fitted(inputs[:40], outputs[:40])))
    model.update(inputs[40:41], outputs.iloc[40].to_dict())
    model.update_many(inputs[41:][list("dcab")], outputs[41:][list("wuv")])
    assert (model.names_, model.target_names_) == (tuple("abcd"), tuple("uvw"))
    np.testing.assert_array_equal(model.predict(inputs[list("badc")]), fitted(G, Y).predict(G))


@pytest.mark.parametrize(
    ("g", "y", "cause"),
    [
        ([[0, 1], [np.nan, 0]], [[1, 2]] * 2, r"g\[0\] of sample 1 is nan"),
        ([[0, 1]] * 2, [[1, 2], [1, np.inf]], "y of sample 1 is inf"),
        ([[0, 1]], [[1, 1j]], "complex"),
        ([[0, 1]], [1], "2 targets for each row"),
        ([[0, 1, 2]], [[1, 2]], "K = 2"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(g, y, cause):
    model = fitted(*problem(0, 20, k=2, targets=2, nonzeros=1)[:2])
    before = model.export_state()
    with pytest.raises(ValueError, match=cause):
        model.update_many(g, y)
    np.testing.assert_equal(model.export_state(), before)


def test_it_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="no tracker"):
        JointLasso(3, 2, forgetting="auto")
    with pytest.raises(ValueError, match="targets must be"):
        JointLasso(3, 0)
    with pytest.raises(ValueError, match="not a state"):
        JointLasso.from_state(OnlineLasso(3).export_state())
    state = JointLasso(3, 2).export_state()
    state["columns"][0] = 3
    with pytest.raises(ValueError, match="out of range"):
        JointLasso.from_state(state)
