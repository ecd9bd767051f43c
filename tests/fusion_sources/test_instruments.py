"""The layouts of instruments, loggers and serial monitors."""

import subprocess
import sys

import numpy as np
import pytest

from fusion_sources import SourceError
from tests.data import ROOT, shared
from tests.fusion_sources.reading import opened, rows, said, saved

ROWS = np.round(np.random.default_rng(0).uniform(-20, 20, (30, 3)), 2).tolist()


def body(form, rows=ROWS):
    """Each row in this form, with {n} for its number."""
    return "".join(form.format(*row, n=n) + "\n" for n, row in enumerate(rows))


PLAIN = "{},{},{}"
BLOCK = "Samples\t15\t15\t15\nX0\t0.5\t0.5\t0.5\n***End***\nX\ta\tb\ty\tComment\n"
SAME = {
    "settings below the names": "t,a,b,y\nGain,10,1,1\nOffset =,0.5,-4,2\n" + body("{n},{},{},{}"),
    "settings above times": "t,a,b,y\nScale,2,2,2\n" + body("2024-03-01 00:{n:02},{},{},{}"),
    "repeated header blocks": "".join(
        BLOCK + body("\t{}\t{}\t{}", part) for part in (ROWS[:15], ROWS[15:])
    ),
    "settings above names of sites": "site,a,b,y\nGain,2,2,2\n" + body("North,{},{},{}"),
    "settings above empty cells": ",a,b,y\nGain,2,2,2\n" + body(",{},{},{}"),
    "settings above named months": "t,a,b,y\nTrim,2,2,2\n" + body("Mar 1 2024 10:{n:02},{},{},{}"),
    "statistics below": "t,a,b,y\n" + body("{n},{},{},{}") + "Min,1,1,1\nStd Dev,3,3,3\n",
    "unheard-of settings above empty cells": "Trace,a,b,y\nBlockSize,30,30,30\nHOffset,0,0,0\n"
    + body(",{},{},{}"),
    "settings with figures in their names": "t,a,b,y\nFilter 50/60 Hz,1,1,1\n"
    + body("{n},{},{},{}"),
    "a numbered setting in a later block": "t,a,b,y\n"
    + body("{n},{},{},{}", ROWS[:15])
    + "t,a,b,y\nCal1,1,1,1\n"
    + body("{n},{},{},{}", ROWS[15:]),
    "statistics below names of sites": "site,a,b,y\n"
    + body("North,{},{},{}")
    + "Minimum,1,1,1\nMax,4,4,4\nAverage,2,2,2\nStd Dev,3,3,3\n",
    "labels without signs": body("a {} b {} y {}"),
    "labels in a repr": body("Reading(a={}, b={}, y={})"),
    "labels on two lines": body("a={} b={}\ny={}"),
    "labels among chatter": body("a:{},b:{},y:{}\nfree heap 1234\nsending 3 values"),
    "units after spaces": "a b y\n" + body("{} V {} mA {} W"),
    "a tag before each row": "lab/n1 a,b,y\n" + body("lab/n1 {},{},{}"),
    "frames": "a,b,y\n" + body("\x02{},{},{};\x03"),
    "settings in spare columns": "n,a,b,y,Start,Step,\nSeq,V,V,V,-1e-3,1e-5\n"
    + body("{n},{},{},{},"),
    "a last name without a field": "a,b,y,Comment\n" + body(PLAIN),
    "gains a column": "a,b,y\n"
    + body(PLAIN, ROWS[:5])
    + "a,c,b,y\n"
    + body("{},7,{},{}", ROWS[5:]),
    "loses a column": "a,b,c,y\n"
    + body("{},{},7,{}", ROWS[:5])
    + "a,b,y\n"
    + body(PLAIN, ROWS[5:]),
    "gains behind #": "# a b y\n"
    + body("{} {} {}", ROWS[:9])
    + "# c a b y\n"
    + body("7 {} {} {}", ROWS[9:]),
    "units": "a,b,y\n" + body("{} °C,{}%,{}m/s"),
    "units and decimal commas": "a;b;y\n" + body("{} µg/m³;{} V;{} W").replace(".", ","),
    "labels with colons": body("a:{},b:{},y:{}"),
    "labels with tabs": "Starting up\n" + body("a: {}\tb: {}\ty: {}\t"),
    "labels with units": body("a={} C b={} % y={} W"),
    "labels with bars": body("a = {} hPa | b = {}% | y = {}*C"),
    "labels and decimal commas": body("a={};b={};y={}").replace(".", ","),
    "labels after a stamp": body("12:00:{n:02}.5 -> a:{} b:{} y:{}"),
    "labels after a log's prefix": body("\x1b[0;32mI ({n}) adc: a={}, b={}, y={}\x1b[0m"),
    "labels after a level": body("2024-03-01 10:00:{n:02},250 INFO a={}, b={}, y={}"),
    "a label a line": body("a: {}\nb: {}\ny: {}\n-----"),
    "a label a line, for a plotter": body(">a:{}\n>b:{}\n>y:{}"),
    "Python dicts": body("{{'a': {}, 'b': {}, 'y': {}}}"),
    "line protocol": body('air\\ box,node=7 a={},b={},note="x y",y={} 17092512{n:02}000000000'),
    "JSON after a topic": body('lab/n1 {{"a": {}, "b": {}, "y": {}}}'),
    "JSON after a stamp": body('[10:00:{n:02}] {{"a": {}, "b": {}, "y": {}}}'),
    "a monitor's stamps": "10:00:00.250 -> a,b,y\n" + body("10:00:{n:02}.250 -> {},{},{}"),
    "stamps in brackets": "[0.000] a;b;y\n" + body("[{n}.125] {};{};{}"),
    "bare stamps": "2024-03-01 10:00:00 a,b,y\n" + body("2024-03-01 10:00:{n:02} {},{},{}"),
    "a word before each row": "a,b,y\n" + body("DATA: {},{},{}"),
    "noise before the names": b"rl\0l\x9c\x9e|\0\x8c,l\xe0|\x03\x0c\x8c\xfca,b,y\n"
    + body(PLAIN).encode(),
    "noise without control bytes": b"\xfe\xe3\xf2\xfca,b,y\n" + body(PLAIN).encode(),
    "lines of noise": b"\xe3\x81\x9c\x02\xff\n\x1c\x84\xf2\xe0\xe1\na,b,y\n" + body(PLAIN).encode(),
    "beginnings of names": 'Title\n"a, °C (S/N 1)","b, % (S/N 1)",y (W)\n' + body(PLAIN),
}


