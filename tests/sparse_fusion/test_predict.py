"""`predict`, and what `fit` leaves for it. Commands run in this process unless a signal is sent."""

import asyncio
import io
import json
import signal
import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pytest
import soundfile

from online_lasso import OnlineLasso, Settings
from sensor_agent import Sensor
from tests.live import center, estimate_with, until
from tests.processes import eventually

RNG = np.random.default_rng(0)
NAMES = ["wind", "rain", "sun", "snow"]
TABLE = pd.DataFrame(RNG.standard_normal((400, 4)) + np.arange(4), columns=NAMES)
TABLE["power"] = 3 * TABLE.wind - TABLE.sun + 5 + 0.3 * RNG.standard_normal(400)
PAST, LATER = TABLE[:300], TABLE[300:]


def read(source):
    return pl.read_csv(source).to_pandas()


def library(table=PAST):
    model = OnlineLasso(4)
    model.update_many(table[NAMES], table.power)
    return model


@pytest.fixture
def command(command):
    """The folder has past.csv and later.csv."""
    PAST.to_csv("past.csv", index=False)
    LATER[NAMES[::-1]].assign(note="text", spare=1).to_csv("later.csv", index=False)
    return command


@pytest.fixture
def saved(command):
    command("fit past.csv --target power --output model.json")


@pytest.mark.usefixtures("saved")
class TestSavedEstimate:
    def test_other_rows_in_another_order_get_the_librarys_predictions(self, command):
        table = read(io.StringIO(command("predict later.csv --model model.json")))
        assert list(table) == ["prediction", "std", "line"]
        expected = library().predict(LATER[NAMES], return_std=True)
        np.testing.assert_allclose([table.prediction, table["std"]], expected, rtol=1e-13)

    def test_a_target_adds_residuals_and_a_skipped_row_shifts_nothing(self, command):
        LATER.assign(wind=LATER.wind.mask(LATER.index == 301)).to_csv("later.csv", index=False)
        command("predict later.csv --model model.json --target power --output out.csv")
        table = read("out.csv")
        assert table.line[:3].tolist() == [2, 4, 5]
        np.testing.assert_allclose(table.prediction + table.residual, LATER.power.drop(301))

    def test_columns_with_other_names_stand_in_by_position(self, command):
        np.save("later.npy", LATER[NAMES[::-1]])
        with pytest.raises(ValueError, match=r"no column 'wind'.*--columns"):
            command("predict later.npy --model model.json")
        command("predict later.npy --model model.json --columns 4,3,2,1 --output out.csv")
        np.testing.assert_allclose(read("out.csv").prediction, library().predict(LATER[NAMES]))

    def test_an_estimate_of_the_first_release_predicts_without_a_std(self, command, tmp_path):
        path = tmp_path / "model.json"
        path.write_text(json.dumps(dict(list(json.loads(path.read_text()).items())[:8])))
        table = read(io.StringIO(command("predict later.csv --model model.json")))
        np.testing.assert_allclose(table.prediction, library().predict(LATER[NAMES]))
        assert table["std"].isna().all()

    @pytest.mark.parametrize(
        ("options", "reason"),
        [
            ("", "give one estimate"),
            ("--model model.json --center tcp://127.0.0.1:1", "give one estimate"),
            ("--model absent.json", "cannot read absent.json"),
            ("--model past.csv", "not a saved estimate"),
            ("--model model.json --taps 2", "made with --taps 1"),
            ("--model model.json --columns wind,rain,sun,spare", "missing 'snow'"),
            ("--model model.json --output later.csv", "is an input"),
        ],
    )
    def test_a_mistake_is_named(self, command, options, reason):
        with pytest.raises(ValueError, match=reason):
            command(f"predict later.csv {options}")

    @pytest.mark.parametrize(
        "damage",
        [
            {"coef": [1.0]},
            {"intercept": None},
            {"noise": np.nan},
            {"stderr": [1.0]},
            {"covariance": {"floor": 1, "columns": [9], "centre": [0], "root": [1]}},
        ],
    )
    def test_a_damaged_estimate_is_refused(self, command, tmp_path, damage):
        path = tmp_path / "model.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | damage))
        with pytest.raises(ValueError, match="not a saved estimate"):
            command("predict later.csv --model model.json")


@pytest.mark.parametrize("columns", ["wind,sun", "wind,power"])
def test_a_saved_estimate_remembers_its_taps(command, columns):
    fit = f"fit past.csv --target power --columns {columns} --taps 3 --output model.json --json"
    estimate = json.loads(command(fit))
    LATER[["power", "sun", "wind"]].to_csv("later.csv", index=False)
    command("predict later.csv --model model.json --output out.csv")
    lags = [LATER[c].shift(lag + (c == "power")) for c in columns.split(",") for lag in range(3)]
    terms = [lag * coef for lag, coef in zip(lags, estimate["coef"], strict=True) if coef]
    expected = sum(terms).dropna() + estimate["intercept"]
    np.testing.assert_allclose(read("out.csv").prediction, expected)


