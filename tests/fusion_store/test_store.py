"""How the store syncs, and which failures it calls worth another try."""

import sqlite3
from contextlib import closing

import pytest

from fusion_store.errors import StateError, StorageError
from fusion_store.store import Store


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path, {})) as store:
        store.start_writing()
        yield store


def test_commit_is_synced_past_the_drives_cache(store):
    execute = store._database.execute
    assert execute("PRAGMA synchronous").fetchone() == (2,)
    assert execute("PRAGMA fullfsync").fetchone() == (1,)


def test_full_database_can_be_tried_again(store, tmp_path):
    store._database.execute("PRAGMA max_page_count = 1")
    with pytest.raises(StorageError, match="full"):
        store.append(bytes(10**5))
    store._database.execute("PRAGMA max_page_count = 1000")
    store.append(bytes(10**5))
    store.close()
    with closing(Store(tmp_path, {})) as again:
        assert list(again.records()) == [bytes(10**5)]


def test_record_that_can_never_fit_is_not_worth_another_try(store):
    store._database.connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 1000)
    with pytest.raises(StateError, match="too big, and trying again cannot help"):
        store.append(bytes(2000))