@pytest.mark.parametrize("form", SAME)
def test_layout_gives_every_sample_and_nothing_else(tmp_path, form):
    assert rows(opened(saved(tmp_path, SAME[form]), columns="a,b")) == ROWS


@pytest.mark.parametrize("form", [form for form in SAME if "label" in form or "JSON" in form])
def test_labels_are_the_columns(tmp_path, form):
    assert opened(saved(tmp_path, SAME[form])).names == ("a", "b")


@pytest.mark.parametrize(
    "form",
    [
        "({}, {}, {})",
        "[{} {} {}]",
        "<{},{},{}>",
        "b'{},{},{}\\r\\n'",
        "(np.float64({}), np.float64({}), np.float64({}))",
        "{} V,{} A,{} W",
        "RX> {},{},{}",
        "{},{},{},",
        "$PXDR,{},{},{}*4F",
    ],
)
def test_rows_without_names_lose_their_wrapping(tmp_path, form):
    assert rows(opened(saved(tmp_path, body(form)), target="-1")) == ROWS


def test_labels_may_have_several_words(tmp_path):
    path = saved(tmp_path, body("Air temp: {} C, Heat index (F): {}, y: {}"))
    assert opened(path).names == ("Air temp", "Heat index (F)")


def test_lost_line_in_a_cycle_of_labels_costs_one_sample(tmp_path):
    path = saved(tmp_path, "a:1\ny:2\na:3\na:5\ny:6\ny:8\na:0\ny:10\n")
    assert rows(opened(path)) == [[1, 2], [5, 6], [0, 10]]


def test_rule_tells_where_a_cycle_of_labels_starts(tmp_path):
    path = saved(tmp_path, "y:0\n---\na:1\ny:2\n---\na:3\ny:4\n")
    assert rows(opened(path)) == [[1, 2], [3, 4]]


