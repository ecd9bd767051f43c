"""Events and past estimates, in every back end."""

import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pytest

from fusion_center import history as history_module
from fusion_center.history import History
from fusion_store import events as events_module
from fusion_store.errors import StorageError
from fusion_store.events import Event
from fusion_store.thinning import DAY, HOUR, MINUTE, WITNESSES, most_rows
from protocol.broadcast.frames import Series
from tests.fusion_store.test_store import NAMES, writing

START = 1_600_000_000 // DAY * DAY
ALWAYS = -np.inf, np.inf, 10**6
KEEP = 30 * DAY
TIMES = START + 5.0 * MINUTE * np.arange(40 * 288)


@contextmanager
def remembering(place, keep=KEEP):
    with writing(place) as store, closing(History(store, keep)) as history:
        history.store = store
        yield history


def series_of(times, dtype=float):
    t = np.arange(1, len(times) + 1)
    coef = np.column_stack([t / 7, 0 * t]).astype(dtype)
    stderr = np.full(coef.shape, [0.5, np.inf])
    return Series(t, 2 * t, coef, coef[:, 0], *[t / 3] * 3, stderr, time=np.asarray(times))


def note(history, times, cuts=(), model="", dtype=float, settle=True):
    """As a center would, in groups that end at the cuts."""
    whole, before = series_of(times, dtype), None
    for rows in np.split(np.arange(len(times)), cuts):
        series = Series._make(None if field is None else field[rows] for field in whole)
        history.note_estimates(model, ["a", "b"], '{"terms": []}', before, series)
        before = series
        if settle:
            history.events()


def kept(history, model="", field="time"):
    return np.array([estimate[field] for estimate in history.estimates(model, *ALWAYS)])


def event(t, model="", sensor="s", kind="lost"):
    return Event(START + t, model, sensor, kind, "text", t)


def test_history_is_as_fine_as_stated_and_no_older_than_it_is_kept(place):
    times = START + 30.0 * np.arange(40 * 2880)
    with remembering(place) as history:
        note(history, times, np.arange(10_000, len(times), 10_000))
        ages = times[-1] - kept(history)
    gaps = -np.diff(ages)
    for age, step in (3 * HOUR, MINUTE), (DAY, 10 * MINUTE), (14 * DAY, HOUR), (KEEP, 6 * HOUR):
        assert gaps[ages[:-1] <= age].max() == step
    assert KEEP - 6 * HOUR < ages[0] <= KEEP + 7 * HOUR
    assert len(ages) <= most_rows(KEEP)


def test_history_does_not_depend_on_groups_or_replays(place):
    random = np.random.default_rng(0)
    times = START + np.cumsum(random.exponential(10 * MINUTE, 6000))
    with remembering(place) as history:
        note(history, times, model="at once")
        note(history, times[:4000], np.unique(random.integers(1, 4000, 15)), model="again")
        note(history, times, np.unique(random.integers(1, 6000, 15)), model="again", settle=False)
        assert history.estimates("again", *ALWAYS) == history.estimates("at once", *ALWAYS)


