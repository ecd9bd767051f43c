"""In line protocol, a series is a measurement, its tags and a field."""

import pytest

from fusion_sources import SourceError
from fusion_sources.formats import series
from tests.fusion_sources.reading import device, labelled_rows, opened, rows, saved

ROOMS = ["air,room=a,floor=1 temp={n}", "air,floor=1,room=b temp=-{n}", "meter y={n}0"]


def lines(forms, count, grouped=False):
    pairs = [(n, form) for n in range(1, count + 1) for form in forms]
    pairs.sort(key=lambda pair: grouped * forms.index(pair[1]))
    return "".join(f"{form.format(n=n)} {1_700_000_000 + n}\n" for n, form in pairs)


@pytest.mark.parametrize(("time", "grouped"), [([], False), (["time"], False), (["time"], True)])
def test_two_rooms_are_two_columns(tmp_path, time, grouped):
    source = opened(saved(tmp_path, lines(ROOMS, 1100, grouped)), time=time)
    assert source.names == ("air.1.a.temp", "air.1.b.temp")
    assert rows(source) == [[n, -n, 10 * n] for n in range(1, 1101)]


def test_full_name_is_found_where_no_other_series_has_the_field(tmp_path):
    path = saved(tmp_path, lines(ROOMS[1:], 2))
    assert rows(opened(path, time=["time"], columns="air.1.b.temp")) == [[-1, 10], [-2, 20]]


def test_field_alone_is_refused_where_it_could_be_either(tmp_path):
    with pytest.raises(SourceError, match=r"no column 'temp'.*air\.1\.a\.temp"):
        opened(saved(tmp_path, lines(ROOMS, 5)), time=["time"], columns="temp")


def test_series_that_comes_late_on_a_pipe_is_not_merged(caplog):
    first = lines([ROOMS[0], ROOMS[2]], 2)
    with device(first, time=["time"], columns="temp") as (_, sample):
        assert sample() == [[1, 10], [2, 20]]
        late = "air,room=a,floor=1 temp=3 1700000003\nair,room=b temp=99 1700000004\n"
        assert sample(
            f"{late}meter y=5 1700000005\nair,room=a,floor=1 temp=3 1700000006\n".encode()
        ) == [[3, 5]]
    assert "To use 'air.b.temp', give that name" in caplog.text


def test_tag_may_name_the_sensor(tmp_path):
    forms = ["unit,id=p,hall=x a={n},y=1", "unit,id=q,hall=z a=-{n},y=2", "sky w=7"]
    source = opened(saved(tmp_path, lines(forms, 1)), time=["time"], sensor="id")
    assert (source.names, labelled_rows(source)) == (("a", "w"), [["p", 1, 7, 1], ["q", -1, 7, 2]])


def test_lines_that_are_whole_samples_are_pooled_unless_read_by_time(tmp_path):
    path = saved(tmp_path, lines(["unit,id=p a={n},y=1", "unit,id=q a=-{n},y=2"], 2))
    assert rows(opened(path)) == [[1, 1], [-1, 2], [2, 1], [-2, 2]]


def test_very_many_series_must_be_chosen_from(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "_MOST_COLUMNS", 1)
    path = saved(tmp_path, lines(ROOMS, 2))
    with pytest.raises(SourceError, match="over 1 series"):
        opened(path, time=["time"])
    assert rows(opened(path, time=["time"], columns="air.1.a.temp")) == [[1, 10], [2, 20]]
