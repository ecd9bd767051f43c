"""Text tables as people save them."""

import bz2
import gzip
import logging
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusion_sources import SourceError
from fusion_sources.rows import screening
from tests.fusion_sources.reading import opened, rows, saved

CLEAN = "a,b,y\n1.5,-2,3\n4,1250.25,-6\n"
ROWS = [[1.5, -2, 3], [4, 1250.25, -6]]
SAME = {
    "semicolons": "a;b;y\n1,5;-2;3\n4;1250,25;-6\n",
    "tabs": CLEAN.replace(",", "\t"),
    "tabs that align": "a\t\tb\ty\n1.5\t-2\t\t3\n4\t1250.25\t-6\n",
    "bars": CLEAN.replace(",", "|"),
    "spaces": "   a        b   y\n 1.5       -2   3\n   4  1250.25  -6 \n",
    "spaces and decimal commas": "a b y\n1,5 -2 3\n4 1250,25 -6\n",
    "spaces and times": "a at b y\n1.5 2024-01-02 9:00 -2 3\n4 2024-01-02 9:05 1250.25 -6\n",
    "quoted decimal commas": 'a,b,y\n"1,5",-2,3\n4,"1250,25",-6\n',
    "thousands commas": 'a,b,y\n1.5,-2,3\n4,"1,250.25",-6\n',
    "thousands points": "a;b;y\n1,5;-2;3\n4;1.250,25;-6\n",
    "thousands spaces": "a;b;y\n1,5;-2;3\n4;1\u202f250,25;-6\n",
    "other minus signs": "a,b,y\n1.5,\u22122,3\n4,1250.25,(6)\n",
    "exponents": "a,b,y\n15e-1,-2,0.3D+01\n+4.,1.25025E3,-6\n",
    "padded and quoted": ' "a" , "b" , "y" \n " 1.5" , -2 , "3"\n4 ,1250.25,\'-6\'\n',
    "names in another case": " A , B , Y \n" + CLEAN[6:],
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line ending": CLEAN.strip(),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a BOM": CLEAN.encode("utf-16-le"),
    "big-endian UTF-16": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "legacy title": ("Größe in µm\n" + CLEAN).encode("cp1252"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "titles": "Run 7, with y in volts\nRate,100\nTarget,y\n\n" + CLEAN,
    "padded titles": "Target,y,\nRate,100,\n,,\n" + CLEAN,
    "a long preamble": "key,1\n" * 600 + CLEAN,
    "a line of JSON above": '{"rate": 100}\n' + CLEAN,
    "header behind #": "# by Kim's \"logger\n# a, b, y\n" + CLEAN[6:],
    "spaced header behind #": "# y from a\n# a b y\n1.5 -2 3\n4 1250.25 -6\n",
    "groups above": "in,,out\n" + CLEAN,
    "units below": "a,b,y\nm,1,V\n" + CLEAN[6:],
    "comments between": "a,b,y\n1.5,-2,3\n# 7,8,9\n4,1250.25,-6\n",
    "empty rows and columns": ",a,,b,y,,\n,1.5,,-2,3,,\n,,,,,,\n\n  \n,4,,1250.25,-6,,\n,,,,,,\n",
    "trailing delimiters": "a,b,y\n1.5,-2,3,\n4,1250.25,-6,\n",
    "an index without a name": ",a,b,y\n0,1.5,-2,3\n1,4,1250.25,-6\n",
    "row numbers of R": '"a" "b" "y"\n"1" 1.5 -2 3\n"2" 4 1250.25 -6\n"3" NA NA NA\n"4" NA 1 1\n',
    "a text over two lines": 'note,a,b,y\n"one,\ntwo",1.5,-2,3\nx,4,1250.25,-6\n',
    "a stray quote": 'a,b,y,note\n1.5,-2,3,"6 inch\n4,1250.25,-6,"x\n',
    "a note on some rows": "a,b,y,note\n1.5,-2,3\n4,1250.25,-6,checked\n",
    "a total": "day,a,b,y\nMon,1.5,-2,3\nTue,4,1250.25,-6\nTotal,5.5,1248.25,-3\n\n",
    "joined files": "a,b,y\n1.5,-2,3\n\ufeffa,b,y\n4,1250.25,-6\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "JSON objects": '{"a":1.5,"b":-2,"y":3}\n\n{"Y":"-6","b":1250.25,"a":4,}\n',
    "JSON lists": '["a","b","y"]\n[1.5,-2,3]\n[4,1250.25,-6]\n',
}


@pytest.mark.parametrize("form", SAME)
def test_file_as_it_was_saved_equals_a_clean_copy(tmp_path, form):
    source = opened(saved(tmp_path, SAME[form]))
    assert rows(source) == rows(source) == ROWS
    assert [name.lower() for name in source.names] == ["a", "b"]


@pytest.mark.parametrize("form", ["semicolons", "spaces", "units below", "titles", "JSON lists"])
def test_columns_can_be_chosen_by_number(tmp_path, form):
    source = opened(saved(tmp_path, SAME[form]), target="3", columns="2,1")
    assert rows(source) == [[b, a, y] for a, b, y in ROWS]
    assert source.names == ("b", "a")


@pytest.mark.parametrize("target", ["3", "c3", "-1"])
@pytest.mark.parametrize("form", ["semicolons", "tabs", "spaces and decimal commas", "JSON lists"])
def test_file_without_a_header_loses_no_row(tmp_path, form, target):
    source = opened(saved(tmp_path, SAME[form].split("\n", 1)[1]), target=target)
    assert (source.names, rows(source)) == (("c1", "c2"), ROWS)


def test_numbers_within_a_text_do_not_move_the_columns(tmp_path):
    path = saved(tmp_path, "probe 7 of 9\t1\t2\nprobe 8 of 9\t3\t4\n")
    assert rows(opened(path, target="3")) == [[1, 2], [3, 4]]


def test_tabs_outrank_spaces_that_happen_to_fit(tmp_path):
    path = saved(tmp_path, "net mass\ta\ty\n5 kg\t1\t2\n6 kg\t3\t4\n")
    assert rows(opened(path)) == [[5, 1, 2], [6, 3, 4]]


def test_names_may_be_numbers(tmp_path):
    path = saved(tmp_path, "400,450,500\n1,2,3\n4,5,6\n")
    source = opened(path, target="450")
    assert (source.names, rows(source)) == (("400", "500"), [[1, 3, 2], [4, 6, 5]])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("T (°C)", "cp1252"),
        ("Größe", "mac_roman"),
        ("Wilgotność", "cp1250"),
        ("Температура", "cp1251"),
        ("温度", "gbk"),
        ("温度", "cp932"),
    ],
)
def test_name_is_found_in_a_legacy_code_page(tmp_path, name, encoding):
    path = saved(tmp_path, CLEAN.replace("y", name).encode(encoding))
    assert rows(opened(path, target=name)) == ROWS