def test_labelled_settings_above_a_table_are_no_samples(tmp_path):
    path = saved(tmp_path, "y: 5 V\na: 2\n" * 20 + "a,b,y\n" + body(PLAIN, ROWS[:3]))
    assert rows(opened(path)) == ROWS[:3]


def test_settings_beside_the_samples_cost_none(tmp_path):
    text = "Length,30,,0,1,\nInterval,1e-3,,1,3,\n" + body(",,,{n},{n},")
    assert rows(opened(saved(tmp_path, text), target="5"))[:3] == [[0, 1], [1, 3], [0, 0]]


def test_names_of_sites_in_the_first_column_are_no_settings(tmp_path):
    path = saved(tmp_path, "North\nsite,a,b,y\n" + body("North,{},{},{}"))
    assert rows(opened(path)) == ROWS


@pytest.mark.parametrize("form", ["10:00:{n:02} {} {} {}", "[a]\t{}\t{}\t{}", "x=1,{},{},{}"])
def test_first_cell_that_only_looks_like_a_prefix_keeps_its_number(tmp_path, form):
    source = opened(saved(tmp_path, "Title\n" + body(form)), target="4")
    assert (source.names, rows(source)) == (("c2", "c3"), ROWS)


def test_number_in_a_name_is_no_value(tmp_path):
    path = saved(tmp_path, "place,a,b,y\n" + body("Room {n},{},{},{}"))
    assert rows(opened(path)) == ROWS


def test_rows_above_the_header_that_has_a_wanted_column_are_counted(tmp_path):
    source = opened(saved(tmp_path, SAME["gains a column"]), columns="a,c")
    assert rows(source) == [[a, 7, y] for a, _, y in ROWS[5:]]
    assert "5 above the header: lines 2, 3" in said(source)


@pytest.mark.parametrize(
    ("form", "last"),
    [
        ("{:.2f},{:.2f},{:.2f}", "1.25,2.25,3.2"),
        ("{:.2f},{:.2f},{:.3e}", "1.25,2.25,3.250e+0"),
        ("{:.2f},{:.2f},10{n:02}", "1.25,2.25,10"),
        ("{:.2f},{:.2f},{:.2f}", "1.25,2.25,3\0\0\0"),
        ("{},{},{},fine,1", "1.25,2.25,3.25"),
    ],
)
def test_last_line_that_was_cut_is_counted_and_not_used(tmp_path, form, last):
    header = "a,b,y" + ",note,n" * ("fine" in form)
    source = opened(saved(tmp_path, f"{header}\n{body(form)}{last}"), columns="a,b")
    assert len(rows(source)) == len(ROWS)
    assert "1 cut short at the end of the file" in said(source)


def test_whole_last_line_needs_no_ending(tmp_path):
    source = opened(saved(tmp_path, "a,b,y\n" + body(PLAIN) + "1.25,2.25,3.25"))
    assert rows(source) == [*ROWS, [1.25, 2.25, 3.25]]
    assert len(source.report()) == 1


@pytest.mark.parametrize(("on", "off"), [("true", "false"), ("ON", "Off"), ("yes", "no")])
def test_states_are_one_and_zero(tmp_path, on, off):
    path = saved(tmp_path, f"NO,pump,y\n1,{on},{off}\n2,{off},{on}\n3,NA,{on}\n4,1,{on}\n")
    assert rows(opened(path)) == [[1, 1, 0], [2, 0, 1], [4, 1, 1]]


def test_off_among_measurements_is_no_zero(tmp_path):
    assert rows(opened(saved(tmp_path, "a,y\n5,1\noff,2\n6,3\n7,4\n"))) == [[5, 1], [6, 3], [7, 4]]


def test_units_that_differ_are_never_dropped(tmp_path):
    path = saved(tmp_path, "a,b,y\n900 mV,1,2\n1.1 V,3,4\n")
    assert opened(path).names == ("b",)
    with pytest.raises(SourceError, match="'a' mixes the units mV, V"):
        rows(opened(path, columns="a"))


