"""A covariance that is updated in blocks equals one that is updated at every sample."""

import numpy as np
import pytest

from online_lasso.kernels.jit import lean_kernel
from online_lasso.tracking.bank.covariance import downdate, multiply_ahead, narrow, widen
from online_lasso.tracking.bank.filters import DENSE, new_filters
from tests.online_lasso.tracking.twin import covariance

SAMPLES = 60


@lean_kernel
def step(filters, coming, slot, factor):
    widen(filters, DENSE, slot, 0.1)
    if factor != 1:
        narrow(filters, DENSE, slot, factor)
    downdate(filters, DENSE, 1 / (1 + multiply_ahead(filters, DENSE, coming)))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("k", [1, 6, 23, 48, 101, 150])
def test_it_is_exact_and_has_the_same_bits_whatever_was_expected(k, dtype):
    random = np.random.default_rng(k)
    rows = random.standard_normal((SAMPLES, k * np.dtype(dtype).itemsize // 8)).view(dtype)
    partly_wrong = np.where(np.arange(SAMPLES)[:, None] % 7, rows, 1)
    found = []
    for coming in rows, rows[:0], partly_wrong:
        filters, P = new_filters(k, np.dtype(dtype), True), np.eye(k + 1, dtype=dtype)
        filters.status["size"][DENSE] = k + 1
        filters.diagonals[DENSE] = filters.widened[DENSE] = 1
        for t, row in enumerate(rows):
            g, slot, factor = np.r_[1, row], t % (k + 1), 1.0 if t % 17 else 0.5
            filters.g[:] = g
            step(filters, coming[t + 1 :], slot, factor)
            P[slot, slot] += 0.1
            P[slot] *= factor
            P[:, slot] *= factor
            gains = P @ g.conj()
            P -= np.outer(gains, gains.conj()) / (1 + (g @ gains).real)
            np.testing.assert_allclose(filters.gains[DENSE], gains, rtol=0, atol=1e-11)
        found.append(covariance(filters, DENSE))
        np.testing.assert_allclose(found[-1], P, rtol=0, atol=1e-12)
        np.testing.assert_array_equal(found[-1], found[0])