@pytest.mark.parametrize(
    ("count", "error"), [(1, 3 * DAY), (12, 7000 * 365 * DAY), (1, -3 * DAY), (12, -START)]
)
def test_wild_stamps_cost_no_history(place, error, count):
    wild, end = TIMES.copy(), len(TIMES) - 20
    wild[end - count : end] += error
    with remembering(place) as history:
        # Ages count from the middle witness, so this one has just what is promised at the end.
        note(
            history, TIMES[0] + 5.0 * MINUTE * np.arange(len(TIMES) + WITNESSES // 2), model="sound"
        )
        note(history, wild, np.arange(end - count, end + 3), model="wild")
        earlier = {t for t in kept(history, "sound", "t") if t < end - count}
        assert earlier <= set(kept(history, "wild", "t"))


def test_clock_that_stays_ahead_costs_no_live_history(place, monkeypatch):
    monkeypatch.setattr(history_module.time, "time", lambda: TIMES[-1])
    wild = np.append(TIMES, TIMES[:200] + 3650 * DAY)
    with remembering(place) as history:
        note(history, wild, [len(TIMES)])
        assert kept(history)[0] < TIMES[-1] - KEEP + 6 * HOUR


@pytest.mark.parametrize("times", [TIMES + 100 * 365 * DAY, TIMES - np.resize([0, 9 * DAY], 11520)])
def test_disk_is_bounded_in_the_future_and_when_times_go_to_and_fro(place, times):
    with remembering(place, 20 * DAY) as history:
        note(history, times, [3000, 6000, 9000])
        found = kept(history)
    assert len(found) <= most_rows(20 * DAY)
    assert found[0] < times.max() - 20 * DAY + 6 * HOUR


def test_estimate_at_a_time_is_the_last_before_it(place):
    with remembering(place) as history:
        note(history, TIMES[:100], dtype=complex)
        (found,) = history.estimates("", -np.inf, TIMES[50] + 1, 1)
        assert history.estimates("", 0, START - 1, 1) == history.estimates("other", *ALWAYS) == []
        few = history.estimates("", TIMES[70], TIMES[90], 3)
    assert [estimate["t"] for estimate in few] == [71, 81, 91]
    assert (found["time"], found["t"]) == (TIMES[50], 51)
    assert (found["coef"], found["stderr"]) == ([[51 / 7, 0], [0, 0]], [0.5, None])
    assert found["names"] == ["a", "b"]


def test_other_programs_can_read_the_coefficients_meanwhile(place):
    with remembering(place) as history:
        note(history, TIMES[:3])
        journal, archive = history.store.backend.connect_readers()
        with closing(journal), closing(archive):
            rows = list(archive.execute("SELECT * FROM coefficients WHERE t = 2 ORDER BY name"))
    assert rows == [("", TIMES[1], 2, "a", 2 / 7, 0.5), ("", TIMES[1], 2, "b", 0, None)]


def test_events_are_stored_once_and_found_by_what_they_are(place):
    events = [event(1), event(1, sensor=None, kind="jump"), event(2, "b7"), event(3, "B8", "x")]
    with remembering(place) as history:
        history.note_events(events[:3])
    with remembering(place) as history:
        history.note_events(events)
        assert history.events() == list(enumerate(events, 1))
        for filters, ids in [
            ({"after": 2}, [3, 4]),
            ({"since": START + 3}, [4]),
            ({"model": ""}, [1, 2]),
            ({"model": "b*"}, [3]),
            ({"sensor": "x"}, [4]),
            ({"kinds": ["jump", "silent"]}, [2]),
            ({"limit": 2}, [1, 2]),
            ({"limit": 2, "newest": True}, [3, 4]),
        ]:
            assert [id for id, _ in history.events(**filters)] == ids


def test_names_are_text_to_a_query(place):
    with remembering(place) as history:
        history.note_events(event(1, name) for name in (*NAMES, "a_", "a*b"))
        for pattern, names in ("%*", ["%"]), ("a_*", ["a_"]), (r"\*", ["*"]), (r"a\**", ["a*b"]):
            assert [found.model for _, found in history.events(model=pattern)] == names


def test_model_keeps_its_newest_events_until_it_is_removed(place, monkeypatch):
    monkeypatch.setattr(events_module, "MOST_EVENTS", 3)
    with remembering(place) as history:
        history.note_events([event(0, "quiet"), *(event(t, "busy") for t in range(9))])
        note(history, TIMES[:9], model="busy")
        assert [found.t for _, found in history.events()] == [0, 6, 7, 8]
        history.forget("busy")
        history.note_events([event(0, "busy")])
        assert history.events() == [(1, event(0, "quiet")), (11, event(0, "busy"))]
        assert len(kept(history, "busy")) == 0


def test_what_is_not_written_yet_survives_in_the_snapshots(place, monkeypatch):
    with monkeypatch.context() as crash:
        crash.setattr(History, "_start_writer", lambda _: None)
        for t in 1, 2:
            with writing(place) as store:
                history = History(store)
                history.note_events([event(t)])
                store.save_models([])
                note(history, TIMES[:WITNESSES], model=str(t), settle=False)
                store.replace_snapshot(None, {})
    with remembering(place) as history:
        assert history.events() == [(1, event(1)), (2, event(2))]
        assert [len(kept(history, model)) for model in "12"] == [WITNESSES - 1] * 2
        history.store.save_models([])
        assert history.store.saved_notes() == []


@pytest.mark.parametrize("fault", ["locked", "damaged"])
def test_history_that_cannot_be_written_holds_up_no_commit(tmp_path, fault):
    file = tmp_path / "history.sqlite3"
    with remembering(tmp_path) as history, closing(sqlite3.connect(file)) as other:
        if fault == "locked":
            other.execute("BEGIN EXCLUSIVE")
        else:
            file.write_bytes(b"rubbish" * 999)
        history.note_events([event(1)])
        history.store.append(b"record")
        history.store.replace_snapshot(None, {})
        with pytest.raises(StorageError, match="the history cannot be used"):
            history.events()
        other.close()
        file.unlink()
        assert history.events() == [(1, event(1))]
