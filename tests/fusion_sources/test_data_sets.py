"""Folders of Parquet files, and MATLAB's older and sparse forms."""

import struct

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from fusion_sources import SourceError
from fusion_sources.layout import tables
from tests.fusion_sources.reading import labelled_rows, opened, rows, saved


def test_parquet_parts_are_read_in_order_with_their_folders_as_columns(tmp_path):
    table = pd.DataFrame({"a": np.arange(24.0), "day": np.arange(24) // 2, "y": -np.arange(24.0)})
    table.to_parquet(tmp_path, partition_cols=["day"])
    saved(tmp_path, "", "_SUCCESS")
    saved(tmp_path, "Measured on the roof.", "README.txt")
    assert rows(opened(tmp_path)) == table.to_numpy().tolist()


def test_parquet_folder_may_name_the_sensor(tmp_path):
    table = pd.DataFrame({"room": ["a b", "c", "a b"], "a": [1, 2, 3], "y": [4, 5, 6]})
    table.to_parquet(tmp_path, partition_cols=["room"])
    source = opened(tmp_path, sensor="room")
    assert labelled_rows(source) == [["a b", 1, 4], ["c", 2, 5], ["a b", 3, 6]]


def test_parquet_parts_are_matched_by_name_and_may_differ_in_type(tmp_path):
    pd.DataFrame({"a": [1], "y": [2]}).to_parquet(tmp_path / "part-1.parquet")
    pd.DataFrame({"a": [1], "y": [2]})[:0].to_parquet(tmp_path / "part-2.parquet")
    pd.DataFrame({"y": [4.5], "b": [0], "a": [3.5]}).to_parquet(tmp_path / "part-10")
    assert rows(opened(tmp_path, columns="a")) == [[1, 2], [3.5, 4.5]]


def test_folder_that_is_no_data_set_is_refused_with_the_cause(tmp_path):
    def refused(cause, **options):
        with pytest.raises(SourceError, match=cause):
            opened(tmp_path, **options)

    refused("no Parquet file in it")
    refused("cannot be followed", follow=True)
    pd.DataFrame({"a": [1], "y": [2]}).to_parquet(tmp_path / "1.parquet")
    pd.DataFrame({"a": ["x"], "y": [2]}).to_parquet(tmp_path / "2.parquet")
    refused("do not make one table")
    saved(tmp_path, b"PAR1\0\0", "2.parquet")
    refused(r"2\.parquet is not a whole Parquet file")
    (tmp_path / "_delta_log").mkdir()
    refused("Delta table")


@pytest.mark.parametrize(("order", "kind"), [("<", 0), (">", 1000)])
def test_matlab_version_4_in_either_byte_order(tmp_path, order, kind):
    content = b"".join(
        struct.pack(f"{order}5i2s3d", kind, 3, 1, 0, 2, name, *values)
        for name, values in ((b"u", (1, 2, 3)), (b"y", (4, 5, 6)))
    )
    assert rows(opened(saved(tmp_path, content, "scope"))) == [[1, 4], [2, 5], [3, 6]]


@pytest.mark.parametrize(("version", "turned", "unit"), [("4", False, 1), ("5", True, 1j)])
def test_sparse_matlab_matrix_gives_its_columns(tmp_path, monkeypatch, version, turned, unit):
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 30)
    random = np.random.default_rng(0)
    table = unit * random.normal(size=(20, 5)) * (random.random((20, 5)) < 0.4)
    table[:, 3] = 0
    G, y = table[:, :-1], table[:, -1:]
    variables = {
        "G": scipy.sparse.csc_matrix(G.T if turned else G),
        "y": scipy.sparse.csc_matrix(y),
        "vast": scipy.sparse.identity(200_000, format="csc"),
    }
    scipy.io.savemat(tmp_path / "a.mat", variables, format=version)
    source = opened(tmp_path / "a.mat")
    assert source.names == ("G[0]", "G[1]", "G[2]", "G[3]")
    assert rows(source) == table.tolist()
