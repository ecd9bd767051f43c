"""Pipes and devices: each line is a sample as soon as it ends."""

import pytest

from fusion_sources import SourceError
from fusion_sources.formats.decoding import Decoder
from tests.fusion_sources.reading import device, said, saved


@pytest.mark.parametrize(
    ("first", "second", "target"),
    [
        ("a,b,y\n1.5,2,3\n", b"4,5,6\n", "y"),
        ("a,b,y\r1.5,2,3\r", b"\n4,5,6\r", "y"),
        ("a;b;y\ns;m;V\n1,5;2;3\n", b"4;5;6\n", "y"),
        ("Probe 1 of 2 is up\n# a b y\n1.5 2 3\n", b"4 5 6\n", "y"),
        ("1.5,2,3\n", b"4,5,6\n", "3"),
        ('booting\n{"a":1.5,"b":2,"y":3}\n', b'{"y":6,"a":4,"b":5}\n', "y"),
        ("a,b,y\n1.5,2,3\n".encode("utf-16"), "4,5,6\n".encode("utf-16-le"), "y"),
        ("a;b;y\n1.5;2;3\n", b'\xff\x00;"\n1,5;2;3\n4;5;6\n', "y"),
        ("gain=2 offset=3\na:1.5,b:2,y:3\n", b"Error: busy\na:4,b:5,y:6\n", "y"),
        ("a=1.5 C b=2 % y=3 W\n", b"a=4 C b=5 % y=6 W\n", "y"),
        ("a,b,y\n1.5 V,2%,3 W\n", b"4 V,5%,6 W\n", "y"),
        ("10:00:00.250 -> a,b,y\n10:00:01.250 -> 1.5,2,3\n", b"10:00:02.250 -> 4,5,6\n", "y"),
        ("(1.5, 2, 3)\n", b"(4, 5, 6)\n", "3"),
        (b"\x8c\xe3\0l\x0c\xfca,b,y\r\n1.5,2,3\r\n", b"\xfe\x01\xfca,b,y\r\n4,5,6\r\n", "y"),
        ("a,b,y\n1.5,2,3\n", b"a,b,c,y\n4,5,9,6\n", "y"),
    ],
)
def test_line_is_a_sample_without_waiting_for_the_next(first, second, target):
    with device(first, target=target) as (source, sample):
        assert not source.replayable
        assert sample() == [[1.5, 2, 3]]
        assert sample(second) == [[4, 5, 6]]


def test_column_that_starts_with_na_is_kept_and_decimal_commas_may_come_later():
    with device("a;b;y\n1;NA;3\n") as (_, sample):
        assert sample(b"4;5;6\n") == [[4, 5, 6]]
        assert sample(b"4;5,5;6\n") == [[4, 5.5, 6]]


def test_column_that_was_empty_at_first_gets_a_warning_once_it_has_numbers(caplog):
    with device("a,b,y\n1,,3\n") as (_, sample):
        assert sample() == [[1, 3]]
        assert sample(b"4,5,6\n") == [[4, 6]]
    assert "'b' was left out, but line 3 has a number" in caplog.text


def test_wrong_name_is_refused_while_the_pipe_is_open():
    with (
        pytest.raises(SourceError, match="did you mean 'out'"),
        device("a,out\n1,2\n", target="ot"),
    ):
        pass


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_bytes_may_come_one_at_a_time(encoding):
    data = "hello there\r\nT (°C),y\r\n\r\n1,2\r".encode(encoding)
    blocks = Decoder(None, []).lines(bytes([byte]) for byte in data)
    assert [line for block in blocks for line in block] == ["hello there", "T (°C),y", "", "1,2"]


@pytest.mark.parametrize(("bad", "cause"), [(b"y,c\n", "other columns"), (b"2j,1\n", "complex")])
def test_good_rows_that_come_with_a_fault_go_out_first(bad, cause):
    with device("a,y\n1,2\n") as (_, sample):
        assert sample() == [[1, 2]]
        assert sample(b"3,4\n5,6\n" + bad + b"7,8\n") == [[3, 4], [5, 6]]
        with pytest.raises(SourceError, match=cause):
            sample()


def test_long_table_gives_a_sample_once_its_time_is_complete():
    first = "t,name,value\n1,y,10\n1,a,1\n"
    with device(first, time=["t"], long="name,value", columns="a") as (source, sample):
        assert sample() == [[1, 10]]
        assert sample(b"2,y,20\n2,other,0\n3,a,3\n") == [[1, 20]]
        assert sample(b"5,y,50\n6,y,60\n") == [[3, 50]]
        assert sample(b"4,a,4\n7,a,7\n") == [[4, 60]]
        assert "1 late for a sample" in said(source)


def test_live_stream_is_joined_with_a_file(tmp_path):
    partner = saved(tmp_path, "t,b\n0,5\n2,6\n9,7\n")
    with device("t,a,y\n1,1,10\n", time=["t"], join=[str(partner)]) as (source, sample):
        assert sample() == [[1, 5, 10]]
        assert sample(b"0.5,9,99\n2,2,20\n") == [[2, 6, 20]]
        assert "1 late: line 3" in said(source)


def test_interval_goes_out_when_a_later_time_comes():
    with device("t,a,y\n0,1,10\n5,3,30\n", time=["t"], every="10s") as (_, sample):
        assert sample(b"10,7,70\n") == [[2, 20]]


def test_wild_time_does_not_make_all_later_rows_late():
    with device("t,a,y\n1709251200,1,10\n", time=["t"]) as (source, sample):
        assert sample() == [[1, 10]]
        assert sample(b"4709251201,9,99\n1709251202,2,20\n") == [[2, 20]]
        assert "1 with a time far ahead" in said(source)
