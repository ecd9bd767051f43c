"""How SQLite syncs, which failures are worth another try, and a folder that goes."""

import shutil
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
    execute = store.backend.journal.execute
    assert execute("PRAGMA synchronous").fetchone() == (2,)
    assert execute("PRAGMA fullfsync").fetchone() == (1,)


def test_full_database_can_be_tried_again(store, tmp_path):
    store.backend.journal.execute("PRAGMA max_page_count = 1")
    with pytest.raises(StorageError, match="full"):
        store.append(bytes(10**5))
    store.backend.journal.execute("PRAGMA max_page_count = 1000")
    store.append(bytes(10**5))
    store.close()
    with closing(Store(tmp_path, {})) as again:
        assert list(again.records()) == [bytes(10**5)]


def test_record_that_can_never_fit_is_not_worth_another_try(store):
    store.backend.journal.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 1000)
    with pytest.raises(StateError, match="too big, and trying again cannot help"):
        store.append(bytes(2000))


@pytest.mark.parametrize(
    "harm",
    [
        shutil.rmtree,
        lambda folder: (folder / "journal.sqlite3-wal").unlink(),
        lambda folder: shutil.copytree(folder.rename(f"{folder}-moved"), folder),
    ],
    ids=["removed", "without its log", "replaced"],
)
def test_nothing_is_committed_to_files_that_a_restart_would_not_find(store, tmp_path, harm):
    store.append(b"kept")
    harm(tmp_path)
    with pytest.raises(StateError, match="removed or replaced"):
        store.append(b"lost")
