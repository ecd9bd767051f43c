"""A fold and a dot product equal the plain sums, at every edge and on every width of vector."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from online_lasso.kernels.gram import TINY, fold_part, new_gram
from online_lasso.kernels.jit import dot, lean_kernel

# Around the height and the width of a tile, and past a strip of real and of complex columns.
SIZES = *range(1, 60), 383, 385, 768, 771


def filled(k, dtype, count):
    random, gram = np.random.default_rng(k), new_gram(k, dtype, capacity=8)
    for array in gram.folded, gram.held:
        array.view(float)[:] = random.standard_normal(array.view(float).shape)
    gram.weights[:], gram.tally[0] = random.uniform(0, 2, 8), (0.9, count)
    return gram


@pytest.mark.parametrize("dtype", [float, complex])
def test_fold_is_the_sum_with_the_same_bits_in_any_number_of_parts(dtype):
    for k in SIZES:
        count = k % 9
        whole, shared = filled(k, dtype, count), filled(k, dtype, count)
        rows = whole.held[:count, :k]
        expected = 0.9 * whole.folded + (rows.conj().T * whole.weights[:count]) @ rows
        fold_part(whole, 0, 1)
        for part in range(3):
            fold_part(shared, part, 3)
        np.testing.assert_allclose(np.tril(whole.folded), np.tril(expected), rtol=0, atol=1e-13)
        np.testing.assert_array_equal(shared.folded, whole.folded)


@pytest.mark.parametrize("dtype", [float, complex])
def test_fold_leaves_no_sum_about_to_underflow(dtype):
    gram = filled(53, dtype, 0)
    gram.tally["scale"] = TINY / 100
    fold_part(gram, 0, 1)
    assert not np.tril(gram.folded).any()


@lean_kernel
def dots(a, b, out):
    for length in range(len(out)):
        out[length] = dot(a[length, 1 : 1 + length], b[length, 2:])


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_dot_product_takes_every_element_and_no_more(dtype):
    shape = 2, 80, 84 * np.dtype(dtype).itemsize // 8
    a, b = np.random.default_rng(0).standard_normal(shape).view(dtype)
    found, expected = np.zeros((2, 80), dtype)
    for n in range(80):
        expected[n] = a[n, 1 : 1 + n] @ b[n, 2 : 2 + n]
        a[n, 0] = a[n, 1 + n :] = b[n, :2] = b[n, 2 + n :] = np.nan
    dots(a, b, found)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13, equal_nan=False)


@lean_kernel
def from_the_end(table, row, back):
    table[row, -1] = table[-1, row] + table[row, back:][0] + table[row][-2]


def test_a_constant_index_and_a_slice_still_count_from_the_end():
    table = np.arange(16.0).reshape(4, 4)
    from_the_end(table, 1, -3)
    assert table[1, 3] == 13 + 5 + 6


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the features are x86's")
@pytest.mark.parametrize("features", ["", "+avx"])
def test_fold_on_a_processor_with_narrower_vectors(features, tmp_path):
    older = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    run = subprocess.run(
        [sys.executable, "-m", "pytest", __file__, "-m", "not slow"],
        env=os.environ | older | {"NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert "7 passed" in run.stdout, run.stdout
