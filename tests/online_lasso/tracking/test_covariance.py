"""A covariance that is updated in blocks equals one that is updated at every sample."""

import numpy as np
import pytest

from online_lasso.kernels.jit import lean_kernel
from online_lasso.tracking.bank.covariance import (
    downdate,
    forget_rows,
    multiply,
    multiply_ahead,
    narrow,
    widen,
)
from online_lasso.tracking.bank.filters import DENSE, new_filters
from tests.online_lasso.tracking.twin import covariance

SAMPLES = 120


@lean_kernel
def step(filters, rows, place, slot, factor):
    """Learn a sample, and return its variance as a product outside the lanes has it."""
    widen(filters, DENSE, slot, 0.1)
    if factor != 1:
        narrow(filters, DENSE, slot, factor)
    alone = multiply(filters, DENSE, filters.g)
    downdate(filters, DENSE, 1 / (1 + multiply_ahead(filters, DENSE, filters.g, rows, place)))
    return alone


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("k", [1, 6, 23, 48, 101, 150, 650])
def test_it_is_exact_and_has_the_same_bits_however_rows_are_split(k, dtype):
    random = np.random.default_rng(k)
    rows = random.standard_normal((SAMPLES, k * np.dtype(dtype).itemsize // 8)).view(dtype)
    found = []
    for length in SAMPLES, 1, 7:
        filters, P = new_filters(k, np.dtype(dtype), True), np.eye(k + 1, dtype=dtype)
        filters.status["size"][DENSE] = k + 1
        filters.diagonals[DENSE] = filters.widened[DENSE] = 1
        for t, row in enumerate(rows):
            if t % length == 0:
                forget_rows(filters)
            if t % 11 == 10:
                continue  # as a sample that is set aside
            g, slot, factor = np.r_[1, row], t % (k + 1), 1.0 if t % 57 else 0.5
            filters.g[:] = g
            alone = step(filters, rows[t - t % length :][:length], t % length, slot, factor)
            P[slot, slot] += 0.1
            P[slot] *= factor
            P[:, slot] *= factor
            gains = P @ g.conj()
            assert alone == pytest.approx((g @ gains).real, rel=1e-11)
            P -= np.outer(gains, gains.conj()) / (1 + (g @ gains).real)
            np.testing.assert_allclose(filters.gains[DENSE], gains, rtol=0, atol=1e-11)
        found.append(covariance(filters, DENSE))
        np.testing.assert_allclose(found[-1], P, rtol=0, atol=1e-12)
        np.testing.assert_array_equal(found[-1], found[0])


@pytest.mark.parametrize("k", [1, 10, 200, 700])
def test_lanes_fill_a_tile_of_the_widest_processor(k, monkeypatch):
    monkeypatch.setattr("online_lasso.tracking.bank.filters.WIDEST", 24)
    filters = new_filters(k, np.dtype(float), True)
    tiled = filters.inputs, filters.products, filters.held, filters.covariances
    assert min(array.shape[-1] for array in tiled) >= 24
