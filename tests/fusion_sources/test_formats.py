"""Workbooks, NumPy arrays, sound files, and taps."""

import datetime
import gzip
import sys

import numpy as np
import openpyxl
import pytest
import soundfile

from fusion_sources import SourceError
from tests.data import write_csv
from tests.fusion_sources.reading import opened, rows, saved

TABLE = [["a", "y"], [1.25, 2], [0.1, 4]]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_table_is_found_among_the_sheets_titles_and_dates(tmp_path):
    day = datetime.datetime(2024, 1, 2)
    table = [[], [None, "Run 7"], [None, "when", 450, "Y "], [None, day, 1.125, "2,5"]]
    table += [[None, day, "#DIV/0!", 1], [None, day, "3", 4], [None, "Total", 4.125, 7.5]]
    source = opened(workbook(tmp_path, notes=[["made in", 2024]], data=table))
    assert (source.names, rows(source)) == (("450",), [[1.125, 2.5], [3, 4]])
    assert "  1 with a missing value in 450: row 5" in source.report()


def test_two_sheets_with_the_target_need_a_choice(tmp_path):
    path = workbook(tmp_path, May=TABLE[:2], June=TABLE)
    with pytest.raises(SourceError, match=r"'May', 'June'.*--sheet"):
        opened(path)
    with pytest.raises(SourceError, match=r"no sheet 'July'.*June"):
        opened(path, sheet="July")
    assert rows(opened(path, sheet="june")) == TABLE[1:]


def test_workbook_without_the_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(SourceError, match=r"pip install 'sparse-fusion\[excel\]'"):
        opened(workbook(tmp_path, data=TABLE))


@pytest.mark.parametrize("dtype", [">f8", "f4", "i2", "c8"])
def test_array_is_read_by_column_number(tmp_path, dtype):
    array = np.asfortranarray(np.arange(12).reshape(4, 3).astype(dtype))
    np.save(tmp_path / "a.npy", array)
    packed = saved(tmp_path, gzip.compress((tmp_path / "a.npy").read_bytes()), "a.npy.gz")
    for path in (tmp_path / "a.npy", packed):
        source = opened(path, target="3")
        assert (source.complex, rows(source)) == (dtype == "c8", array.tolist())


def test_record_array_has_names_and_its_missing_value_is_found_in_32_bits(tmp_path):
    records = [("N", 1, 2), ("S", -999.9, 3), ("W", np.nan, 4)]
    np.save(tmp_path / "a.npy", np.array(records, [("site", "U1"), ("a", "f4"), ("y", "i4")]))
    source = opened(tmp_path / "a.npy", missing=["-999.9"])
    assert (source.names, rows(source)) == (("a",), [[1, 2]])


def test_damaged_or_pickled_files_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[1, None]]))
    np.save(tmp_path / "cube.npy", np.ones((9, 9, 9)))
    cut_array = saved(tmp_path, (tmp_path / "cube.npy").read_bytes()[:-9], "cut.npy")
    cut_book = saved(tmp_path, workbook(tmp_path, data=TABLE).read_bytes()[:-99], "cut.xlsx")
    for path, message in {
        tmp_path / "objects.npy": "not a whole array of numbers",
        tmp_path / "cube.npy": "one row a sample",
        cut_array: "not a whole array of numbers",
        cut_book: "not a workbook",
        saved(tmp_path, "no sound", "text.wav"): "as sound",
        tmp_path: "is a folder",
    }.items():
        with pytest.raises(SourceError, match=message):
            opened(path, target="1")


def test_missing_row_does_not_shift_the_lags(tmp_path):
    lines = ["1,10", "2,20", "3,NA", "4,40", ",50", "6,60", "7,70", "", "# remark", "8,80"]
    lines += ["garbled", "10,100", "11,110"]
    source = opened(saved(tmp_path, "\n".join(["u,y", *lines])), taps=2)
    assert source.names == ("u[n]", "u[n-1]")
    assert rows(source) == [[n, n - 1, 10 * n] for n in (2, 4, 7, 8, 11)]
    assert "  3 without the earlier values that --taps needs: lines 2, 7, 13" in source.report()


def test_taps_of_the_target_start_a_step_back(tmp_path):
    source = opened(saved(tmp_path, "u,y\n1,10\n2,20\n3,30\n"), columns="u,y", taps=2)
    assert source.names == ("u[n]", "u[n-1]", "y[n-1]", "y[n-2]")
    assert rows(source) == [[3, 2, 20, 10, 30]]


def test_blank_line_in_a_lone_column_is_a_gap(tmp_path):
    path = saved(tmp_path, "y\n1\n2\n\n4\n5\n6\n")
    assert rows(opened(path, columns="y", taps=2)) == [[5, 4, 6]]


def test_many_taps_cross_blocks_in_batches_of_bounded_size(tmp_path):
    u, x = np.split(np.random.default_rng(0).standard_normal(20_512), [20_000])
    path = write_csv(tmp_path / "a.csv", u[:, None], np.convolve(u, x)[: len(u)])
    source, count = opened(path, taps=512), 0
    for g, y in source.batches():
        assert g.nbytes <= 2**21
        np.testing.assert_allclose(g @ x, y, atol=1e-9)
        count += len(y)
        assert source.done == pytest.approx(count / len(u), abs=0.05)
    assert count == len(u) - 511


def sound(path, samples, rate=8000, subtype="PCM_16"):
    soundfile.write(path, np.array(samples) / 8, rate, subtype)
    return str(path)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "FLOAT"])
def test_sound_pair_is_read_on_one_scale_up_to_the_shorter(tmp_path, subtype):
    played = sound(tmp_path / "played.wav", [1, 2, 3, 4])
    recorded = sound(tmp_path / "mic.WAV", [-1, -2, -3], subtype=subtype)
    source = opened(played, target=recorded, taps=2)
    assert source.names == ("played[n]", "played[n-1]")
    assert (8 * np.array(rows(source))).tolist() == [[2, 1, -2], [3, 2, -3]]


def test_stereo_sound_needs_its_channel_named(tmp_path):
    mono, stereo = sound(tmp_path / "a.wav", [4]), sound(tmp_path / "b.wav", [[1, 2]])
    assert rows(opened(stereo, target="2")) == [[1 / 8, 2 / 8]]
    assert rows(opened(stereo, target=mono)) == [[1 / 8, 2 / 8, 4 / 8]]
    assert rows(opened(mono, target=stereo, channel=2)) == [[4 / 8, 2 / 8]]
    with pytest.raises(SourceError, match="--channel"):
        opened(mono, target=stereo)


def test_sound_pair_must_share_its_rate(tmp_path):
    with pytest.raises(SourceError, match=r"8000 Hz.*16000 Hz: resample"):
        opened(sound(tmp_path / "a.wav", [1]), target=sound(tmp_path / "b.wav", [1], 16_000))
