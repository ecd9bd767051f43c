import csv
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from fusion_sources.simulation import Simulation
from sparse_fusion.experiments.realisation import mean, realise, stack
from tests.oracle import Oracle, exact_step


@pytest.fixture(scope="module")
def results():
    return stack(map(realise, range(10)))


@pytest.mark.slow
def test_the_objective_error_is_below_a_hundredth_before_instance_200(results):
    errors = results["objective-error"]["parallel"]
    assert np.nanmin(errors) > -1e-12
    assert mean(errors)[198:].max() < 1e-2


@pytest.mark.slow
def test_the_square_error_is_within_a_tenth_of_the_lassos_from_instance_100(results):
    parallel, lasso = (mean(results["square-error"][name])[99:] for name in ("parallel", "lasso"))
    np.testing.assert_allclose(parallel, lasso, rtol=0.1)


@pytest.mark.parametrize("dtype", [float, complex])
def test_step_size_errors_and_weights_are_those_of_the_oracle(dtype):
    simulation = Simulation(complex=dtype is complex)
    (G, y), curves = next(simulation.batches()), realise(0, simulation.complex)
    plain = Oracle(100, 1.0, dtype=dtype)
    weighted = Oracle(100, 1.0, 0.4, weighted=True, dtype=dtype)
    nonzero = np.flatnonzero(simulation.truth())[0]
    for i in range(120):
        x, moved = plain.x, plain.update(G[i], y[i])
        d = plain.best_response(x) - x
        slope, bend = np.vdot(plain.G @ x - plain.b, d).real, np.vdot(d, plain.G @ d).real
        if d.any() and moved.any():
            exact = exact_step(x, d, slope, bend, plain.mu)
            excess = np.linalg.norm(moved - x) / np.linalg.norm(exact * d) - 1
            assert curves["step-size-error"]["mu_1"][i] == pytest.approx(100 * excess, abs=1e-4)
        weight = weighted.absorb(G[i], y[i])[2][nonzero] * (i + 1) ** 0.4
        assert curves["weight-factor"]["nonzero"][i] == pytest.approx(weight, abs=1e-4)


@pytest.mark.slow
def test_a_quick_run_draws_six_figures_with_their_numbers(processes, tmp_path, results):
    run = processes.run("reproduce", "--quick", "--output", "new/figures")
    folder = tmp_path / "new" / "figures"
    pictures = sorted(folder.glob("*.png"))
    assert [picture.name[0] for picture in pictures] == list("123456")
    for picture in pictures:
        assert imread(picture).std() > 0.05
        assert picture.with_suffix(".csv").read_text().count("\n") in (101, 1001)
    table = np.genfromtxt(folder / "2-square-error.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["parallel"], mean(results["square-error"]["parallel"][:5]))
    claims = csv.DictReader((folder / "claims.csv").read_text(encoding="utf-8").splitlines())
    assert {claim["figure"] for claim in claims} == set("123456")
    assert "Measured" in run.output
    assert "100%" in run.log


def test_a_folder_that_cannot_be_made_is_refused(processes, tmp_path):
    (tmp_path / "taken").touch()
    assert "another --output" in processes.start("reproduce", "--output", "taken").refusal()


def test_without_matplotlib_it_says_what_to_install(processes):
    program = (
        "import sys; sys.modules['matplotlib'] = None; import sparse_fusion.cli as c; c.main()"
    )
    refusal = processes.spawn(sys.executable, "-c", program, "reproduce").refusal()
    assert "pip install 'sparse-fusion[plot]'" in refusal
