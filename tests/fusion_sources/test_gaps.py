"""Input with something missing from it: dropped frames, NUL bytes, a length, a serial adapter."""

import json
import os
import pty
import termios
from contextlib import closing

import numpy as np
import pytest
import soundfile

from fusion_sources import SourceError
from fusion_sources.layout import tables
from fusion_sources.transport import serial_port
from tests.fusion_sources.reading import opened, rows, said, saved


def recording(folder, name, *runs, header=0, **about):
    """Each run is the range of frames that a capture holds. A frame's value is its number."""
    captures, data, start = [], b"", about.get("offset", 0)
    for run in runs:
        capture = {"sample_start": start, "global_index": run.start, "header_bytes": header}
        captures.append({f"core:{key}": value for key, value in capture.items()})
        data, start = data + b"\xff" * header + np.array(run, "<f8").tobytes(), start + len(run)
    about = {f"core:{key}": value for key, value in (about | {"datatype": "rf64_le"}).items()}
    saved(folder, data, f"{name}.sigmf-data")
    meta = json.dumps({"global": about, "captures": captures})
    return str(saved(folder, meta, f"{name}.sigmf-meta"))


@pytest.mark.parametrize(
    ("played", "recorded"),
    [
        ([range(40)], [range(9), range(14, 20), range(21, 40)]),
        ([range(9), range(14, 40)], [range(5), range(5, 30)]),
        ([range(100, 140)], [range(107, 120), range(125, 150)]),
        ([range(9), range(10**13, 10**13 + 9)], [range(7), range(10**13 + 3, 10**13 + 9)]),
    ],
)
@pytest.mark.parametrize("more", [{}, {"header": 6}, {"offset": 1000}])
def test_sigmf_pair_is_aligned_across_gaps(tmp_path, monkeypatch, played, recorded, more):
    if played[-1].stop < 1000:
        monkeypatch.setattr(tables, "_BLOCK_CELLS", 12)
    tx, rx = recording(tmp_path, "tx", *played), recording(tmp_path, "rx", *recorded, **more)
    known = {n for run in played for n in run}
    expected = [[n, n - 1, n] for run in recorded for n in run if {n, n - 1} <= known]
    assert rows(opened(tx, target=rx, taps=2)) == expected


def test_sigmf_counters_that_never_meet_start_together(tmp_path, caplog):
    caplog.set_level("INFO")
    rx = recording(tmp_path, "rx", range(500, 502), range(503, 504))
    source = opened(recording(tmp_path, "tx", range(4)), target=rx)
    assert rows(source) == [[0, 500], [1, 501], [3, 503]]
    assert "1 frames were dropped" in caplog.text


def test_sigmf_counter_that_goes_back_is_refused(tmp_path):
    rx = recording(tmp_path, "rx", range(9), range(3, 9))
    with pytest.raises(SourceError, match="global_index goes back at sample 9"):
        opened(recording(tmp_path, "tx", range(9)), target=rx)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("size", [8, 5000, 2**24 + 2])
def test_row_behind_nul_bytes_is_kept_and_the_one_they_cut_is_not(tmp_path, size, encoding):
    parts = "", "a,b,y\n" + "1,2,3\n" * 9, "4,5,6\n7,8,9", "10,11,12\n", ""
    content = bytes(size).join(part.encode(encoding) for part in parts)
    source = opened(saved(tmp_path, content), encoding=None if encoding == "utf-8" else encoding)
    assert rows(source) == [[1, 2, 3]] * 9 + [[4, 5, 6], [10, 11, 12]]
    assert "1 skipped\n  1 cut short by NUL bytes: line 12" in said(source)


def test_nul_bytes_that_pad_a_field_or_break_a_number_are_no_hole(tmp_path):
    text = "a,b,y\n1\0\0\0\0\0,2,3\0\0\0\0\0\n4\0004,5,6\n7,8,9\n"
    assert rows(opened(saved(tmp_path, text))) == [[1, 2, 3], [7, 8, 9]]


def test_log_that_is_emptied_under_its_writer_loses_no_row(tmp_path):
    with (path := tmp_path / "log.csv").open("wb", 0) as log:
        log.write(b"a,y\n" + b"1.5,2\n" * 100)
        batches = opened(path, follow=True).batches()
        assert len(next(batches).y) == 100
        os.truncate(path, 0)
        log.write(b"3.5,4\n5.5,6\n")
        assert next(batches).y.tolist() == [4, 6]


def test_flac_of_unknown_length_is_read_to_its_end(tmp_path):
    sound = np.random.default_rng(0).integers(-999, 999, (70_001, 2)) / 2**15
    soundfile.write(path := tmp_path / "piped.flac", sound, 8000)
    content = bytearray(path.read_bytes())
    content[21] &= 0xF0
    content[22:42] = bytes(20)
    assert rows(opened(saved(tmp_path, bytes(content), path.name), target="2")) == sound.tolist()


def test_serial_adapter_that_fails_as_it_returns_is_tried_again(tmp_path, monkeypatch):
    link, failures = tmp_path / "ttyUSB0", []

    def plug(line):
        board, port = pty.openpty()
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(port))
        os.write(board, line)
        return open(board, "wb"), open(port, "rb")

    def unready(*arguments, real=termios.tcsetattr):
        if len(failures) < 2:
            failures.append(termios.error(5, "Input/output error"))
            raise failures[-1]
        real(*arguments)

    monkeypatch.setattr(serial_port, "_RETRY", 0.01)
    with closing(serial_port.serial_chunks(str(link), 9600, follow=True)) as chunks:
        board, port = plug(b"first\n")
        with board, port:
            assert next(chunks) == b"first\n"
        monkeypatch.setattr(termios, "tcsetattr", unready)
        board, port = plug(b"second\n")
        with board, port:
            assert next(chunks) == b"second\n"
    assert len(failures) == 2
