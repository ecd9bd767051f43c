"""`predict` goes on where the fit's samples ended, and says what a prediction rests on."""

import io
import json

import numpy as np
import pandas as pd
import pytest

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"time": pd.date_range("2025-01-06", periods=360, freq="h")})
FRAME["u"], FRAME["mode"] = RNG.normal(size=360), RNG.choice(["idle", "eco", "boost"], 360)
FRAME["truth"] = FRAME.u.shift(24, fill_value=0) + 9 * FRAME.u.ewm(alpha=0.1, adjust=False).mean()
FRAME["y"] = FRAME.truth + 0.001 * RNG.normal(size=360)
END = 300
REMEMBERING = "--target y --terms lags(u,24,24),smooth(u,10)"


@pytest.fixture
def fit(command):
    def run(options, frame=FRAME[:END]):
        frame.to_csv("past.csv", index=False)
        command(f"fit past.csv {options} --output m.json")

    return run


@pytest.fixture
def predict(command):
    def run(frame, options=""):
        """The predictions, by the frame's own index."""
        frame.to_csv("new.csv", index=False)
        text = io.StringIO(command(f"predict new.csv --model m.json {options}"))
        table = pd.read_csv(text, dtype={"warning": object}).fillna({"warning": ""})
        return table.set_axis(frame.index[table.line - 2])

    return run


def assert_sound(table, rows):
    sound = table[table.warning == ""]
    assert sound.index.tolist() == list(rows)
    np.testing.assert_allclose(sound.prediction, FRAME.truth[sound.index], atol=0.2)


@pytest.mark.parametrize("timing", ["", "--time time", "--time time --every 1h"])
@pytest.mark.parametrize("repeated", [0, 3, 12])
def test_lags_and_means_go_on_from_the_last_sample(fit, predict, timing, repeated):
    fit(f"{REMEMBERING} {timing}")
    table = predict(FRAME[END - repeated :])
    assert_sound(table, range(END, 360))
    np.testing.assert_allclose(table.prediction, FRAME.truth[END:], atol=0.01)


@pytest.mark.parametrize("timing", ["", "--time time"])
def test_fits_own_file_starts_anew_and_says_that_its_mean_has_just_begun(fit, predict, timing):
    fit(f"{REMEMBERING} {timing}")
    table = predict(FRAME[:END])
    assert_sound(table, range(27, END))
    assert table.warning[:3].tolist() == ["smooth without enough earlier values"] * 3


@pytest.mark.parametrize("timing", ["--time time", "--time time --every 1h"])
def test_rows_after_a_gap_say_so(fit, predict, timing, caplog):
    fit(f"{REMEMBERING} {timing}")
    late = predict(FRAME[END + 2 :])
    assert late.index[0] == END + 2
    assert late.warning.iloc[0] == "lag across a gap"
    broken = predict(FRAME[END:].drop(range(310, 313)))
    assert {*broken.loc[313:330].warning} == {"lag across a gap"}
    assert {*broken.loc[:309].warning, *broken.loc[345:].warning} == {""}
    assert "rest on: lag across a gap" in caplog.text


def test_each_sensor_goes_on_from_its_own_rows(fit, predict):
    both = pd.concat([FRAME.assign(id="p"), FRAME.assign(id="q", u=-FRAME.u, y=-FRAME.y)])
    fit(f"{REMEMBERING} --time time --sensor id", both[both.index < END])
    table = predict(both[both.index == END], "--sensor id")
    expected = [FRAME.truth[END], -FRAME.truth[END]]
    np.testing.assert_allclose(table.prediction, expected, atol=0.01)


def test_times_of_another_kind_go_on_only_with_a_zone(fit, predict):
    fit(f"{REMEMBERING} --time time")
    zoned = FRAME[END:].assign(time=lambda own: own.time.dt.tz_localize("Europe/Berlin"))
    assert_sound(predict(zoned, "--zone Europe/Berlin"), range(END, 360))
    assert predict(zoned).index[0] == END + 24


@pytest.mark.parametrize("damage", [{"version": 2}, {"sensors": {"": {"state": {"u": "text"}}}}])
def test_history_that_cannot_be_read_is_refused(fit, predict, tmp_path, damage):
    fit(REMEMBERING)
    model = json.loads((path := tmp_path / "m.json").read_text())
    path.write_text(json.dumps(model | {"history": model["history"] | damage}))
    with pytest.raises(ValueError, match="history is damaged, or from a later release"):
        predict(FRAME[END:])


def test_forecast_of_a_counter_needs_only_the_future_times(fit, predict):
    gains = 10 + 3 * (FRAME.time.dt.hour >= 12)
    frame = FRAME[["time"]].assign(kwh=(gains + 0.01 * RNG.normal(size=360)).cumsum(), note="x")
    for every in "", "--every 1h":
        fit(
            f"--time time {every} --target increase(kwh) --terms lags(increase(kwh),24,24)",
            frame[:END],
        )
        table = predict(frame[END:].assign(kwh=np.nan))
        assert table.index.tolist() == list(range(END, 360))
        np.testing.assert_allclose(table.prediction, gains[END:], atol=0.1)
        assert table["std"].iloc[-1] > 1.5 * table["std"].iloc[0]


