"""What each term computes, and how a mistake is told."""

import logging
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusion_sources import SourceError, Terms
from tests.fusion_sources.reading import opened, rows, said, saved
from tests.fusion_sources.terms.fuzz import SEEDS, survive

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": RNG.normal(size=30), "b": RNG.uniform(1, 2, 30), "y": range(30)})
TABLE["mode"], TABLE["flow (l/s)"] = RNG.choice(["eco", "boost"], 30), RNG.normal(size=30)
TABLE["u"] = RNG.normal(size=(30, 2)) @ [1, 1j]
TABLE["time"] = pd.date_range("2025-03-29", periods=30, freq="97min")
a, b, u = TABLE.a, TABLE.b, TABLE.u
DAYS = 2 * np.pi * (TABLE.time - TABLE.time.dt.normalize()).dt.total_seconds() / 86400


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("a*b, log(b), a > 0", {"a*b": a * b, "log(b)": np.log(b), "a > 0": a > 0}),
        ("-a**2/(b-1-a)", {"-a**2/(b - 1 - a)": -(a**2) / (b - 1 - a)}),
        ("b**b**-a", {"b**(b**(-a))": b ** (b**-a)}),
        ("2*`flow (l/s)`", {"2*`flow (l/s)`": 2 * TABLE["flow (l/s)"]}),
        ("poly(a, b, degree=2)", {"a": a, "b": b, "a**2": a * a, "a*b": a * b, "b**2": b * b}),
        ("lags(a*b, 0, 1)", {"(a*b)[n]": a * b, "(a*b)[n-1]": (a * b).shift()}),
        ("lags(y, 0, 2)", {"y[n-1]": TABLE.y.shift(), "y[n-2]": TABLE.y.shift(2)}),
        ("smooth(a, 5)", {"smooth(a, 5)": a.ewm(alpha=1 / 5, adjust=False).mean()}),
        ("levels(mode)", {f"mode={m}": TABLE["mode"] == m for m in ("boost", "eco")}),
        ('a*levels(mode, "eco")', {"a*(mode=eco)": a * (TABLE["mode"] == "eco")}),
        ("cycle(12h)", {"sin(12h)": np.sin(2 * DAYS), "cos(12h)": np.cos(2 * DAYS)}),
        ("hinges(a, -1)", {"a": a, "max(a + 1, 0)": (a + 1).clip(0)}),
        (
            "memory_poly(u, depth=2, order=2)",
            {"u[n]": u, "(u*abs(u))[n]": u * abs(u)}
            | {"u[n-1]": u.shift(), "(u*abs(u))[n-1]": (u * abs(u)).shift()},
        ),
    ],
)
def test_term_gives_the_columns_that_pandas_does(term, expected):
    g = Terms(term, target="y").transform(TABLE)
    np.testing.assert_allclose(g, np.column_stack([*expected.values()]), atol=1e-12)
    assert list(g) == list(expected)


