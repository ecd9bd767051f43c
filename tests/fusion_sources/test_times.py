"""Times in their spellings, zones and orders."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusion_sources import SourceError
from fusion_sources.spans import span
from tests.fusion_sources.reading import opened, said, saved, timed_rows


def times(folder, cells, **options):
    text = "t,a,y\n" + "".join(f'"{cell}",{n},{n}\n' for n, cell in enumerate(cells))
    return [row[0] for row in timed_rows(opened(saved(folder, text), time=["t"], **options))]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-21T15:04:05", "2024-03-21 15:04:05.000", "2024/3/21 3:04:05 PM"),
        *(
            "21.03.2024 15:04:05",
            "21/03/2024 15.04.05",
            "3/21/2024 3:04:05 p.m.",
            "03/21/24 15:04:05",
        ),
        *("21 Mar 2024 15:04:05", "March 21st, 2024, 3:04:05pm", "21-Mar-24 15:04:05"),
        *("Thu Mar 21 15:04:05 2024", "15:04:05 21.03.2024", "21. März 2024 15:04:05"),
        *("20240321T150405", "20240321150405", "20240321_150405", "2024-03-21_15-04-05"),
        *("2024年3月21日 15:04:05", "2024 3 21 15 4 5", "45372.62783565", "45372,627836"),
        "15:04:05 2024-03-21",
    ],
)
def test_time_without_a_zone(tmp_path, cell):
    assert times(tmp_path, [cell]) == ["2024-03-21T15:04:05"]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-21T15:04:05Z", "2024-03-21T16:04:05+01:00", "2024-03-21 10:04:05-0500"),
        *("2024-03-21 20:34:05 +05:30", "2024-03-21 15:04:05 UTC", "2024-03-21 16:04:05 CET"),
        *("Thu, 21 Mar 2024 15:04:05 GMT", "Thu Mar 21 2024 16:04:05 GMT+0100 (Central)"),
        *("2024-03-21T17:04:05+02", "2024-03-21 15:04:05 +0000 UTC", "21/Mar/2024:16:04:05 +0100"),
        *("1711033445", "1711033445.0", "1711033445000", "1711033445000000", "1711033445000000000"),
        *("1.711033445E+12", "20240321T150405Z", "2024-03-21T16:04:05+01:00[Europe/Berlin]"),
    ],
)
def test_time_with_a_zone(tmp_path, cell):
    assert times(tmp_path, [cell]) == ["2024-03-21T15:04:05+00:00"]


def test_midnight_noon_and_fractions(tmp_path):
    cells = ["2024-03-21", "2024-03-21 12:30 AM", "2024-03-21 12:00:00,25 PM", "2024-03-21 24:00"]
    expected = ["21T00:00:00", "21T00:30:00", "21T12:00:00.250000", "22T00:00:00"]
    assert times(tmp_path, cells) == [f"2024-03-{end}" for end in expected]


FORMS = ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S"]
FORMS += ["%m-%d-%y %H:%M:%S", "%y/%m/%d %H:%M:%S", "%d %b %Y %H:%M:%S", "%b %d, %y %H:%M:%S"]


@given(
    st.datetimes(datetime(2001, 1, 1), datetime(2035, 1, 1)),
    st.sampled_from([1, 3600, 86_400, 9 * 86_400, 31 * 86_400]),
    st.sampled_from(FORMS),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_other_spellings_are_read_rightly_or_refused(
    tmp_path_factory, start, step, form, sign, encoding
):
    moments = [start.replace(microsecond=0) + timedelta(seconds=n * step) for n in range(6)]
    lines = ["t,°C,y", *(f'"{at:{form}}",1,2' for at in moments)]
    text = "\n".join(sign.join(line.rsplit(",", 2)) for line in lines)
    path = saved(tmp_path_factory.mktemp("times"), text.encode(encoding))
    try:
        source = opened(path, time=["t"])
    except SourceError as error:
        order = {"d": "day-first", "m": "month-first", "y": "year-first"}[form[1]]
        assert f"--dates {order}" in str(error)  # noqa: PT017
        source = opened(path, time=["t"], dates=order)
    assert timed_rows(source) == [[at.isoformat(), 1, 2] for at in moments]


def test_one_date_far_down_settles_day_and_month(tmp_path):
    cells = [f"01/03/2024 00:00:00.{n:05}" for n in range(9000)]
    with pytest.raises(SourceError, match="--dates day-first or --dates month-first"):
        times(tmp_path, cells[:2])
    assert times(tmp_path, [*cells, "13/03/2024"])[0] == "2024-03-01T00:00:00"
    with pytest.raises(SourceError, match="different orders"):
        times(tmp_path, ["13/03/2024", "03/14/2024"])


def test_numbers_that_count_from_some_start(tmp_path):
    assert times(tmp_path, ["0", "0.5", "1e3"]) == ["0", "0.5", "1000"]
    assert times(tmp_path, ["0", "1500"], time_unit="ms") == ["0", "1.5"]
    path = saved(tmp_path, "Time (ms),a,y\n250,1,2\n")
    assert timed_rows(opened(path, time=["Time"])) == [["0.25", 1, 2]]
    with pytest.raises(SourceError, match="--time-unit d or --time-unit s"):
        times(tmp_path, ["45352", "45353"])
    assert times(tmp_path, ["45352"], time_unit="d") == ["2024-03-01T00:00:00"]


def test_unset_or_wild_clock_does_not_change_the_unit_of_unix_time(tmp_path):
    cells = ["12", "1711033445", "99999999999999", "1711033446", "1711033447"]
    assert times(tmp_path, cells) == [f"2024-03-21T15:04:0{n}+00:00" for n in (5, 6, 7)]


def test_times_of_day_go_on_past_midnight(tmp_path):
    assert times(tmp_path, ["23:59:59", "00:00:01"]) == ["23:59:59", "00:00:01"]


def test_workbook_with_a_date_and_a_time(tmp_path):
    book, at = openpyxl.Workbook(), datetime(2024, 3, 1, 18, 30)
    for row in (["Date", "Time", "a", "y"], [datetime(2024, 3, 1), at.time(), 1, 2]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert timed_rows(opened(tmp_path / "a.xlsx", time=["Date+Time"])) == [[at.isoformat(), 1, 2]]


def test_zoned_and_unzoned_times_are_not_mixed_until_the_zone_is_given(tmp_path):
    local = saved(tmp_path, "t,a\n2024-07-01 14:00,1\n2024-07-01 15:00,2\n", "a.csv")
    zoned = saved(tmp_path, "t,y\n2024-07-01T12:00Z,10\n", "b.csv")
    with pytest.raises(SourceError, match=r"b\.csv.*a\.csv.*--zone"):
        opened(local, time=["t"], join=[str(zoned)])
    source = opened(local, time=["t"], join=[str(zoned)], zone="Europe/Berlin")
    assert timed_rows(source) == [["2024-07-01T14:00:00+02:00", 1, 10]]
    with pytest.raises(SourceError, match="--zone"):
        times(tmp_path, ["2024-07-01 14:00", "2024-07-01 15:00Z"])


@pytest.mark.parametrize("minutes", [1, 10, 30, 60])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", datetime(2024, 10, 26, 23, tzinfo=UTC)),
        ("America/New_York", datetime(2024, 11, 3, 4, tzinfo=UTC)),
        ("Australia/Sydney", datetime(2024, 4, 6, 14, tzinfo=UTC)),
    ],
)
def test_hour_that_repeats_in_autumn(tmp_path, zone, start, minutes):
    steps = range(0, 240, minutes)
    moments = [(start + timedelta(minutes=n)).astimezone(ZoneInfo(zone)) for n in steps]
    cells, expected = [f"{at:%Y-%m-%d %H:%M}" for at in moments], [at.isoformat() for at in moments]
    with pytest.raises(SourceError, match=r"summer time.*--zone"):
        times(tmp_path, cells)
    assert times(tmp_path, cells, zone=zone) == expected
    assert times(tmp_path, cells[::-1], zone=zone) == expected
    assert len(times(tmp_path, expected, every="1h")) == 4


def test_days_start_at_the_zones_midnight(tmp_path):
    cells = ["2024-01-01 00:10", "2024-01-01 23:50"]
    assert times(tmp_path, cells, zone="+05:30", every="1d") == ["2024-01-01T00:00:00+05:30"]


@pytest.mark.parametrize(
    "zone", ["Europe/Dublin", "Asia/Almaty", "America/Asuncion", "Asia/Amman", "Africa/Casablanca"]
)
def test_days_start_at_midnight_whatever_the_zones_offset_has_been(read, zone):
    days = ["2023-12-05", "2024-03-20", "2024-07-01", "2025-12-01"]
    text = "t,a,y\n" + "".join(f"{d} 00:10,1,1\n{d} 23:50,3,3\n" for d in days)
    got, _ = read(text, zone=zone, every="1d", changes_only="none")
    assert [(time[:16], a) for time, a, _ in got] == [(f"{day}T00:00", 2) for day in days]


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_day_on_which_clocks_change_has_all_its_hours(read, day, hours):
    start = int(datetime.fromisoformat(day).replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp())
    text = "t,a,y\n" + "".join(f"{start + 3600 * n},{n},{n}\n" for n in range(hours + 1))
    got, _ = read(text, zone="Europe/Berlin", every="1d")
    assert [row[1] for row in got] == [(hours - 1) / 2, hours]


@pytest.mark.parametrize(
    "cells",
    [
        ["1:00:00", "26:30:00", "1000:00:00"],
        ["1:00:00", "1 day, 2:30:00", "41 days, 16:00:00"],
        ["0 days 01:00:00", "1 days 02:30:00", "41 days 16:00:00"],
        ["01:00:00", "1.02:30:00", "41.16:00:00"],
        ["PT1H", "P1DT2H30M", "PT1000H"],
    ],
)
def test_duration_may_be_of_any_length(read, cells):
    got, _ = read("t,a,y\n" + "".join(f'"{cell}",{n},{n}\n' for n, cell in enumerate(cells)))
    assert [row[0] for row in got] == ["01:00:00", "26:30:00", "1000:00:00"]


def test_row_without_a_time_is_counted(tmp_path):
    text = "t,a,y\n2024-03-01 10:00,1,2\n2024-02-30 10:01,3,4\nsoon,5,6\n"
    source = opened(saved(tmp_path, text), time=["t"])
    assert len(timed_rows(source)) == 1
    assert "2 without a time, such as '2024-02-30 10:01': lines 3, 4" in said(source)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1h", 3600),
        ("10min", 600),
        ("1h30m", 5400),
        ("0.25s", 0.25),
        ("500ms", 0.5),
        ("2 days", 172_800),
        ("5", 5),
    ],
)
def test_spans(text, seconds):
    assert span(text, "--every") == seconds * 10**9


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *((cell, "1998-03-21T15:00") for cell in ("1998032115", "199803211500", "1998032115:00")),
        *((cell, "2024-03-21T15:10") for cell in ("20240321:1510", "2024-081T15:10")),
        ("2024-03-21 15:10:00 to 2024-03-21 16:10:00", "2024-03-21T15:10"),
        ("21.03.2024 15:10 - 21.03.2024 15:25 (CET/CEST)", "2024-03-21T15:10"),
        ("2024-03-21 15:10 - 15:25", "2024-03-21T15:10"),
        ("2024-03-21T15:10/PT1H", "2024-03-21T15:10"),
        ("19690321", "1969-03-21T00:00"),
        *(
            (cell, "2024-04-01T00:00")
            for cell in ("2024-04", "202404", "4/2024", "Apr 2024", "2024M04", "2024Q2", "2024-W14")
        ),
    ],
)
def test_stamps_of_weather_services_and_periods_of_meters(tmp_path, cell, expected):
    assert times(tmp_path, [cell]) == [f"{expected}:00"]


def test_hour_stamps_cross_into_2000_but_unix_times_of_2033_stay_such(tmp_path):
    assert times(tmp_path, ["1999123123", "2000010100"])[0] == "1999-12-31T23:00:00"
    assert times(tmp_path, range(1998010123, 1998010129))[0] == "2033-04-25T02:48:43+00:00"
    with pytest.raises(SourceError, match="before 1900"):
        times(tmp_path, [f"189301{day:02}{hour:02}" for day in (1, 2) for hour in range(24)])


def test_date_that_was_cut_short_is_no_month(tmp_path):
    assert len(times(tmp_path, ["2024-03-02", "2024-03", "2024-03-03"])) == 2


@pytest.mark.parametrize(
    ("names", "cells", "expected"),
    [
        (
            "Year,DOY,MST",
            ["2024,3,0", "2024,3,15", "2024,3,100"],
            ["03T00:00", "03T00:15", "03T01:00"],
        ),
        (
            "Year,Day,Hour",
            ["2024,3,1", "2024,3,15", "2024,3,24"],
            ["03T01:00", "03T15:00", "04T00:00"],
        ),
        ("Y,N,Time", ["2024,3,9:30", "2024,32,9:30"], ["03T09:30", "01T09:30"]),
        ("Year,Julian", ["2024,3.5", "2024,4"], ["03T12:00", "04T00:00"]),
        ("Year,Month,Day,HM", ["2024,1,3,15", "2024,1,3,130"], ["03T00:15", "03T01:30"]),
        ("Year,Month,Day", ["2024,1,3", "2024,1,15"], ["03T00:00", "15T00:00"]),
    ],
)
def test_day_of_the_year_and_hhmm_in_columns_of_their_own(tmp_path, names, cells, expected):
    text = f"{names},a,y\n" + "".join(f"{row},{n},{n}\n" for n, row in enumerate(cells))
    found = timed_rows(opened(saved(tmp_path, text), time=[names.replace(",", "+")]))
    assert [row[0][8:16] for row in found] == expected


@pytest.mark.parametrize("cell", ["Mar 21 15:04:05", "03/21  15:00:00", "21.03. 15:04", "21-Mar"])
def test_date_without_a_year_is_told_as_such_and_takes_one_from_a_column(tmp_path, cell):
    path = saved(tmp_path, f"t,Year,a,y\n{cell},2023,1,2\n")
    with pytest.raises(SourceError, match=r"without a year.*'t\+Year'"):
        opened(path, time=["t"])
    assert timed_rows(opened(path, time=["t+Year"]))[0][0].startswith("2023-03-21")