@pytest.mark.parametrize("every", ["", "--every 1h"])
def test_input_that_has_fallen_silent_is_named(fit, predict, every):
    frame = FRAME[["time", "u"]].assign(v=RNG.normal(size=360), spare=RNG.normal(size=360))
    fit(f"--time time --target y {every}", frame.assign(y=frame.u + frame.v))
    frame.loc[20:, "spare"] = np.nan
    frame.loc[[*range(0, 30, 3), *range(1, 30, 4), *range(30, 360)], "v"] = np.nan
    table = predict(frame[:50], "--time time")
    assert {*table.loc[:30].warning} == {""}
    assert {*table.loc[42:].warning} == {"stale input v"}


@pytest.mark.parametrize("term", ["levels(mode)", 'levels(mode,"idle","eco","boost","away")'])
def test_level_that_was_never_seen_is_named_and_widens_the_std(fit, predict, term):
    y = FRAME["mode"].map({"idle": 20, "eco": 100, "boost": 160}) + RNG.normal(size=360)
    fit(f"--target y --terms {term}", FRAME.assign(y=y))
    table = predict(pd.DataFrame({"mode": ["idle", "eco", "boost", "away"], "n": range(4)}))
    assert table.warning.tolist() == ["", "", "", "unseen level of mode"]
    assert table["std"][:3].max() < 1.2 < 50 < table["std"][3]


def test_other_values_that_the_fit_had_are_no_doubt_but_a_new_weekday_is(fit, predict):
    y = 5 * (FRAME["mode"] == "eco") + 3 * (FRAME.time.dt.day_of_week == 1) + 0.1 * FRAME.u
    fit(
        '--time time --target y --terms levels(mode,"eco","boost"),levels(weekday())',
        FRAME.assign(y=y)[:100],
    )
    assert predict(FRAME[96:140:24].assign(mode="idle")).warning.tolist() == [
        "",
        "unseen level of weekday()",
    ]


@pytest.mark.parametrize("timing", ["", "--time time"])
@pytest.mark.parametrize("columns", [["time", "u"], ["time", "u", "y"]])
def test_forecast_starts_from_the_fits_last_y(fit, predict, timing, columns):
    frame = FRAME.assign(y=FRAME.u.ewm(alpha=0.2, adjust=False).mean())
    fit(f"--target y --terms u,lags(y,1,1) {timing}", frame[:END])
    table = predict(frame[END:].assign(y=np.nan)[columns])
    np.testing.assert_allclose(table.prediction, frame.y[END:], atol=1e-4)


def test_distance_ahead_is_counted_in_time(fit, predict):
    y = 2 * FRAME.u + np.cumsum(0.3 * RNG.normal(size=360))
    fit("--time time --target y --columns u --forgetting auto", FRAME.assign(y=y)[:END])
    hourly = predict(FRAME[END:].assign(u=0.5), "--time time")["std"]
    minutes = pd.date_range(end=FRAME.time[END], periods=60, freq="min")
    often = predict(pd.DataFrame({"time": minutes, "u": 0.5}), "--time time")["std"]
    assert often.iloc[-1] == hourly.iloc[0] < hourly.iloc[-1] / 2
    assert predict(FRAME[-1:].assign(u=0.5), "--time time")["std"].item() == hourly.iloc[-1]


def test_distance_ahead_is_in_samples_although_most_intervals_have_none(fit, predict):
    y = (2 * FRAME.u + np.cumsum(0.3 * RNG.normal(size=360))).where(FRAME.index % 4 == 0)
    last = []
    for every in "", "--every 1h":
        fit(
            f"--time time {every} --target y --columns u --forgetting auto", FRAME.assign(y=y)[:END]
        )
        last.append(predict(FRAME[END:], "--time time")["std"].iloc[-1])
    assert last[0] == pytest.approx(last[1])


def test_forecast_that_diverges_says_so(fit, predict, caplog):
    x = [0.3]
    for _ in range(300):
        x.append(3.9 * x[-1] * (1 - x[-1]))
    fit("--target x --terms poly(lags(x,1,1),degree=2)", pd.DataFrame({"x": x}))
    table = predict(pd.DataFrame({"n": range(22), "x": [1.05, *[np.nan] * 19, 0.5, np.nan]}))
    assert "the forecast diverges" in caplog.text
    assert table.prediction[21] == pytest.approx(3.9 / 4)


@pytest.mark.parametrize(
    "options", ["--columns Plane,Cell", "--columns a,Cell --rename Plane(W)=a"]
)
def test_model_finds_the_columns_of_its_own_file(fit, predict, options):
    frame = pd.DataFrame(RNG.normal(size=(50, 2)), columns=["Plane(W)", "Cell temperature"])
    frame["AC output"] = frame.sum(axis=1)
    fit(f"--target AC {options}", frame)
    np.testing.assert_allclose(predict(frame).prediction, frame["AC output"], atol=1e-6)
