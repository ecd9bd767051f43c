"""Parquet, MATLAB, npz, zip, I/Q recordings, and sound and workbooks that are written oddly."""

import datetime
import json
import struct
import sys
import tarfile
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import scipy.io
import soundfile

from fusion_sources import SourceError
from tests.fusion_sources.reading import opened, rows, saved, timed_rows

G, Y = np.arange(8.0).reshape(4, 2), np.array([1.5, 2, 3, 4])
TABLE = np.column_stack([G, Y]).tolist()
IQ = np.array([1 + 2j, -3 + 1j, 2 - 4j]) / 8


def test_parquet_has_nulls_states_decimals_and_zoned_times(tmp_path):
    noon = datetime.datetime(2024, 3, 1, 12, tzinfo=datetime.UTC)
    table = {
        "at": pyarrow.array(
            [noon + datetime.timedelta(hours=n) for n in range(3)], pyarrow.timestamp("ms", "CET")
        ),
        "site": pyarrow.array(["N", "S", "N"]).dictionary_encode(),
        "pump": [True, False, None],
        "box": [{"t": 1}, {"t": 2}, {"t": 3}],
        "y": [Decimal("1.5"), Decimal("2.5"), Decimal("3.5")],
    }
    pyarrow.parquet.write_table(pyarrow.table(table), path := tmp_path / "a.bin", row_group_size=2)
    source = opened(path)
    assert (source.names, rows(source)) == (("pump", "box.t"), [[1, 1, 1.5], [0, 2, 2.5]])
    assert timed_rows(opened(path, time=["at"]))[2] == ["2024-03-01T14:00:00+00:00", 0, 3, 3.5]
    with pytest.raises(SourceError, match="not a whole Parquet file"):
        opened(saved(tmp_path, path.read_bytes()[:-20]))


def test_parquet_without_the_extra_says_how_to_install_it(tmp_path, monkeypatch):
    pyarrow.parquet.write_table(pyarrow.table({"a": [1], "y": [2]}), tmp_path / "a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(SourceError, match=r"sparse-fusion\[parquet\]"):
        opened(tmp_path / "a.parquet")


@pytest.mark.parametrize("matrix", [G, G.T], ids=["a row a sample", "a column a sample"])
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_variables_of_the_targets_length_are_columns(tmp_path, suffix, matrix):
    path, variables = tmp_path / f"a.{suffix}", {"fs": 8000, "G": matrix, "y": Y, "x": np.ones(7)}
    np.savez_compressed(path, **variables) if suffix == "npz" else scipy.io.savemat(path, variables)
    source = opened(path)
    assert (source.names, rows(source)) == (("G[0]", "G[1]"), TABLE)
    assert rows(opened(path, columns="G")) == TABLE
    with pytest.raises(SourceError):
        opened(saved(tmp_path, path.read_bytes()[:-30]))


def test_matlab_struct_and_lone_matrix(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"u": G[:, 0] * 1j, "y": Y, "note": "dry"}})
    assert rows(opened(tmp_path / "a.mat", target="run.y"))[1] == [2j, 2]
    scipy.io.savemat(tmp_path / "b.mat", {"data": TABLE}, do_compression=True)
    assert rows(opened(tmp_path / "b.mat", target="3")) == TABLE


def test_matlab_file_that_crashes_scipy_is_one_line(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"a": Y, "y": Y})
    content = bytearray(path.read_bytes())
    content[176] = 0  # the type of the first variable's numbers
    with pytest.raises(SourceError, match="not a whole MATLAB file"):
        opened(saved(tmp_path, bytes(content)))


def test_pickle_in_an_npz_is_never_loaded(tmp_path):
    np.savez(tmp_path / "a.npz", a=G[:, 0], y=Y, about=np.array([{}, 1, 2, 3]))
    assert opened(tmp_path / "a.npz").names == ("a",)


def zipped(folder, files):
    with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return folder / "a.zip"


def test_zip_gives_the_file_that_has_the_target(tmp_path):
    files = {"meta/device.csv": "key,value\nrate,5\n", "__MACOSX/._b.csv": "a,y\n0,0\n"}
    files |= {"README": "Hello", "b.csv": "a;y\n1,5;2\n"}
    assert rows(opened(zipped(tmp_path, files))) == [[1.5, 2]]
    path = zipped(tmp_path, files | {"c.csv": "a,y\n3,4\n"})
    with pytest.raises(SourceError, match=r"'b\.csv', 'c\.csv' with --sheet"):
        opened(path)
    assert rows(opened(path, sheet="c.csv")) == [[3, 4]]


