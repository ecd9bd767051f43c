"""Pipes and devices: each line is a sample as soon as it ends."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from sensor_agent.sources import SourceError
from sensor_agent.sources.formats.decoding import Decoder
from tests.processes import PATIENCE
from tests.sensor_agent.sources.reading import opened


@contextmanager
def device(first, **options):
    """Yield a source on a pipe that stays open, and a function from a line to its sample."""
    out, into = os.pipe()
    with ThreadPoolExecutor(1) as pool, open(out, "rb"), open(into, "wb", 0) as pipe:
        pipe.write(first if isinstance(first, bytes) else first.encode())
        source = pool.submit(opened, f"/dev/fd/{out}", **options).result(PATIENCE)
        batches = source.batches()

        def sample(line=b""):
            pipe.write(line)
            return np.column_stack(pool.submit(next, batches).result(PATIENCE)).tolist()

        yield source, sample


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
