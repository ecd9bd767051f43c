import numba
import pytest

from tests.processes import run_python


@pytest.mark.slow
@pytest.mark.skipif(numba.config.NUMBA_DEFAULT_NUM_THREADS < 2, reason="needs two cores")
def test_part_compiled_by_a_second_process_gives_the_bits_of_one_compiled_here(tmp_path):
    code = """
from online_lasso import OnlineLasso
from online_lasso.auto.candidates import revise_candidates
from tests.data import sparse_samples
model = OnlineLasso(20, guard=False)
model.update_many(*sparse_samples(0, (200, 20))[:2])
print(model.coef_.tolist(), len(revise_candidates.kernel._cache_misses))
"""
    folders = {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    first = run_python(code, **folders)
    assert first.endswith("] 0\n")
    assert run_python(code, **folders) == first
    # Its caller is still on disk, and no second process can start.
    (part,) = tmp_path.glob("*revise_candidates*")
    part.unlink()
    alone = run_python("import sys; sys.executable = '/absent/python'" + code, **folders)
    assert alone == first.replace("] 0\n", "] 1\n")