def test_stereo_pair_is_i_and_q(tmp_path):
    for name, values in {"tx.wav": IQ, "rx.wav": 1j * IQ}.items():
        soundfile.write(tmp_path / name, values.view(float).reshape(-1, 2), 8000)
    source = opened(tmp_path / "tx.wav", target=str(tmp_path / "rx.wav"), as_complex=True)
    assert (source.names, rows(source)) == (("played",), [[u, 1j * u] for u in IQ])


def sigmf(folder, name, kind, data, rate=1e6):
    meta = {"global": {"core:datatype": kind, "core:sample_rate": rate}, "captures": []}
    saved(folder, data.tobytes(), f"{name}.sigmf-data")
    return saved(folder, json.dumps(meta), f"{name}.sigmf-meta")


def test_iq_recordings_of_every_kind_are_on_one_scale(tmp_path):
    parts = IQ.view(float)
    played = saved(tmp_path, IQ.astype("<c8").tobytes(), "tx.cf32")
    meta = sigmf(tmp_path, "rx", "ci16_be", (parts * 2**15).astype(">i2"))
    with tarfile.open(tmp_path / "rx.sigmf", "w") as archive:
        for suffix in (".sigmf-meta", ".sigmf-data"):
            archive.add(meta.with_suffix(suffix), f"rx/rx{suffix}")
    unsigned = saved(tmp_path, (parts * 128 + 128).astype("u1").tobytes(), "rx.cu8")
    for recorded in (meta, meta.with_suffix(".sigmf-data"), tmp_path / "rx.sigmf", unsigned):
        assert rows(opened(played, target=str(recorded))) == [[u, u] for u in IQ]
    slow = sigmf(tmp_path, "tx", "cf32_le", IQ.astype("<c8"), 5e5)
    with pytest.raises(SourceError, match=r"500000 Hz.*1000000 Hz"):
        opened(slow, target=str(meta))


@pytest.mark.parametrize("packing", ["gz", "xz", "zip"])
def test_compressed_sigmf_archive_is_read_on_either_side(tmp_path, packing):
    meta = sigmf(tmp_path, "rx", "cf32_le", IQ.astype("<c8"))
    path = tmp_path / f"rx.sigmf.{packing}"
    zipping = packing == "zip"
    with (
        zipfile.ZipFile(path, "w", 8) if zipping else tarfile.open(path, f"w:{packing}") as archive
    ):
        for suffix in (".sigmf-data", ".sigmf-meta"):
            (archive.write if zipping else archive.add)(meta.with_suffix(suffix), f"rx/rx{suffix}")
    assert rows(opened(path, target=str(path))) == [[u, u] for u in IQ]
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(SourceError, match=r"not a whole recording|cut short"):
        rows(opened(meta, target=str(path)))


def wav(data, frame, bits, size):
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 8000, 8000 * frame, frame, bits)
    return (
        b"RIFF"
        + struct.pack("<I", size and size + 36)
        + b"WAVE"
        + form
        + b"data"
        + struct.pack("<I", size)
        + data
    )


@pytest.mark.parametrize("shift", [0, 8], ids=["low bytes", "high bytes"])
def test_24_bits_in_4_bytes(tmp_path, shift):
    samples = np.array([[2**22 + 1, -(2**21)], [-3, 5]], "<i4")
    path = saved(tmp_path, wav((samples << shift).tobytes(), 8, 24, 16), "a.wav")
    assert rows(opened(path, target="2")) == (samples / 2**23).tolist()


@pytest.mark.parametrize(("name", "size"), [("a.wav", 0), ("a.wav", 2**31), ("a.raw", 8)])
def test_wav_is_read_whatever_its_size_field_and_its_name_say(tmp_path, name, size):
    samples = np.array([[1, 2], [3, 4]], "<i2")
    path = saved(tmp_path, wav(samples.tobytes(), 4, 16, size), name)
    assert rows(opened(path, target="2")) == (samples / 2**15).tolist()


@pytest.mark.parametrize("days", [1e10, 1e18, -1e300])
def test_absurd_duration_in_a_workbook_is_one_line(tmp_path, capfd, days):
    book = openpyxl.Workbook()
    for row in (["a", "took", "y"], [1, days, 2]):
        book.active.append(row)
    book.active["B2"].number_format = "[h]:mm:ss"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(SourceError, match="duration that is out of range"):
        opened(tmp_path / "a.xlsx")
    assert capfd.readouterr().err == ""
