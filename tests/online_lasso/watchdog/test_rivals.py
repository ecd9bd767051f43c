"""The watchdog's own least squares."""

import numpy as np
import pytest

from online_lasso.watchdog.rivals import least_squares_errors
from online_lasso.window import BLOCK, new_window


def filled(k, dtype, nonzeros):
    random = np.random.default_rng(k)

    def draw(*shape):
        return random.standard_normal((*shape, 2)) @ [1, 1j if dtype is complex else 0]

    window = new_window(k, np.dtype(dtype))
    count = window.count[0] = len(window.samples)
    window.rows[:] = 5 + draw(count, k)
    window.rows[:, 0] = 7
    window.samples["y"] = window.rows[:, -nonzeros:].sum(axis=1) + 0.01 * draw(count)
    window.samples["weight"] = random.uniform(1, 4, count)
    return window


@pytest.mark.parametrize("dtype", [float, pytest.param(complex, marks=pytest.mark.slow)])
def test_errors_are_those_of_a_weighted_fit_with_an_intercept(dtype):
    window = filled(20, dtype, 5)
    rows, y, roots = window.rows, window.samples["y"], np.sqrt(window.samples["weight"][:-BLOCK])
    # The constant column stands for the intercept.
    x = np.linalg.lstsq(rows[:-BLOCK] * roots[:, None], y[:-BLOCK] * roots)[0]
    with np.errstate(divide="ignore"):
        errors = least_squares_errors(window)
    np.testing.assert_allclose(errors, (y - rows @ x)[-BLOCK:], atol=1e-6)


def test_among_too_many_columns_it_finds_the_few_that_matter():
    with np.errstate(divide="ignore"):
        assert least_squares_errors(filled(600, float, 3)).std() < 0.02
