"""`predict` with a file of many models."""

import io
import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sparse_fusion import Models
from tests.fusion_sources.reading import pipe_of
from tests.sparse_fusion.buildings import FLAGS, TERMS, buildings

TABLE = buildings(["b1", "b2", "c/3"], hours=130)
PAST, FUTURE = TABLE[:360], TABLE[360:].drop(columns="gas")
FUTURE.loc[363:, "kwh"] = np.nan


@pytest.fixture
def predicted(command):
    """Writes the files, and gives a function from predict's arguments to its table."""
    PAST.to_csv("past.csv", index=False)
    FUTURE.to_csv("future.csv", index=False)
    return lambda line: pd.read_csv(io.StringIO(command(f"predict {line}")))


@pytest.mark.parametrize("saved", ["m.json", "m.parquet"])
def test_each_row_gets_the_forecast_of_its_groups_model_alone(command, predicted, saved):
    command(f"fit past.csv --target kwh --group building {FLAGS} --output {saved}")
    found = predicted(f"future.csv --model {saved}")
    assert found.model.tolist() == FUTURE.building.tolist()
    for name in "b1", "c/3":
        PAST[PAST.building == name].to_csv("own.csv", index=False)
        FUTURE[FUTURE.building == name].to_csv("next.csv", index=False)
        command(f"fit own.csv --target kwh {FLAGS} --output own.json")
        own, alone = found[found.model == name], predicted("next.csv --model own.json")
        columns = ["prediction", "std", "time"]
        assert own[columns].to_numpy().tolist() == alone[columns].to_numpy().tolist()


def test_rows_of_an_unknown_group_are_skipped_and_counted(command, predicted, caplog):
    caplog.set_level(logging.INFO)
    command("fit past.csv --target kwh --columns sun --group building --output m.json")
    FUTURE.replace("b2", "new").rename(columns={"building": "site"}).to_csv("new.csv")
    assert {*predicted("new.csv --model m.json --group site").model} == {"b1", "c/3"}
    assert "10 of a group that has no model, such as 'new'" in caplog.text


@pytest.mark.parametrize("group", ["", "--group building"])
def test_every_target_is_predicted_from_a_file_or_a_pipe(command, predicted, group):
    lines = command(f"fit past.csv --target kwh --target gas {group} --output m.json --json")
    estimates = {own["model"]: own for own in map(json.loads, lines.splitlines())}
    found = predicted("future.csv --model m.json")
    assert len(found) == 2 * len(FUTURE)
    for row in found.itertuples():
        own, given = estimates[row.model], FUTURE.iloc[row.line - 2]
        assert row.model.removesuffix("kwh").removesuffix("gas") in ("", f"{given.building}/")
        assert row.prediction == pytest.approx(given[own["names"]] @ own["coef"] + own["intercept"])
    with pipe_of(Path("future.csv").read_text()) as pipe:
        piped = predicted(f"{pipe} --model m.json")
    assert piped.sort_values(["model", "line"]).values.tolist() == (
        found.sort_values(["model", "line"]).values.tolist()
    )


@pytest.mark.parametrize(
    ("flags", "counts"),
    [
        ("--model-name b1", {"b1/gas": 360, "b1/kwh": 360}),
        ("--model-name b1/kwh", {"b1/kwh": 360}),
        ("--model-name b1 --group building", {"b1/gas": 120, "b1/kwh": 120}),
        ("--model-name b*/gas", {"b1/gas": 120, "b2/gas": 120}),
        ("--target kwh", {"b1/kwh": 120, "b2/kwh": 120, "c/3/kwh": 120}),
    ],
)
def test_a_name_a_pattern_or_a_target_chooses_models(command, predicted, flags, counts):
    command("fit past.csv --target kwh --target gas --group building --output m.json")
    found = predicted(f"past.csv --model m.json {flags}")
    assert found.model.value_counts().to_dict() == counts
    assert ("residual" in found) == ("--target" in flags)


def test_a_name_or_a_target_that_no_model_has_is_refused(command, predicted):
    command("fit past.csv --target kwh --target gas --group building --output m.json")
    with pytest.raises(ValueError, match=r"no model 'b9': there is .*'b1/gas'"):
        predicted("past.csv --model m.json --model-name b9")
    with pytest.raises(ValueError, match="no model has the target 'sun'"):
        predicted("past.csv --model m.json --target sun")
    PAST.to_parquet("rows.parquet")
    with pytest.raises(ValueError, match="lacks the columns model and state"):
        predicted("past.csv --model rows.parquet")


def test_a_table_from_frames_serves_with_its_history(predicted):
    models = Models("kwh", group="building", terms=TERMS, time="time")
    models.update(PAST)
    models.table().to_parquet("m.parquet")
    found = predicted("future.csv --model m.parquet")
    assert len(found) == len(FUTURE)
    np.testing.assert_allclose(found.prediction[:3], models.predict(FUTURE).prediction[:3])


def test_models_that_one_table_cannot_serve_are_refused(command, predicted):
    def gathered(**options):
        models = []
        for name, own in options.items():
            command(f"fit past.csv --target kwh {own} --output {name}.json")
            saved = json.loads(Path(f"{name}.json").read_text())
            models += saved.get("models") or [saved | {"model": name}]
        Path("all.json").write_text(json.dumps({"models": models}))

    gathered(whole="--columns sun", each="--columns sun --group building")
    with pytest.raises(ValueError, match="not grouped alike"):
        predicted("future.csv --model all.json --model-name *")
    gathered(plain="--columns sun", timed="--time time --terms hour()")
    with pytest.raises(ValueError, match="different columns"):
        predicted("future.csv --model all.json --model-name *")


def test_long_whole_numbers_in_json_stay_different_groups(command):
    rows = [{"b": 2**60 + n % 2, "a": n, "y": n % 2 * n} for n in range(20)]
    Path("ids.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    lines = command("fit ids.jsonl --target y --group b --json").splitlines()
    assert [json.loads(line)["model"] for line in lines] == [str(2**60), str(2**60 + 1)]


def test_tolerance_needs_sensors_to_compare(command, predicted):
    with pytest.raises(ValueError, match="compares sensors"):
        command("fit past.csv --target kwh --group building --tolerance 10%")
