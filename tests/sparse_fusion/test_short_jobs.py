"""With nothing compiled, a short `fit` does without the compiler, and nothing else does."""

import numpy as np
import pytest

from tests.data import ROOT
from tests.processes import run_python

SAMPLES = ROOT / "tests" / "fixtures" / "samples.csv", "--target=y", "--json"
PLAIN, COMPILING = "runs as plain Python", "compiling the estimator"
ON_A_FRAME = """
import logging, pandas, sparse_fusion
logging.basicConfig(level=logging.INFO)
sparse_fusion.Models("y").update(pandas.DataFrame({"g": [1.0, 2.0], "y": [2.0, 4.0]}))
"""


@pytest.fixture
def cold(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_DISABLE_JIT")
    return {"NUMBA_CACHE_DIR": str(tmp_path / "own"), "XDG_CACHE_HOME": str(tmp_path / "user")}


@pytest.mark.slow
@pytest.mark.parametrize("model", [[], ["--forgetting=auto"], ["--mode=paper"]], ids=str)
def test_short_fit_says_once_what_it_does_and_agrees_with_a_compiled_one(processes, cold, model):
    first = processes.run("fit", *SAMPLES, *model, env=cold)
    compiled = processes.run("fit", *SAMPLES, *model, env={"NUMBA_DISABLE_JIT": "0"})
    assert (first.log.count(PLAIN), first.log.count("400 rows used")) == (1, 1)
    assert COMPILING not in first.log
    np.testing.assert_allclose(*(own.estimates()[0]["coef"] for own in (first, compiled)), 0, 1e-6)


@pytest.mark.slow
def test_long_fit_compiles_and_then_a_short_one_uses_that(processes, cold):
    long = processes.run("fit", *SAMPLES, "--mode=paper", "--taps=30", env=cold)
    short = processes.run("fit", *SAMPLES, "--mode=paper", env=cold)
    assert (COMPILING in long.log, PLAIN in long.log + short.log) == (True, False)


@pytest.mark.slow
def test_compile_shows_its_steps_and_leaves_nothing_to_compile(processes):
    assert "compiling 2 of 5: --forgetting auto" in processes.run("compile").log
    assert COMPILING not in processes.run("fit", *SAMPLES, "--forgetting=auto").log
    assert COMPILING not in run_python(ON_A_FRAME)
    refused = processes.start("compile", env={"NUMBA_DISABLE_JIT": "1"}).refusal()
    assert "NUMBA_DISABLE_JIT=1" in refused
