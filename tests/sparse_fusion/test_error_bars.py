"""Error bars and the guard's verdicts, on their way from the model to a user."""

import json
import math
import pickle
import re
from contextlib import aclosing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from rich.console import Console

from online_lasso import OnlineLasso, Settings
from sensor_agent import Estimate, Sensor, subscribe
from sparse_fusion.digits import number
from sparse_fusion.views import LiveView
from tests.live import center, estimate_with

RNG = np.random.default_rng(1)
NAMES = ["wind", "rain", "CO", "dead"]
TABLE = pd.DataFrame(RNG.standard_normal((600, 4)) * [1, 1, 1000, 0], columns=NAMES)
TABLE["y"] = 2 * TABLE.wind + 0.005 * TABLE.CO + 7 + 0.5 * RNG.standard_normal(600)
TABLE.loc[[300, 400], "y"] = -9876


@pytest.fixture(scope="module")
def model():
    model = OnlineLasso(4)
    model.update_many(TABLE[NAMES], TABLE.y)
    return model


@pytest.fixture
def fit(command):
    TABLE.to_csv("roof.csv", index=False)
    return lambda more="": command(f"fit roof.csv --target y --columns {','.join(NAMES)} {more}")


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (1.23456, 0.0123, "1.235"),
        (1.23456, 0.0999, "1.23"),
        (1.5, 0.0021, "1.5000"),
        (123456.7, 2345, "123500"),
        (-0.001, 1.0, "0.0"),
        (1.23456e-12, 2e-14, "1.235e-12"),
        (1.23456e20, 2e18, "1.235e+20"),
        (1e-3, 1e30, "0"),
        (3.0000000000000004, 1e-16, "3"),
        (0.0, 0.0, "0"),
        (1.23456 - 0.5j, 0.2, "1.23-0.50j"),
        (1.234567, math.inf, "1.2346"),
        (1.234567, math.nan, "1.2346"),
    ],
)
def test_a_number_ends_at_the_second_digit_of_its_error(value, stderr, text):
    assert number(value, stderr) == text