def test_cycle_follows_the_wall_clock_through_a_change_to_summer_time():
    times = TABLE.time.dt.tz_localize("UTC")
    wall = times.dt.tz_convert("Europe/Berlin").dt.tz_localize(None)
    expected = Terms("cycle(1d)").transform({"time": wall}).tolist()
    for frame in (times.to_frame(), pl.from_pandas(times.to_frame())):
        g = Terms("cycle(1d)", zone="Europe/Berlin").transform(frame)
        assert g.to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("term", "told"),
    [
        ("a^2", "character 2 .*power as"),
        ("a*(b", "its end: expected '\\)'"),
        ("flow rate", "character 6 .*backticks"),
        ("a + lgo(b)", "character 5 .*did you mean log"),
        ("lags(a, 3, 1)", "character 12 .*from 3"),
        ("poly(a, b)", "like poly"),
        ("a*y", "'y' is the target"),
        ("smooth(y, 5)", "'y' is the target"),
        ("2*3", "constant"),
        ("cycle(7)", "a period"),
        ("__import__('os')", "no such function"),
        ("a.real", "no meaning here"),
        ("poly(lags(a, 0, 999), degree=30)", "far too many columns"),
        ("lags(a, 0, 999)*lags(b, 0, 999)", "1000000 columns"),
        ("lags(lags(a, 1999999, 1999999), 9, 9)", "earlier values"),
        ("(" * 5000 + "a", "nested"),
        ("+".join("a" * 5000), "nested"),
        ("a\n\x1b[2J", r"\\x1b"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_mistake_gets_one_line_that_points_at_it(term, told):
    with pytest.raises(ValueError, match=told) as refusal:
        Terms(term, target="y")
    assert str(refusal.value).isprintable()


PIECES = sorted({piece for seed in SEEDS for piece in re.findall(r"[\w.]+\(?|\*\*|\S", seed)})


@given(st.sampled_from(SEEDS), st.integers(0, 50), st.integers(0, 5), st.sampled_from(PIECES))
def test_any_text_gives_columns_or_one_line_of_error(seed, start, length, piece):
    survive(seed[:start] + piece + seed[start + length :])


def test_undefined_value_skips_its_row_and_shifts_no_lag(tmp_path):
    path = saved(tmp_path, "a,b,y\n1,1,1\n2,1,2\n3,0,3\n4,1,4\n")
    source = opened(path, terms=["log(b)", "lags(a, 1, 1)"])
    assert rows(source) == [[0, 1, 2], [0, 3, 4]]
    assert "1 with an undefined value in log(b): line 4" in said(source)


def test_level_that_is_not_listed_is_reported(tmp_path, caplog):
    path = saved(tmp_path, "mode,y\neco,1\noff,2\n,3\noff,4\n")
    source = opened(path, terms=['levels(mode, "eco")'])
    with caplog.at_level(logging.WARNING):
        assert rows(source) == [[1, 1], [0, 2], [0, 4]]
    assert "mode has the value 'off'" in caplog.text
    assert "'off' (2)" in said(source)


def test_levels_of_a_long_table_hold_until_the_next(tmp_path):
    cells = ["0,mode,eco", "1,y,1", "2,y,2", "3,mode,boost", "4,y,3", "5,mode,unavailable", "6,y,4"]
    path = saved(tmp_path, "\n".join(["t,name,value", *cells]))
    source = opened(path, terms=['levels(mode, "eco", "boost")'], time=["t"], long="name,value")
    assert rows(source) == [[1, 0, 1], [1, 0, 2], [0, 1, 3]]


def test_term_takes_no_column_by_its_prefix(tmp_path):
    with pytest.raises(SourceError, match="no column 'temp'"):
        opened(saved(tmp_path, "temp_setpoint,y\n1,2\n"), terms=["temp**2"])


@pytest.mark.parametrize(
    ("names", "row"),
    [("I,Q", "{0},{1}"), ("q;i\r", "{1};{0}\r"), ("Capture 3\n\nn,I,Q", "9,{0},{1}")],
)
def test_pair_of_i_and_q_files_is_one_complex_recording(tmp_path, names, row):
    played, recorded = (
        saved(tmp_path, "\n".join([names, *(row.format(*own) for own in values)]), name)
        for name, values in {
            "in.csv": [(1, 2), (3, ""), (5, 6), (7, 8)],
            "out.csv": [(0, 1), (0, 2), (0, 3)],
        }.items()
    )
    assert rows(opened(played, target=str(recorded))) == [[1 + 2j, 1j], [5 + 6j, 3j]]


@pytest.mark.parametrize("side", ["in.csv", "out.csv"])
@pytest.mark.parametrize(
    ("top", "options", "first"),
    [
        *((f"{units}\n1,0", {}, 1) for units in ("-,-", "[V],[V]", "a.u.,", "in phase,q\n\nV,V")),
        *((lacking, {}, 2) for lacking in ("NaN,NaN", "NA,NA", ",", "1,-")),
        ("-,-", {"missing": ["-"]}, 2),
    ],
)
def test_units_below_i_and_q_are_no_frame_but_a_missing_one_is(tmp_path, side, top, options, first):
    played, recorded = (
        saved(tmp_path, f"I,Q\n{top if name == side else '1,0'}\n2,0\n3,0\n4,0\n", name)
        for name in ("in.csv", "out.csv")
    )
    source = opened(played, target=str(recorded), **options)
    assert rows(source) == [[n, n] for n in range(first, 5)]


def test_levels_are_found_all_through_a_file_but_only_in_samples(tmp_path):
    usual = "1.000000000000000000000000000000,eco,2\n" * 15_000
    odd = "# 1,remark,2\n1,ec\n3,rare,4\n"
    # Under the second header, what stands in the first place of `mode` is a known level.
    moved = "a,before,mode,y\n" + usual.replace("eco", "eco,eco") + "1,eco,late,2\n"
    path = saved(tmp_path, "a,mode,y\n" + usual + odd + usual + moved + "Total,,all,9\n")
    assert opened(path, terms=["levels(mode)"]).names == ("mode=eco", "mode=late", "mode=rare")


def test_file_of_i_and_q_alone_is_still_a_table(tmp_path):
    assert rows(opened(saved(tmp_path, "I,Q\n1,2\n3,4\n"), target="Q")) == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("options", "told"),
    [({"terms": ["a, lags(b, 1, 2)"]}, "missing value in b"), ({"sensor": "b"}, "--sensor 'b'")],
)
def test_empty_column_is_named_as_the_cause(tmp_path, options, told):
    with pytest.raises(SourceError, match=told):
        rows(opened(saved(tmp_path, "a,b,y\n1,,1\n2,,2\n3,,3\n"), **options))
