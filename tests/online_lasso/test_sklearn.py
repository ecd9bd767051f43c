import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from online_lasso import OnlineLasso
from online_lasso.sklearn import OnlineLassoRegressor
from tests.data import sparse_samples

X, Y, _ = sparse_samples(0, (200, 12))
# These want a weight of 3 to act as three copies, in any order. Here it is one more precise sample.
COPIES = {f"check_sample_weight_equivalence_on_{form}_data" for form in ("dense", "sparse")}


@pytest.mark.parametrize("forgetting", [1.0, "auto"])
def test_it_passes_the_checks_of_scikit_learn(forgetting):
    results = check_estimator(OnlineLassoRegressor(forgetting), on_skip=None, on_fail=None)
    # That one runs only if SciPy was imported with SCIPY_ARRAY_API set.
    others = [r for r in results if r["check_name"] != "check_array_api_input"]
    assert len(others) > 40
    assert {r["check_name"] for r in others if r["status"] != "passed"} == COPIES
    check_dataframe_column_names_consistency("OnlineLassoRegressor", OnlineLassoRegressor())


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, pd.DataFrame])
def test_fit_and_partial_fit_equal_the_model_itself(form):
    model = OnlineLasso(12, 0.99, True, intercept=False)
    model.update_many(X, Y)
    regressor = OnlineLassoRegressor(0.99, nonnegative=True, fit_intercept=False)
    regressor.fit(form(X), -Y).fit(form(X[:50]), Y[:50]).partial_fit(form(X[50:]), Y[50:])
    np.testing.assert_array_equal(regressor.coef_, model.coef_)
    np.testing.assert_array_equal(regressor.predict(form(X)), model.predict(X))
    np.testing.assert_equal(regressor.predict(form(X), return_std=True), model.predict(X, True))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_sample_weights_give_weighted_least_squares_in_any_units(form):
    random = np.random.default_rng(0)
    weight = random.choice([0, 1, 100], 200)
    y = X[:, :2] @ [2, -1] + 0.1 * random.standard_normal(200) / np.sqrt(weight + 1e-4)
    root = np.sqrt(weight)
    expected = np.linalg.lstsq(X[:, :2] * root[:, None], y * root)[0]
    for factor in (1, 1e6):
        regressor = OnlineLassoRegressor(fit_intercept=False)
        regressor.fit(form(X[:, :2]), y, factor * weight)
        np.testing.assert_allclose(regressor.coef_, expected, atol=5e-4)


def test_an_option_changed_between_partial_fits_is_refused():
    regressor = OnlineLassoRegressor().partial_fit(X, Y).set_params(forgetting=0.9)
    with pytest.raises(ValueError, match="options have changed"):
        regressor.partial_fit(X, Y)


def test_masked_values_are_refused():
    with pytest.raises(ValueError, match="masked"):
        OnlineLassoRegressor().fit(np.ma.masked_greater(X, 2), Y)


def test_it_works_in_a_pipeline_under_a_search():
    pipeline = make_pipeline(PolynomialFeatures(), OnlineLassoRegressor())
    grid = {"onlinelassoregressor__nonnegative": [True, False]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2)).fit(X[:, :3], -X[:, 0] * X[:, 1])
    assert search.best_params_ == {"onlinelassoregressor__nonnegative": False}
    assert search.best_score_ > 0.99


@pytest.mark.parametrize("scale", [1.0, 1e-60, 1e60])
def test_weights_that_are_negligible_beside_the_largest_count_as_zero(scale):
    weight = np.where(np.arange(200) < 100, 1e-50, 1.0)
    fitted = OnlineLassoRegressor().fit(X, Y, sample_weight=scale * weight)
    expected = OnlineLassoRegressor().fit(X, Y, sample_weight=weight.round())
    np.testing.assert_array_equal(fitted.coef_, expected.coef_)
