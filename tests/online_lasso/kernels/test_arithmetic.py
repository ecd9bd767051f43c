import math

import numpy as np
import pytest

from online_lasso.kernels.jit import portable, subkernel


@subkernel
def three_functions(z, base, exponent):
    return abs(z), math.log(base), pow(base, exponent)


@subkernel
def dot(a, b):
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@subkernel
def calls_dot(a, b):
    return dot(a, b)


@subkernel
def scale(a, b):
    for k in range(len(a)):
        a[k] *= b[k]


def test_portable_functions_are_the_systems_to_rounding():
    random, copy = np.random.default_rng(0), portable(three_functions)
    for _ in range(500):
        z = complex(*random.standard_normal(2) * 10 ** random.uniform(-200, 200))
        base, exponent = 10 ** random.uniform(-12, 12), random.uniform(-5, 5)
        expected = abs(z), math.log(base), base**exponent
        assert copy(z, base, exponent) == pytest.approx(expected, rel=2e-14, abs=0)
    assert copy(0j, 1.0, 0.3) == (0, 0, 1)
    assert copy(-2j, 7.0, -1e300)[::2] == (2, 0)


def test_portable_copy_and_all_it_calls_round_each_operation_in_the_written_order():
    for a, b in np.random.default_rng(1).standard_normal((20, 2, 100)):
        assert portable(calls_dot)(a, b) == np.cumsum(a * b)[-1]


def test_complex_product_is_not_fused_after_another_kernel_has_fused_it():
    values = np.random.default_rng(2).standard_normal((2, 100, 2)) @ [1, 1j]
    scale(*values.copy())
    a, b = values
    expected = a.real * b.real - a.imag * b.imag + 1j * (a.real * b.imag + a.imag * b.real)
    portable(scale)(a, b)
    np.testing.assert_array_equal(a, expected)


def test_operator_that_calls_the_system_is_refused():
    with pytest.raises(TypeError, match="must use pow"):
        portable(subkernel(lambda base: base**0.3))