def test_beginning_that_two_names_share_is_refused(tmp_path):
    path = saved(tmp_path, "PM10,PM2.5,y\n1,2,3\n")
    with pytest.raises(SourceError, match=r"did you mean 'PM10', 'PM2\.5'"):
        opened(path, columns="PM")
    assert rows(opened(path, columns="PM2")) == [[2, 3]]


def with_b(values):
    return "a,b,y\n" + body(PLAIN, [[a, values.get(n, b), y] for n, (a, b, y) in enumerate(ROWS)])


@pytest.mark.parametrize("value", ["-9999", "-999.9", "9999", "9.9e+37", "-9.9e+37"])
def test_certain_stand_in_is_left_out_with_a_warning(tmp_path, caplog, value):
    assert rows(opened(saved(tmp_path, with_b({0: value})))) == ROWS[1:]
    assert f"{value} in b" in caplog.text
    assert f"--missing {value}" in caplog.text


@pytest.mark.parametrize("values", [{3: -200, 4: -200, 9: -200}, {7: 99}, {5: 1234.5}])
def test_far_value_is_used_with_a_warning_until_it_is_named(tmp_path, caplog, values):
    path, (value,) = saved(tmp_path, with_b(values)), {*values.values()}
    assert len(rows(opened(path, missing=[str(value)]))) == len(ROWS) - len(values)
    assert "--missing" not in caplog.text
    assert len(rows(opened(path))) == len(ROWS)
    assert f"--missing {value}" in caplog.text


def test_ordinary_data_gets_no_warning_and_keeps_its_nines(tmp_path, caplog):
    random, count = np.random.default_rng(1), 20_000
    columns = [np.arange(count), random.standard_t(4, count), random.exponential(1, count).round(1)]
    columns += [random.integers(0, 2, count) * random.normal(230, 2, count), random.random(count)]
    np.savetxt(tmp_path / "a.csv", np.transpose(columns), "%g", ",", header="n,t,rain,volts,y")
    assert len(rows(opened(tmp_path / "a.csv"))) == count
    assert not caplog.text


def test_air_quality_gets_a_word_on_its_stand_in(caplog):
    rows(opened(shared("air_quality") / "AirQualityUCI.csv", target="CO(GT)", columns="T,RH"))
    assert "--missing -200" in caplog.text


def test_column_that_would_cost_most_rows_is_left_out(tmp_path):
    path = saved(tmp_path, with_b(dict.fromkeys(range(20), "-200")))
    assert rows(opened(path, missing=["-200"])) == [[a, y] for a, _, y in ROWS]


def test_column_that_costs_many_rows_is_named(tmp_path, caplog):
    assert rows(opened(saved(tmp_path, with_b(dict.fromkeys(range(10), ""))))) == ROWS[10:]
    assert "10 of 30 rows are lost to gaps in b (10)" in caplog.text
    assert "--columns" in caplog.text


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_shared_cases_hold(tmp_path):
    check = shared("collocation").parents[1] / "files" / "check"
    command = tmp_path / "sparse-fusion"
    command.write_text(
        f'#!/bin/sh\nPYTHONPATH="{ROOT}" exec "{sys.executable}" -m sparse_fusion "$@"\n'
    )
    command.chmod(0o755)
    done = subprocess.run([sys.executable, check, command], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("between", "warned"),
    [
        ("u,v,w\n", True),
        ("a,b,y\nmV,mV,mV\n", True),
        ("a,b,y\nV,A,W\n", False),
        ("ERR,ERR,ERR\n", False),
        ("NA,null,-\n", False),
    ],
)
def test_other_names_or_units_within_a_table_get_a_warning(tmp_path, caplog, between, warned):
    text = "a,b,y\nV,A,W\n" + body(PLAIN, ROWS[:15]) + between + body(PLAIN, ROWS[15:])
    assert rows(opened(saved(tmp_path, text))) == ROWS
    assert ("if names or units change there" in caplog.text) == warned


def test_a_plain_table_is_read_without_importing_the_joins(tmp_path):
    path = saved(tmp_path, "a,b,y\n" + body(PLAIN))
    code = f"""
import sys, sparse_fusion.cli
from sparse_fusion.options.files import FileOptions
assert list(FileOptions(target="y").open({str(path)!r}).traced())
assert not [name for name in sys.modules if ".rows.joins" in name or ".rows.time" in name]
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