def test_columns_that_are_only_named_like_taps_are_read_as_they_are(command):
    PAST.set_axis(["u[n]", "u[n-1]", "v[n]", "v[n-1]", "y"], axis=1).to_csv("u.csv", index=False)
    command("fit u.csv --target y --output model.json")
    command("predict u.csv --model model.json --output out.csv")
    np.testing.assert_allclose(read("out.csv").prediction, library().predict(PAST[NAMES]))


def test_complex_predictions_read_back_as_numbers(command):
    G = RNG.standard_normal((100, 2, 2)) @ [1, 1j]
    np.save("z.npy", np.column_stack([G, G[:, 0] * (1 - 2j)]))
    command("fit z.npy --target 3 --output model.json")
    command("predict z.npy --model model.json --output out.csv")
    written = [complex(cell) for cell in read("out.csv").prediction]
    np.testing.assert_allclose(written, G[:, 0] * (1 - 2j), atol=1e-6)


@pytest.mark.slow
async def test_a_live_source_gets_a_centers_latest_estimate(processes):
    async def predicted():
        before = max(1, process.output.count("\n"))
        process.stdin.write(b"0,0,0,1\n")
        process.stdin.flush()
        await until(lambda: process.output.count("\n") > before or process.poll())
        return read(io.StringIO(process.output)).prediction.iloc[-1]

    async with center(model=Settings()) as c, Sensor(c.listen) as sensor:
        process = processes.start("predict", "-", "--center", c.listen, stdin=subprocess.PIPE)
        process.stdin.write(b"snow,sun,rain,wind\n")
        for part, samples in ((PAST, 300), (LATER, 400)):
            await sensor.send_many(part[NAMES], part.power)
            expected = (await estimate_with(c.listen, samples)).predict([1, 0, 0, 0])
            async with asyncio.timeout(60):
                while await predicted() != pytest.approx(expected, rel=1e-12):
                    pass
        last = read(io.StringIO(process.output))["std"].iloc[-1]
        assert last == pytest.approx(library(TABLE).predict([1, 0, 0, 0], True)[1], rel=0.05)
        process.send_signal(signal.SIGINT)
        await asyncio.to_thread(process.finish)


class TestResiduals:
    def test_each_sensors_rows_get_their_one_step_residuals(self, command):
        LATER[::-1].to_csv("=later.csv", index=False)
        command("fit past.csv =later.csv --target power --residuals out.csv")
        table, model = read("out.csv"), OnlineLasso(4)
        sources = {"past.csv": PAST, "'=later.csv": LATER[::-1]}
        rows = pd.DataFrame(sources[r.sensor].iloc[r.line - 2] for r in table.itertuples())
        assert sorted(rows.index) == list(range(400))
        trace = model.trace(
            rows[NAMES], rows.power, [2] * 100 + [1] * 200, [s.lstrip("'") for s in table.sensor]
        )
        np.testing.assert_array_equal(table.residual, trace.residuals)

    def test_a_recording_comes_back_without_its_echo(self, command):
        played, voice = RNG.uniform(-0.5, 0.5, 4000), 0.01 * np.sin(np.arange(4000))
        soundfile.write("played.wav", played, 8000)
        echo = np.convolve(played, [0, 0.5, 0, 0, -0.3])[:4000]
        soundfile.write("heard.wav", echo + voice, 8000)
        command("fit played.wav heard.wav --taps 8 --residuals clean.wav --output model.json")
        clean, rate = soundfile.read("clean.wav")
        assert (len(clean), rate) == (4000, 8000)
        np.testing.assert_allclose(clean[1000:], voice[1000:], atol=2e-3)
        command("predict played.wav --model model.json --output echo.csv")
        np.testing.assert_allclose(read("echo.csv").prediction, echo[4:], atol=2e-3)
        with pytest.raises(ValueError, match="is an input"):
            command("fit played.wav --target heard.wav --residuals heard.wav")

    @pytest.mark.parametrize(
        ("options", "reason"),
        [("out.wav", "needs one recording"), ("out.csv --output out.csv", "--output and")],
    )
    def test_a_destination_that_cannot_work_is_refused(self, command, options, reason):
        with pytest.raises(ValueError, match=reason):
            command(f"fit past.csv --target power --residuals {options}")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_live_fit_with_the_estimate_so_far(processes, tmp_path, number):
    options = "--target power --json --residuals out.csv --output model.json"
    fit, out = (
        processes.start("fit", "-", *options.split(), stdin=subprocess.PIPE),
        tmp_path / "out.csv",
    )
    fit.stdin.write(PAST.to_csv(index=False).encode())
    fit.stdin.flush()
    eventually(lambda: out.exists() and out.read_text().count("\n") == 301)
    fit.send_signal(number)
    (estimate,) = fit.finish().estimates()
    assert estimate["coef"] == library().coef_.tolist()
    assert json.loads((tmp_path / "model.json").read_text())["coef"] == estimate["coef"]
