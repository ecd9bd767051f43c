import pytest

from online_lasso.kernels import cache as kernel_cache
from online_lasso.kernels.cache import KernelFiles
from tests.processes import run_python

REAL, COMPLEX = (("float64",), "cpu", None), (("complex128",), "cpu", None)


def files(folder):
    return KernelFiles([folder], "online_lasso.paper.sums", "run")


def test_each_signature_finds_its_own_code_whoever_saved_it(tmp_path):
    files(tmp_path).save(REAL, "real code")
    files(tmp_path).save(COMPLEX, "complex code")
    assert [files(tmp_path).load(key) for key in (REAL, COMPLEX)] == ["real code", "complex code"]


def test_damaged_file_is_a_miss(tmp_path):
    files(tmp_path).save(REAL, "real code")
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(b"real", b"reel"))
    assert files(tmp_path).load(REAL) is None


def test_change_to_a_module_that_a_kernel_calls_is_a_miss(tmp_path, monkeypatch):
    files(tmp_path).save(REAL, "real code")
    monkeypatch.setattr("online_lasso.step.__file__", __file__)
    kernel_cache._source_stamp.cache_clear()
    try:
        assert files(tmp_path).load(REAL) is None
    finally:
        kernel_cache._source_stamp.cache_clear()


def test_a_folder_that_cannot_be_written_is_still_read(tmp_path):
    files(tmp_path / "image").save(REAL, "real code")
    (tmp_path / "file").touch()
    folders = [tmp_path / "file" / "below", tmp_path / "own", tmp_path / "image"]
    found = KernelFiles(folders, "online_lasso.paper.sums", "run")
    assert found.load(REAL) == "real code"
    assert found.save(COMPLEX, "complex code")
    assert files(tmp_path / "own").load(COMPLEX) == "complex code"


@pytest.mark.slow
def test_compiling_is_announced_once_and_only_when_it_happens(tmp_path):
    code = (
        "import logging; logging.basicConfig(level='INFO'); from online_lasso import step;"
        "import numpy; a = numpy.ones(2); step.inner(a, a); step.inner(a + 0j, a + 0j)"
    )
    folders = {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    assert [run_python(code, **folders).count("happens once") for _ in range(2)] == [1, 0]


@pytest.mark.slow
def test_code_that_was_compiled_under_other_switches_is_a_miss(tmp_path):
    code = """
import logging, numpy
from online_lasso import step
logging.basicConfig(level="INFO")
a = numpy.ones(4)
step.inner(a, a)
"""
    folders = {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    logs = [run_python(code, **folders, NUMBA_OPT=level) for level in "3131"]
    assert [log.count("happens once") for log in logs] == [1, 1, 0, 0]


@pytest.mark.slow
def test_bounds_checks_reach_the_parts_of_a_kernel():
    code = """
import numpy
from online_lasso.kernels.jit import compiler, subkernel
part = subkernel(lambda a, index: a[index])
whole = compiler.numba.njit(pipeline_class=compiler.LeanCompiler)(lambda a, index: part(a, index))
try:
    whole(numpy.ones(4), -1)
except IndexError:
    print("caught")
"""
    assert run_python(code, NUMBA_BOUNDSCHECK="1") == "caught\n"


@pytest.mark.slow
def test_every_mode_runs_with_the_compiler_switched_off():
    code = """
import numpy as np
from online_lasso import OnlineLasso
random = np.random.default_rng(0)
G = random.standard_normal((600, 3))
y = 2 * G[:, 1] + 0.01 * random.standard_normal(600)
for model in OnlineLasso(3), OnlineLasso(3, 0.99), OnlineLasso(3, "auto"), OnlineLasso.paper(3):
    model.update_many(G, y)
    print(abs(model.coef_).round(1))
"""
    assert run_python(code, NUMBA_DISABLE_JIT="1") == "[0. 2. 0.]\n" * 4


@pytest.mark.slow
def test_stored_kernels_run_without_what_compiling_needs():
    code = """
import sys, numpy as np
from online_lasso import RLS, OnlineLasso
G = np.random.default_rng(0).standard_normal((300, 3))
weighted = OnlineLasso.paper(3, mu_decay=0.4, weighted=True)
for model in OnlineLasso(3), OnlineLasso(3, "auto"), weighted, RLS(3):
    model.update_many(G, 2 * G[:, 1])
    print(abs(model.coef_).round(1))
print("numba.np.linalg" in sys.modules)
"""
    run_python(code)
    assert run_python(code) == "[0. 2. 0.]\n" * 4 + "False\n"
