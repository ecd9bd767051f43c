"""A numba whose private parts have changed costs speed and one warning, and nothing else."""

import json

import numpy as np
import pytest

from online_lasso.kernels.jit import compiler
from tests.online_lasso.kernels.every_mode import MODELS, SHARDS, fit
from tests.processes import run_python

# Each is a change that numba itself would survive.
GONE = "import numba.core.codegen as c; numba.njit(lambda: 0)(); del c.JITCodeLibrary\n"
CHANGES = {
    "a name is gone": GONE,
    "a method takes other arguments": (
        "numba.core.compiler.CompileResult._rebuild = classmethod(lambda cls, stored: None)\n"
    ),
    "a compiler step is gone": "del numba.core.untyped_passes.GenericRewrites\n",
}
WARNING = "is not as sparse-fusion expects"


def run(code, folder):
    folders = {"NUMBA_CACHE_DIR": str(folder), "XDG_CACHE_HOME": str(folder)}
    return run_python("import numba\n" + code, **folders).splitlines()


def test_the_installed_numba_passes_the_trial():
    assert compiler.__name__ == "online_lasso.kernels.tuned"


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_each_kind_of_change_is_noticed_once(change, tmp_path):
    code = (
        "import numpy; from online_lasso.step import inner; print(inner(*numpy.full((2, 3), 2.)))"
    )
    result, warning = run(CHANGES[change] + code, tmp_path)
    assert result == "12.0"
    assert WARNING in warning


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_every_mode_agrees_with_the_fast_path(tmp_path):
    # Compiling takes minutes, so only one mode is also run on complex samples.
    cases = [*((name, "float64") for name in [*MODELS, *SHARDS]), ("paper", "complex128")]
    code = f"""
from tests.online_lasso.kernels.every_mode import fit
print([fit(*case).view(float).tolist() for case in {cases}])
"""
    results, warning = run(GONE + code, tmp_path)
    assert WARNING in warning
    for case, coef in zip(cases, json.loads(results), strict=True):
        np.testing.assert_allclose(coef, fit(*case).view(float), 0, 1e-6, err_msg=str(case))
        assert coef[0] == pytest.approx(2, abs=0.1)
