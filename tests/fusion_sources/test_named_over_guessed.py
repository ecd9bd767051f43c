"""What the user has named decides the layout, and no sample is taken for a setting."""

import pytest

from fusion_sources import SourceError
from tests.fusion_sources.reading import labelled_rows, opened, rows, saved


@pytest.mark.parametrize("word", ["main", "Gain"])
@pytest.mark.parametrize("count", [8, 120])
def test_named_labels_may_be_words_among_numbers(tmp_path, word, count):
    labels = [[word, *"1234567"][n % 8] for n in range(count)]
    path = saved(tmp_path, "id,a,y\n" + "".join(f"{own},{n},1\n" for n, own in enumerate(labels)))
    assert [row[0] for row in labelled_rows(opened(path, sensor="id"))] == labels
    assert len(rows(opened(path, terms=["a, levels(id)"]))) == count


def test_word_that_comes_as_often_as_the_other_ids_is_no_setting(tmp_path):
    labels = ["main", *(f"pump-1-{n}" for n in range(9))] * 12
    path = saved(tmp_path, "id,a,y\n" + "".join(f"{own},{n},1\n" for n, own in enumerate(labels)))
    assert len(rows(opened(path, columns="a"))) == 120


def blocks(second):
    body = "".join(f"{n},{n % 3},{2 * n}\n" for n in range(20))
    return f"time,a,y\n{body}{second}\n{body}"


def test_second_header_that_renames_the_target_ends_the_table(tmp_path):
    with pytest.raises(SourceError, match="line 22 starts a table with other columns"):
        rows(opened(saved(tmp_path, blocks("time,a,z")), columns="a"))


def test_second_header_with_no_name_in_common_is_warned_of(tmp_path, caplog):
    rows(opened(saved(tmp_path, blocks("when,b,z")), columns="a"))
    assert "line 22 has 'when', 'b', 'z' in place of values" in caplog.text


@pytest.mark.parametrize(
    "header",
    [
        "       Temp    Out    Hi\nStep    Out    Hum  Temp\n------------------------\n",
        "\tTemp\tOut\tHi\nStep\tOut\tHum\tTemp\n",
        ",Temp,Out,Hi\nStep,Out,Hum,Temp\n",
    ],
    ids=["aligned", "tabs", "commas"],
)
def test_names_may_take_two_lines(tmp_path, header):
    gap = next((sign for sign in "\t," if sign in header), "    ")
    body = "".join(gap.join(map(str, (n, 10 + n, 50 + n, 90))) + "\n" for n in range(30))
    path = saved(tmp_path, header + body)
    expected = [[50 + n, 10 + n] for n in range(30)]
    assert rows(opened(path, target="Temp Out", columns="Out Hum")) == expected
    assert rows(opened(path, target="Out", columns="Hum")) == expected


def test_header_is_found_by_the_target_when_the_time_has_only_a_number(tmp_path):
    body = "".join(f"14.11.2023 10:{n:02};{n};{2 * n}\n" for n in range(30))
    path = saved(tmp_path, f";SN 1;SN 2\n;a;y\n;Counter;Counter\n;1;2\nDD.MM.YYYY;kWh;kWh\n{body}")
    assert rows(opened(path, time=["1"], columns="a")) == [[n, 2 * n] for n in range(30)]
