"""Copies between every pair of back ends."""

import random
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from fusion_store.backup import copy_state
from fusion_store.errors import StateError
from fusion_store.store import Store
from tests.data import ROOT
from tests.fusion_store.test_history import ALWAYS, TIMES, event, note, remembering
from tests.fusion_store.test_store import model, read, writing


def test_copy_has_the_journal_the_events_and_the_history(place, other_place):
    with remembering(place) as history:
        history.store.replace_snapshot("shared", {}, [("a", model(1))])
        history.store.append(b"record")
        history.note_events([event(1)])
        note(history, TIMES[:2000])
        copy_state(place, other_place)
        remembered = history.events(), history.estimates("", *ALWAYS)
    assert read(other_place) == read(place)
    with remembering(other_place) as copy:
        assert (copy.events(), copy.estimates("", *ALWAYS)) == remembered


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_copy_of_an_earlier_format_holds_the_same(place, tmp_path, version):
    def contents(state):
        with closing(Store(state, {})) as store:
            summary, arrays = store.snapshot()
            stored = {name: np.asarray(array).tobytes() for name, array in arrays.items()}
            return store.identity, summary, stored, list(store.records())

    old = shutil.copytree(ROOT / "tests" / "fixtures" / version / "center-auto", tmp_path / "old")
    expected = contents(old)
    copy_state(old, place)
    assert all(expected)
    assert contents(place) == contents(old) == expected


def test_copy_replaces_no_state_and_needs_one(place, other_place):
    with pytest.raises(StateError, match="there is no state in"):
        copy_state(place, other_place)
    for each in place, other_place:
        with writing(each) as store:
            store.append(str(each).encode())
    with pytest.raises(StateError, match="already"):
        copy_state(place, other_place)
    assert read(other_place)[2] == [str(other_place).encode()]


@pytest.mark.parametrize("harm", ["UPDATE parts SET crc = 0", "DELETE FROM log WHERE id = 1"])
def test_damaged_state_leaves_no_copy(place, other_place, harm):
    with writing(place) as store:
        store.append(b"first")
        store.append(b"second")
        store.backend.journal.execute(harm)
    with pytest.raises(StateError, match="damaged"):
        copy_state(place, other_place)
    with pytest.raises(StateError, match="there is no state in"):
        copy_state(other_place, place)


def test_events_of_a_copy_under_load_are_exactly_those_of_its_records(place, tmp_path):
    def work(history):
        store = history.store
        while not done.is_set():
            store.append(b"record")
            history.note_events([event(store.last)])
            if chance.random() < 0.3:
                history.events(limit=1)
            if chance.random() < 0.3:
                store.save_models([], drop_through=store.last)
            time.sleep(0.001)

    done, chance, committed = threading.Event(), random.Random(0), []
    with remembering(place) as history, ThreadPoolExecutor() as pool:
        worker = pool.submit(work, history)
        try:
            for index in range(15):
                committed.append(history.store.last)
                copy_state(place, tmp_path / str(index))
        finally:
            done.set()
        worker.result()
    for index, before in enumerate(committed):
        with remembering(tmp_path / str(index)) as copy:
            store = copy.store
            copy.note_events(map(event, range(store.first, store.last + 1)))
            assert sorted(e.t for _, e in copy.events(limit=10**6)) == [*range(1, store.last + 1)]
            assert store.last >= before
    assert committed[-1] > committed[0]


def test_copy_leaves_the_other_files_of_its_folder(tmp_path):
    with remembering(tmp_path / "state") as history:
        history.store.append(b"record")
    (tmp_path / "copy").mkdir()
    mine = [tmp_path / "copy" / name for name in ("history.sqlite3.bak", "journal.sqlite3-monday")]
    for path in mine:
        path.write_text("mine")
    copy_state(tmp_path / "state", tmp_path / "copy")
    assert [path.read_text() for path in mine] == ["mine", "mine"]


def test_lone_history_is_replaced_only_if_a_broken_copy_left_it(tmp_path):
    state, copy = tmp_path / "state", tmp_path / "copy"
    with remembering(state) as history:
        history.store.append(b"record")
    copy.mkdir()
    (copy / "history.sqlite3").write_text("last year's")
    for begin in lambda: copy_state(state, copy), lambda: Store(copy, {}):
        with pytest.raises(StateError, match=r"history\.sqlite3 but no state"):
            begin()
    assert (copy / "history.sqlite3").read_text() == "last year's"
    (copy / "journal.new").write_text("half a copy")
    copy_state(state, copy)
    assert read(copy)[2] == [b"record"]


def test_copy_that_fails_halfway_leaves_no_history_behind(tmp_path):
    with remembering(tmp_path / "state") as history:
        history.store.append(b"record")
        history.store.backend.journal.execute("UPDATE parts SET crc = 0")
    with pytest.raises(StateError, match="is altered"):
        copy_state(tmp_path / "state", tmp_path / "copy")
    assert not [*(tmp_path / "copy").iterdir()]


def test_damaged_history_is_named_and_leaves_no_copy(tmp_path):
    with remembering(tmp_path / "state") as history:
        history.store.append(b"record")
    (tmp_path / "state" / "history.sqlite3").write_bytes(b"junk" * 9000)
    with pytest.raises(StateError, match=r"history\.sqlite3"):
        copy_state(tmp_path / "state", tmp_path / "copy")
    assert not [*tmp_path.glob("copy/*")]


@pytest.mark.parametrize(
    "place", ['"postgresql://u:pw1@h/d"', " postgresql://u:pw1@h/d", "host=h password=pw1"]
)
def test_miswritten_url_is_not_taken_for_a_folder(tmp_path, monkeypatch, place):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(StateError, match="a URL that starts") as refusal:
        Store(place, {})
    assert "pw1" not in str(refusal.value)
    assert not [*tmp_path.iterdir()]
