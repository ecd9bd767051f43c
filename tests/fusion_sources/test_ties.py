"""Readings that share a time stamp."""

from itertools import permutations

import numpy as np
import pytest

from tests.fusion_sources.reading import long_text, said

LONG = {"long": "name,value", "columns": "a,b"}
ROUNDS = np.random.default_rng(0).normal(size=(30, 3)).round(4).tolist()


@pytest.mark.parametrize("order", ["".join(own) for own in permutations("aby")])
def test_rounds_stay_together_wherever_the_target_stands(read, order):
    entries = [(n // 5, c, own["aby".index(c)]) for n, own in enumerate(ROUNDS) for c in order]
    assert [row[1:] for row in read(long_text(entries), **LONG)[0]] == ROUNDS


def test_round_that_a_tick_of_the_clock_splits_stays_together(read):
    cells = [pair for own in ROUNDS for pair in zip("aby", own, strict=True)]
    entries = [(n // 14, *pair) for n, pair in enumerate(cells)]
    assert [row[1:] for row in read(long_text(entries), **LONG)[0]] == ROUNDS


def test_level_that_repeats_within_a_second_is_no_doubled_row(read):
    rounds = [[a, 40 + n // 2 % 2, y] for n, (a, _, y) in enumerate(ROUNDS)]
    entries = [(n // 5, *p) for n, own in enumerate(rounds) for p in zip("aby", own, strict=True)]
    assert [row[1:] for row in read(long_text(entries), **LONG)[0]] == rounds


def test_switch_that_goes_back_within_a_second_ends_as_it_was(read):
    got, _ = read("t,a,y\n0,0,5\n1,1,\n1,0,\n1,1,\n2,,6\n")
    assert got[-1] == ["2", 1, 6]


def test_two_columns_may_end_in_one_second(read):
    text = "t,a,b,y\n0,1,2,5\n1,unavailable,,\n1,,unavailable,\n2,3,,6\n3,,4,7\n"
    assert read(text)[0] == [["0", 1, 2, 5], ["3", 3, 4, 7]]


def test_rows_of_one_value_each_are_used_once_if_they_come_twice(read):
    got, source = read("t,a,y\n0,1,5\n1,2,\n1,,6\n1,2,\n1,,6\n")
    assert got == [["0", 1, 5], ["1", 2, 6]]
    assert "2 doubled" in said(source)
