"""Many sensors in one source."""

import numpy as np
import pandas as pd
import pytest

from fusion_sources import SourceError
from fusion_sources.rows.sensors import labels, turns
from fusion_sources.transport import stream
from sparse_fusion.options.files import FileOptions
from tests.fusion_sources.reading import device, labelled_rows, opened, rows, said, saved


def fleet(seed, count=300, sensors=7):
    """Sensors of unequal rates, with a few values missing."""
    random = np.random.default_rng(seed)
    rates = random.dirichlet(np.full(sensors, 3))
    table = pd.DataFrame(random.integers(0, 100, (count, 3)), columns=["a", "b", "y"], dtype=float)
    table = table.mask(random.random(table.shape) < 0.03)
    return table.assign(id=[f"s{n}" for n in random.choice(sensors, count, p=rates)])


def assert_each_is_as_alone(folder, table, **options):
    path = saved(folder, table.to_csv(index=False))
    together = labelled_rows(opened(path, sensor="id", **options))
    assert {row[0] for row in together} == {*table.id}
    for sensor, own in table.groupby("id"):
        alone = rows(opened(saved(folder, own.to_csv(index=False), "own.csv"), **options))
        assert [row[1:] for row in together if row[0] == sensor] == alone


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("taps", [1, 3])
def test_each_sensor_has_the_samples_of_a_file_of_its_own(tmp_path, monkeypatch, grouped, taps):
    monkeypatch.setattr(stream, "_CHUNK", 512)
    monkeypatch.setattr(turns, "_CELLS", 200)
    table = fleet(taps).sort_values("id", kind="stable") if grouped else fleet(taps)
    assert_each_is_as_alone(tmp_path, table, taps=taps, columns="a,b,y" if taps > 1 else "a,b")


def test_sensors_column_is_no_part_of_g_though_it_holds_numbers(tmp_path):
    source = opened(saved(tmp_path, "id,a,y\n7,1,2\n007,3,4\n,5,6\n7,7,8\n"), sensor="id")
    assert labelled_rows(source) == [["7", 1, 2], ["007", 3, 4], ["7", 7, 8]]
    assert "1 without a sensor: line 4" in said(source)


@pytest.mark.parametrize("kind", ["jsonl", "parquet"])
def test_numbers_name_sensors_alike_in_every_format(tmp_path, kind):
    table, path = pd.DataFrame({"id": [1, 2, None, 1], "a": 1.5, "y": 2.5}), tmp_path / "table"
    if kind == "parquet":
        table.to_parquet(path)
    else:
        table.to_json(path, orient="records", lines=True)
    assert [row[0] for row in labelled_rows(opened(path, sensor="id"))] == ["1", "2", "1"]


def test_sensors_that_follow_each_other_take_turns_except_in_a_prediction(tmp_path):
    path = saved(tmp_path, "id,a,y\nq,1,0\nq,2,0\nq,3,0\np,4,0\nr,5,0\nr,6,0\n")
    assert [row[1] for row in labelled_rows(opened(path, sensor="id"))] == [1, 4, 5, 2, 6, 3]
    source = FileOptions(sensor="id").open(str(path), ["a"], needs_target=False)
    assert [row[1] for row in labelled_rows(source)] == [1, 2, 3, 4, 5, 6]


def test_live_sensor_has_taps_of_its_own():
    with device("id,a,y\np,1,0\nq,10,0\np,2,5\n", sensor="id", taps=2) as (_, sample):
        assert sample() == [[2, 1, 5]]
        assert sample(b"r,7,0\nq,20,6\n") == [[20, 10, 6]]


def test_padding_and_colours_make_no_new_sensor(tmp_path):
    path = saved(tmp_path, "a,id,y\n1,p,2\n1, p ,2\n1,p\0,2\n1,\x1b[32mp\x1b[0m,2\n")
    assert labelled_rows(opened(path, sensor="id")) == [["p", 1, 2]] * 4


def test_labels_become_ids_and_stay_different():
    ids = [labels.as_id(text) for text in ("x" * 200 + "a", "x" * 200 + "b", "a\x1b[2J")]
    assert len({*ids}) == 3
    assert all(len(id) <= 128 and id.isprintable() for id in ids)


@pytest.mark.parametrize(
    ("sensor", "cause"),
    [("unit", "has no column 'unit'"), ("y", "both the target and"), ("b", "over 2 sensors")],
)
def test_wrong_column_is_refused(tmp_path, monkeypatch, sensor, cause):
    monkeypatch.setattr(labels, "MOST_SENSORS", 2)
    with pytest.raises(SourceError, match=cause):
        rows(opened(saved(tmp_path, "a,b,y\n1,2,3\n4,5,6\n7,8,9\n"), sensor=sensor))
