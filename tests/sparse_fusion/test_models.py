"""`Models`, on pandas and Polars frames."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from online_lasso import OnlineLasso
from sparse_fusion import Models
from tests.processes import run_python
from tests.sparse_fusion.buildings import FLAGS, TERMS, buildings, same_state

KINDS = {"pandas": lambda frame: frame, "polars": pl.from_pandas}


def timed(target="kwh", **options):
    return Models(target, group="building", terms=TERMS, time="time", **options)


def same_models(one, other):
    return [*one] == [*other] and all(same_state(one[name], other[name]) for name in one)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [3, 50, 4000])
def test_each_row_is_predicted_by_its_groups_model_and_then_learnt(kind, size):
    table = buildings(hours=1100 if size > 50 else 170)
    table.loc[150, "kwh"] = 1e30
    models = Models("kwh", group="building", columns=["sun", "T"])
    parts = [models.update(KINDS[kind](table[at : at + size])) for at in range(0, len(table), size)]
    assert type(parts[0]) is type(KINDS[kind](table))
    found = {name: np.concatenate([own[name] for own in parts]) for name in parts[0].columns}
    assert [*found] == ["model", "prediction", "std", "residual", "set_aside"]
    assert found["model"].tolist() == table.building.tolist()
    assert found["set_aside"][150]
    np.testing.assert_array_equal(found["residual"], table.kwh - found["prediction"])
    for name, rows in table.groupby("building"):
        alone, expected = OnlineLasso(2), []
        alone.update_many(rows[["sun", "T"]][:0], [])
        for g, y in zip(rows[["sun", "T"]].to_numpy(), rows.kwh, strict=True):
            expected.append(alone.predict(g, return_std=True))
            alone.update(g, y)
        (means, stds), own = np.transpose(expected), found["std"][rows.index]
        np.testing.assert_allclose(found["prediction"][rows.index], means, rtol=1e-9)
        # At first, `predict` also allows for the columns that are left out but in doubt.
        assert own[0] == np.inf
        assert (own[1:] <= stds[1:] * (1 + 1e-9)).all()
        np.testing.assert_allclose(own[150:], stds[150:], rtol=1e-9)
        assert same_state(models[name], alone)


@pytest.mark.parametrize("sensor", [None, "meter"])
def test_fit_makes_the_same_models_and_they_go_on_from_its_file(command, sensor):
    table = buildings(["a", "b", "c", "d"])
    if sensor:
        table[sensor] = table.building.map({"a": "m2", "b": "m1", "c": "m1", "d": "m2"})
        table["building"] = table.building.map({"a": "b1", "b": "b1", "c": "b2", "d": "b2"})
    line = f"--target kwh --target gas --group building {FLAGS}" + " --sensor meter" * bool(sensor)
    for name, rows in ("all", table), ("half", table[:200]):
        rows.to_csv(f"{name}.csv", index=False)
        command(f"fit {name}.csv {line} --output {name}.parquet")
    fitted, whole, resumed = (timed(["kwh", "gas"], sensor=sensor) for _ in range(3))
    fitted.restore("all.parquet")
    whole.update(table.sample(frac=1, random_state=0))
    resumed.restore("half.parquet").update(table[200:])
    assert same_models(whole, fitted)
    assert same_models(resumed, fitted)
    assert whole.table().samples.tolist() == pd.read_parquet("all.parquet").samples.tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"forgetting": 0.99, "guard": False}])
def test_a_table_or_a_pickle_goes_on_bit_for_bit_with_lags_and_means(kind, options):
    table, whole, first = KINDS[kind](buildings()), timed(**options), timed(**options)
    expected = whole.update(table)
    first.update(table[:4])  # too few for a sample: there is only a history
    first = timed(**options).restore(first.table())
    first.update(table[4:100])
    saved = first.table()
    assert type(saved) is type(table)
    assert [*saved.columns] == ["model", "samples", "names", "coef", "stderr", "intercept", "state"]
    assert [*saved["coef"][1]] == first["b2"].coef_.tolist()
    assert (*saved["names"][1],) == first["b2"].names_
    for models in timed(**options).restore(saved), pickle.loads(pickle.dumps(first)):
        assert models.update(table[100:]).equals(expected[100:])
        assert same_models(models, whole)


def test_rows_without_a_value_are_predicted_or_passed_over_and_shift_no_lag():
    table = buildings(["b1"], hours=60)
    table.index = table.index * 10
    table.loc[300, "kwh"], table.loc[400, "sun"], table.loc[500, "building"] = np.nan, np.inf, None
    models = Models("kwh", group="building", terms="lags(sun, 0, 1)")
    found = models.update(table)
    assert found.index.equals(table.index)
    assert found.index[found.prediction.isna()].tolist() == [0, 400, 410, 500]
    assert found.index[found.residual.isna()].tolist() == [0, 300, 400, 410, 500]
    assert found.prediction[300] == pytest.approx(50 + table.sun[300], abs=0.3)
    assert (models["b1"].t, found.model.isna().sum()) == (55, 1)


def test_a_late_row_is_counted_and_not_learnt(caplog):
    table, models, undisturbed = buildings(), timed(), timed()
    undisturbed.update(table)
    models.update(table[:90])
    found = models.update(pd.concat([table[90:], table[3:5]]))
    assert found.set_aside[[3, 4]].all()
    assert found.prediction[[3, 4]].isna().all()
    assert models.late == timed().restore(models.table()).late == {"b1": 1, "b2": 1}
    assert "2 rows came after later ones" in caplog.text
    assert same_models(models, undisturbed)


@pytest.mark.parametrize("kind", KINDS)
def test_predicting_follows_the_history_needs_no_y_and_changes_nothing(kind, caplog):
    table, models = buildings(), timed(["kwh", "gas"])
    models.update(table[:300])
    before, ahead = models.table().state.tolist(), table[300:304].drop(columns=["kwh", "gas"])
    ahead.loc[303, "building"] = "new"
    found = models.predict(KINDS[kind](ahead))
    assert models.table().state.tolist() == before
    assert [*found["model"]][2:5] == ["b3/kwh", "new/kwh", "b1/gas"]
    assert "1 rows are of groups that have no model: 'new/kwh'" in caplog.text
    expected = models.update(table[300:303])
    for name in "prediction", "std":
        own, rtol = np.asarray(found[name]), 0.1 if name == "std" else 1e-9
        np.testing.assert_allclose(own[[0, 1, 2, 4, 5, 6]], expected[name], rtol=rtol)
        assert np.isnan(own[[3, 7]]).all()


def test_columns_default_to_the_numeric_ones_that_have_no_other_use():
    table = buildings().assign(
        building=lambda own: own.building.str[1].astype(int), w=2.0, note="x"
    )
    models = Models(["kwh", "gas"], group="building", weight="w")
    models.update(table)
    assert models["1/gas"].names_ == ("sun", "T")
    named = Models(["kwh", "gas"], columns=["sun", "gas"])
    named.update(table)
    assert (named["kwh"].names_, named["gas"].names_) == (("sun", "gas"), ("sun",))


def test_weights_sensors_and_options_reach_the_estimator():
    table = buildings(["m1", "m2"]).assign(w=lambda own: 1 + own["T"])
    models = Models("kwh", columns=["sun"], sensor="building", weight="w", forgetting=0.99)
    found, alone = models.update(table), OnlineLasso(1, 0.99)
    trace = alone.trace(table[["sun"]], table.kwh, [2] * 120, [*table.building], weight=table.w)
    assert same_state(models[""], alone)
    np.testing.assert_allclose(found.residual, trace.residuals, atol=1e-9)


def test_a_counter_may_be_the_target():
    table = buildings()
    table["meter"] = table.groupby("building").kwh.cumsum()
    models = Models("increase(meter)", group="building", columns=["sun"])
    for start in 0, 180:
        models.update(table[start : start + 180])
    assert models["b2"].t == 119
    assert models["b2"].coef_ == pytest.approx([2], abs=0.1)


def test_names_stay_text_and_numbers_name_their_groups():
    models = Models("kwh", group="building", columns=["sun"])
    models.update(buildings(["a/b", "*", "a", "a ", "07"], hours=3))
    models.update(buildings([7, 2**60 + 1, 2**60], hours=3))
    models.update(buildings([7.0, 0.5], hours=3))
    assert {*models} == {"a/b", "*", "a", "a ", "07", "7", "0.5", str(2**60 + 1), str(2**60)}
    assert models[7].t == 6
    with pytest.raises(ValueError, match="read alike"):
        models.update(buildings([7, "7"], hours=3))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda own: own.drop(columns="gas"), "no column 'gas'"),
        (lambda own: own.assign(sun="bright"), "'sun' must hold numbers"),
        (lambda own: own.assign(sun=1j), "dtype=complex"),
        (lambda own: own.assign(time="soon"), "soon"),
        (lambda own: pl.from_pandas(own).lazy(), "collect"),
        (lambda own: own.to_numpy(), "DataFrame"),
    ],
)
def test_a_bad_frame_is_refused_and_changes_nothing(spoil, cause):
    table, models = buildings(hours=20), timed(["kwh", "gas"])
    models.update(table[:30])
    before = models.table().state.tolist()
    with pytest.raises((ValueError, TypeError), match=cause):
        models.update(spoil(table[30:]))
    assert models.table().state.tolist() == before


@pytest.mark.parametrize("kind", KINDS)
def test_an_empty_frame_gives_an_empty_one(kind):
    models = timed(["kwh", "gas"])
    assert len(models.table()) == 0
    assert models.update(KINDS[kind](buildings())[:0]).shape == (0, 5)
    assert models.predict(KINDS[kind](buildings())[:0]).shape == (0, 3)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda state: state[:-1], "damaged or cut short"),
        (lambda state: state[:900] + bytes([state[900] ^ 1]) + state[901:], "damaged"),
        (lambda state: state.replace(b"model\1", b"model\2", 1), "version 2"),
        (lambda state: pickle.dumps(state), "not the state of a model"),
    ],
)
def test_a_state_that_is_damaged_or_later_is_refused(spoil, cause):
    models = timed()
    models.update(buildings(hours=10))
    table = models.table()
    with pytest.raises(ValueError, match=cause):
        timed().restore(table.assign(state=table.state.map(spoil)))
    with pytest.raises(ValueError, match="is a model of 'kwh'"):
        timed("gas").restore(table)


def test_the_package_imports_the_estimator_only_for_models():
    code = "import sys, sparse_fusion, sensor_agent; print('numba' in sys.modules)"
    assert run_python(code).strip() == "False"


@pytest.mark.parametrize("other", [{"forgetting": 0.9}, {"columns": ["T"]}, {"group": None}])
def test_restoring_refuses_an_argument_that_the_models_would_not_follow(other):
    made = {"group": "building", "columns": ["sun", "T"]}
    models = Models("kwh", **made)
    models.update(buildings(hours=20))
    assert [*Models("kwh", **made).restore(models.table())] == [*models]
    with pytest.raises(ValueError, match=f"another value of `{next(iter(other))}`"):
        Models("kwh", **made | other).restore(models.table())
