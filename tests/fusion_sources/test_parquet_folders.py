"""Parquet as Polars, Spark and table formats leave it."""

import datetime

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fusion_sources import SourceError
from sensor_agent import Estimate
from tests.fusion_sources.reading import labelled_rows, opened, rows, timed_rows


def part(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


@pytest.mark.parametrize(
    "keys", [[1, 2], ["a/b", "c d"], [datetime.date(2024, 1, d) for d in (1, 2)]]
)
def test_polars_partitions_hold_their_key_too(tmp_path, keys):
    frame = pl.DataFrame({"key": keys, "a": [1.0, 2.0], "y": [3.0, 4.0]})
    frame.write_parquet(tmp_path / "t", partition_by="key")
    found = labelled_rows(opened(tmp_path / "t", sensor="key"))
    assert found == [[str(keys[0]), 1, 3], [str(keys[1]), 2, 4]]


def test_key_is_a_label_as_written_and_a_number_if_asked_for(tmp_path):
    for y, key in enumerate(["007", "7", "__HIVE_DEFAULT_PARTITION__"]):
        part(tmp_path / f"unit={key}" / "0.parquet", a=[1.0], y=[float(y)])
    assert sorted(labelled_rows(opened(tmp_path, sensor="unit"))) == [["007", 1, 0], ["7", 1, 1]]
    assert sorted(rows(opened(tmp_path, columns="unit"))) == [[7, 0], [7, 1]]


def test_parts_may_differ_in_types_and_columns(tmp_path):
    part(tmp_path / "0.parquet", a=pa.array([1], pa.int32()), y=[2.0])
    part(tmp_path / "1.parquet", y=[4.0], b=[0.0], a=pa.array([3.5]).dictionary_encode())
    assert rows(opened(tmp_path, columns="a")) == [[1, 2], [3.5, 4]]


@pytest.mark.parametrize(
    ("kind", "log"),
    [
        ("Delta", "_delta_log/0.json"),
        ("Iceberg", "metadata/v2.metadata.json"),
        ("Hudi", ".hoodie/hoodie.properties"),
        ("Paimon", "snapshot/snapshot-1"),
    ],
)
@pytest.mark.parametrize("named", [".", "table", "table/data", "table/data/day=1"])
def test_table_with_a_log_is_refused_from_above_and_within(tmp_path, kind, log, named):
    part(tmp_path / "table/data/day=1/0.parquet", a=[1.0], y=[2.0])
    (tmp_path / "table" / log).parent.mkdir()
    (tmp_path / "table" / log).touch()
    with pytest.raises(SourceError, match=f"{kind} table, whose files may hold deleted rows"):
        opened(tmp_path / named)


@pytest.mark.parametrize("as_folder", [False, True])
@pytest.mark.parametrize(("by_pandas", "hour"), [(False, "14"), (True, "12")])
def test_int96_is_utc_unless_it_was_stored_as_wall_time(tmp_path, as_folder, by_pandas, hour):
    times = np.datetime64("2024-07-01T12:00", "us") + np.arange(3) * np.timedelta64(1, "m")
    table = pa.table({"t": times, "a": [1.0, 2, 3], "y": [1.0, 2, 3]})
    path = tmp_path / "0.parquet"
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=by_pandas)
    source = opened(tmp_path if as_folder else path, time=["t"], zone="Europe/Berlin")
    wall = datetime.datetime.fromisoformat(timed_rows(source)[0][0])
    assert wall == datetime.datetime.fromisoformat(f"2024-07-01T{hour}:00+02:00")


def test_null_in_a_dictionary_column_stays_missing():
    fields = {"t": 1, "samples": 1, "coef": [2.0], "intercept": 0.0, "names": ["a"]}
    estimate = Estimate.from_json(fields | {"noise": 0.1, "error": 0.1, "gap": 0.0})
    table = pa.table({"a": pa.array([1.0, 5, None]).dictionary_encode()})
    assert estimate.predict(table.slice(0, 2)).tolist() == [2, 10]
    with pytest.raises(ValueError, match="is missing"):
        estimate.predict(table)