def test_guessed_code_page_is_named_and_can_be_overruled(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    path = saved(tmp_path, CLEAN.replace("a", "µg/m³").encode("cp1252"))
    assert opened(path).names[0] == "µg/m³"
    assert "read as cp1252" in caplog.text
    assert opened(path, encoding="cp1251").names[0] == "µg/mі"


def is_a_reading(value):
    """The others are documented stand-ins for none, such as -9999 and 9.9e37."""
    return value not in screening._NINES and not np.isclose(abs(value), screening._OVERLOADS).any()


@given(
    st.lists(st.floats(-1e100, 1e100).filter(is_a_reading), min_size=2, max_size=6),
    st.sampled_from(",;\t "),
)
def test_numbers_are_read_to_the_last_bit(tmp_path_factory, values, delimiter):
    line = delimiter.join(f"{value:.17e}" for value in values)
    text = f"{line}\n{delimiter.join(['NA'] * len(values))}\n"
    path = saved(tmp_path_factory.mktemp("bits"), text.replace(".", ".,"[delimiter == ";"]))
    assert rows(opened(path, target="-1")) == [values]


def test_complex_values_in_their_spellings(tmp_path):
    spellings = ["1+2j", "1+2i", " (1.0e+00+2.0e+00j)", "1 + 2i", "1+j2", "1+-2j", "-2.5i", "3"]
    source = opened(saved(tmp_path, "a,y\n" + "".join(f"{a},1\n" for a in spellings)))
    assert source.complex
    assert [a for a, _ in rows(source)] == [*[1 + 2j] * 5, 1 - 2j, -2.5j, 3]


def test_report_counts_each_reason_with_its_lines(tmp_path):
    body = ["1,2,3", "NA,2,3", "1,-200.0,3", "#N/A,2,3", "1,ERR,3", "1,2", "1,234,5,6", ",,"]
    body += ["1,inf,3", "1,2,1_0", "1,2,10²", "4,5,6"]
    path = saved(tmp_path, "\n".join(["a,b,y", *body]))
    source = opened(path, missing=["-200", "err"])
    assert rows(source) == [[1, 2, 3], [4, 5, 6]]
    assert {line.strip() for line in source.report()} == {
        f"{path}: 2 rows used, 10 skipped",
        "4 with a missing value in a (2), b (2): lines 3, 4, 5, 6",
        "1 with too few fields: line 7",
        "1 with too many fields: line 8",
        "1 empty: line 9",
        "1 with a value that is infinite or beyond 1e+100 in b: line 10",
        "2 with text in y, such as '1_0': lines 11, 12",
    }


def test_thousands_comma_that_pushes_a_number_into_the_notes_is_caught(tmp_path):
    path = saved(tmp_path, "a,y,note\n1,2,fine\n1,234,5,\n3,4,\n")
    assert rows(opened(path)) == [[1, 2], [3, 4]]


def test_label_total_is_data_when_ordinary_rows_follow(tmp_path):
    path = saved(tmp_path, "kind,a,y\ntotal,1,2\npartial,3,4\n")
    assert rows(opened(path)) == [[1, 2], [3, 4]]


def test_columns_that_are_left_out_are_named(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    source = opened(saved(tmp_path, "site,a,a,none,mass,y\nN,1,2,,5 to 6,3\n"))
    assert source.names == ("a#2", "a#3")
    left_out = "site (text such as 'N'), none (empty), mass (text such as '5 to 6')"
    assert left_out in caplog.text


def test_exact_name_wins_and_a_name_may_hold_a_comma(tmp_path):
    path = saved(tmp_path, 't,T,"p, bar",y\n1,2,3,4\n')
    assert rows(opened(path, columns='T, "P, bar"')) == [[2, 3, 4]]


def test_nested_json_gives_a_column_for_each_value(tmp_path):
    path = saved(tmp_path, '{"g":[1,2],"at":{"t":9},"y":3}\n{"g":[4,5],"at"\n{"g":[6,7],"y":8}\n')
    assert opened(path).names == ("g[0]", "g[1]", "at.t")
    source = opened(path, columns="g")
    assert rows(source) == [[1, 2, 3], [6, 7, 8]]
    assert "not JSON" in source.report()[1]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a;y\n1,250;2,500\n", [1.25, 2.5]),
        ("a;y\n1.250;2.500\n", [1.25, 2.5]),
        ("a;y\n1.250;2,5\n", [1250, 2.5]),
        ('a,y\n"1,250",2.5\n', [1250, 2.5]),
        ("a;y\n1,5;2.5\n", [1.5, 2.5]),
        (",a,y\n192.168.100.200,1.250,2.500\n", [1.25, 2.5]),
    ],
)
def test_other_numbers_settle_the_decimal_mark(tmp_path, content, expected):
    assert rows(opened(saved(tmp_path, content))) == [expected]