class TestFit:
    def test_the_report_ranks_by_effect_and_says_what_was_set_aside(self, fit):
        report = fit()
        assert re.search(
            r"CO +0\.00\d{4} ± 0\.0000\d\d .*\n +wind +[12]\.\d{3} ± 0\.0\d\d ", report
        )
        assert "roof.csv: 2 of 600 samples set aside (2 wild y)" in report
        rms = re.search(r"without those set aside: RMS (\S+),", report)[1]
        assert float(rms) == pytest.approx(0.5, rel=0.1)

    def test_without_the_guard_nothing_is_set_aside(self, fit):
        estimate = json.loads(fit("--no-guard --json"))
        assert (estimate["set_aside"], estimate["noise"] > 100) == (0, True)

    def test_the_default_says_once_that_x_moves(self, command, caplog):
        G = np.random.default_rng(0).standard_normal((3000, 3))
        y = np.linspace(1, 3, 3000) * G[:, 0] + 0.1 * G[:, 2]
        np.save("drift.npy", np.column_stack([G[:, :2], y]))
        command("fit drift.npy --target 3")
        assert caplog.text.count("--forgetting auto") == 1

    def test_forgetting_auto_follows_a_jump_and_predicts_as_the_library(self, command):
        jumped = TABLE.assign(y=TABLE.y - 5 * TABLE.wind * (TABLE.index >= 450)).drop(
            columns="dead"
        )
        jumped.to_csv("jump.csv", index=False)
        model = OnlineLasso(3, forgetting="auto")
        model.update_many(jumped[NAMES[:3]], jumped.y)
        report = command("fit jump.csv --target y --forgetting auto --output x.json")
        assert re.search(r"wind +-[23]\.\d+ ±(.*\n)+.*rests on about the last", report)
        command("predict jump.csv --model x.json --output x.csv")
        table = pd.read_csv("x.csv")
        expected = model.predict(jumped[NAMES[:3]], return_std=True, ahead=1 + jumped.index)
        np.testing.assert_allclose([table.prediction, table["std"]], expected, rtol=1e-9)

    @pytest.mark.parametrize(
        ("options", "reason"), [("often", "nor auto"), ("auto --mode paper", "needs auto mode")]
    )
    def test_a_forgetting_that_cannot_work_is_refused(self, fit, options, reason):
        with pytest.raises((ValueError, typer.BadParameter), match=reason):
            fit(f"--forgetting {options}")

    def test_paper_mode_shows_no_error_bars(self, fit):
        assert "±" not in fit("--mode paper --output x.csv --output x.json --plot x.svg")
        assert list(pd.read_csv("x.csv")) == ["name", "coefficient"]
        estimate = Estimate.from_json(json.loads(Path("x.json").read_text()))
        with pytest.raises(ValueError, match="no error bars"):
            estimate.predict([1, 2, 3, 4], return_std=True)

    def test_the_files_hold_the_librarys_figures(self, fit, model):
        fit("--output x.csv --output x.json --plot x.svg --residuals r.csv")
        saved = json.loads(Path("x.json").read_text())
        assert saved["stderr"] == [*model.stderr_[:3], None]
        assert saved["sensors"]["roof.csv"]["set_aside"]["wild y"] == saved["set_aside"] == 2
        np.testing.assert_array_equal(Estimate.from_json(saved).stderr, model.stderr_)
        np.testing.assert_allclose(
            pd.read_csv("x.csv").stderr, [*model.stderr_[:3], np.nan, np.nan]
        )
        assert f"± {model.stderr_[0]:.3f}" in Path("x.svg").read_text()
        assert pd.read_csv("r.csv").dropna().line.tolist() == [302, 402]

    @pytest.mark.parametrize("k", [3, 50])
    def test_an_estimate_of_nothing_is_shown_saved_and_applied(self, command, k):
        np.save("flat.npy", np.column_stack([RNG.standard_normal((5, k)), np.ones(5)]))
        report = command(f"fit flat.npy --target {k + 1} --output x.json --plot x.png")
        assert report.startswith(f"0 of {k}")
        assert command("predict flat.npy --model x.json").splitlines()[1].startswith("1.0,")


async def test_subscribers_and_watch_get_the_librarys_figures(model):
    async with center(model=Settings()) as c, Sensor(c.listen) as sensor:
        # A subscriber's first estimate may come before the center has seen its request.
        async with aclosing(subscribe(c.listen, sparse=True)) as estimates:
            await sensor.send_many(TABLE[NAMES][:599], TABLE.y[:599])
            while (await anext(estimates)).t < 599:
                pass
            await sensor.send_many(TABLE[NAMES][599:], TABLE.y[599:])
            sparse = await anext(estimates)
        dense = await estimate_with(c.listen, 600)
    np.testing.assert_array_equal(dense.stderr, model.stderr_)
    np.testing.assert_array_equal(sparse.stderr, np.where(model.coef_, model.stderr_, np.nan))
    for estimate in (dense, sparse, pickle.loads(pickle.dumps(dense))):
        assert (estimate.set_aside, estimate.memory) == (2, pytest.approx(600, rel=0.01))
        np.testing.assert_allclose(estimate.effect, [2, 0, 5, 0], rtol=0.1)
        assert estimate.spread == pytest.approx(0.5, rel=0.1)
    view, console = LiveView(), Console(width=100)
    async with view:
        view.show(dense)
        assert re.search(r"2 set aside .* CO 0\.00\d+ ± \S+, wind ", view.line(dense))
    with console.capture() as shown:
        console.print(view.details(dense))
    assert re.search(r"CO .* ± .* █{24} *\n *wind .* ± ", shown.get())


def test_an_estimate_pickled_by_the_first_release_has_no_error_bars():
    path = Path(__file__).parents[1] / "fixtures" / "v1" / "estimators" / "values.pickle"
    estimate = pickle.loads(path.read_bytes())[-1]
    assert (estimate.stderr, estimate.set_aside, estimate.as_json()["memory"]) == (None, 0, None)