LONG = "a;y\n" + f"{'1':>40};2\n" * 10_000


@pytest.mark.parametrize(
    ("content", "last"),
    [
        (LONG + "1,5;2\n", [1.5, 2]),
        (LONG + "1+2i;2\n", [1 + 2j, 2]),
        (LONG.replace(" 1;", "1.250;", 1) + "1,5;2\n", [1.5, 2]),
        (LONG.replace("1;", ";") + "7;2\n", [7, 2]),
    ],
    ids=["decimal comma", "complex", "proof of thousands", "first number"],
)
def test_what_shows_late_in_a_file_is_read_rightly(tmp_path, content, last):
    read = rows(opened(saved(tmp_path, content)))
    assert read[-1] == last
    assert read[0][0] in (1, 1250, 7)
    assert (read[0][0] == 1250) == ("1.250" in content)


@pytest.mark.parametrize(
    ("content", "message", "remedy", "last"),
    [
        ('a,y\n"1,250",2\n', "'1,250' may have.*--decimal", {"decimal": "point"}, [1250, 2]),
        ("a;y\n950;1\n1.250;2\n", "'1.250' may have", {"decimal": "comma"}, [1250, 2]),
        ("a;y\n0.5;1\n1,5;2\n", "line 3 has '1,5'.*--decimal", {"decimal": "comma"}, [1.5, 2]),
        ("a,A ,a,y\n1,2,3,4\n", "2 columns named 'a'.*1 or 3", {"columns": "3"}, [3, 4]),
        ("a y\nMon 9 1 2\n", "2 names.*4 fields.*--header 0", {"header": 0, "target": "4"}, None),
        ("y of a\nb a y\n1 2 3\n", "both name the target.*--header", {"header": 2}, [2, 3]),
        ("a:y\n1:2\n", "--delimiter", {"delimiter": ":"}, [1, 2]),
        (
            "a,y\n" + "1,2\n" * 200_000 + "2j,3\n",
            "line 200002 has '2j'.*--as-complex",
            {"as_complex": True},
            [2j, 3],
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_doubt_names_the_option_that_settles_it(tmp_path, content, message, remedy, last):
    path = saved(tmp_path, content)
    with pytest.raises(SourceError, match=message):
        rows(opened(path, columns="a"))
    options = {"columns": "a" if last else "3"} | remedy
    assert rows(opened(path, **options))[-1] == (last or [1, 2])


def test_header_that_counts_from_zero_is_in_doubt(tmp_path):
    path = saved(tmp_path, "0,1,2\n5,6,7\n")
    with pytest.raises(SourceError, match="--header 1 or --header 0"):
        opened(path, target="2")
    assert rows(opened(path, target="2", header=1)) == [[5, 6, 7]]
    assert rows(opened(path, target="2", header=0)) == [[0, 2, 1], [5, 7, 6]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("a,y\n", {}, "no usable row"),
        ("a,y\nNA,1\n", {"columns": "a"}, "no usable row: 1 with a missing value in a: line 2"),
        ("a,y\n1,<5 V\n", {}, "holds text such as '<5 V'"),
        ("site,y\nN,1\n", {}, "no numeric column besides the target"),
        ("Temp,RH,y\n1,2,3\n", {"columns": "tmep"}, "no column 'tmep': did you mean 'Temp'"),
        ("a,Power\n1,2\n", {"target": "powr"}, "did you mean 'Power'"),
        ("1,2\n3,4\n", {}, "no names were found, so give a number from 1 to 2"),
        ("0,7\n1,8\n", {"target": "0"}, "give a number from 1 to 2"),
        ("1,2\n3,4\n5,6\n", {"target": "3"}, "give a number from 1 to 2"),
        (CLEAN, {"columns": "a,y"}, "'y' is the target"),
        (CLEAN, {"columns": "a,A"}, "twice"),
        (CLEAN, {"missing": ["-200,-999"]}, "repeat --missing"),
        (CLEAN, {"sheet": "one"}, "--sheet does not apply"),
        (CLEAN, {"encoding": "hex"}, "--encoding hex is unknown"),
        (CLEAN, {"header": 9}, "no line 9"),
        (CLEAN + "y,b,a\n1,2,3\n", {}, "line 4 starts a table with other columns"),
        ('[{"a": 1, "y": 2}]', {}, "one JSON document"),
        (gzip.compress(LONG.encode())[:-20], {}, "cut short"),
        (np.random.default_rng(0).bytes(5000), {}, r"table\.csv: has no"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusal_names_its_cause(tmp_path, content, options, message):
    with pytest.raises(SourceError, match=message):
        rows(opened(saved(tmp_path, content), **options))


@given(st.text('ay12.,;\t "#\n\r-j{}[]:', max_size=60), st.sampled_from(["y", "2"]))
def test_any_text_gives_finite_samples_or_a_refusal(tmp_path_factory, text, target):
    path = saved(tmp_path_factory.mktemp("any"), "a,y\n1,2\n"[: len(text) % 9] + text)
    try:
        read = rows(opened(path, target=target))
    except SourceError:
        return
    assert np.isfinite(read).all()
