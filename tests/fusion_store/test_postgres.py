"""What only the PostgreSQL back end has: its URL, and a lock that passes on."""

import re
import time
from contextlib import closing, suppress

import pytest

from fusion_store.errors import HeldError, RefusedError, StateError, StorageError, UnreachableError
from fusion_store.postgres import lease
from fusion_store.postgres.address import Address
from fusion_store.store import Store
from sparse_fusion.process import report
from tests.fusion_store.test_store import read, writing
from tests.postgres import PASSWORD, Link
from tests.processes import eventually, free_port

slow = pytest.mark.slow


@pytest.fixture
def brief_lease(monkeypatch):
    monkeypatch.setattr(lease, "TIMEOUT", 2.0)
    monkeypatch.setattr(lease, "_BEAT", 0.1)


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://u:hunter2@127.0.0.1:{port}/db",
        "postgres://u@127.0.0.1:{port}/db?password=hunter2&schema=north",
        "postgresql://u:x@hunter2@127.0.0.1:{port}/db",
        "postgresql://u:hunter2/x@127.0.0.1:{port}/db",
        "postgresql://u:1/hunter2@127.0.0.1:{port}/db",
        "postgresql://u:hunter2%zz@127.0.0.1:{port}/db",
        "postgresql://u:hunter2@127.0.0.1:{port}/db?nonsense=1",
        "postgresql://u:hunter2@127.0.0.1:{port}/db?schema=a%22b",
        "postgresql+psycopg://u:hunter2@127.0.0.1:{port}/db",
    ],
)
def test_no_error_shows_the_password(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(StateError) as failure:
        Store(url.format(port=free_port(1)), {})
    assert "hunter2" not in f"{failure.value} {failure.value.__cause__}"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("url", ["u:hunter2@db/x", "db/x?password=hunter2"])
def test_url_in_the_wrong_place_is_quoted_without_its_password(url, capsys):
    report(f"Got unexpected extra argument (postgresql://{url})")
    assert re.fullmatch(r"error: .*db/x.*\n", said := capsys.readouterr().err)
    assert "hunter2" not in said


def test_schema_comes_from_the_url_or_from_libpqs_search_path():
    queries = "", "?schema=north", "?options=-csearch_path%3Dsouth,public"
    schemas = [Address(f"postgresql:///db{query}").schema for query in queries]
    assert schemas == ["sparse_fusion", "north", "south"]


@slow
def test_libpqs_variables_work_and_a_wrong_password_is_a_refusal(postgres, monkeypatch):
    variables = {"HOST": "127.0.0.1", "PORT": postgres.port, "USER": "fusion"}
    for name, value in (variables | {"DATABASE": "postgres", "PASSWORD": PASSWORD}).items():
        monkeypatch.setenv(f"PG{name}", str(value))
    assert read("postgresql://") == (None, {}, [])
    monkeypatch.setenv("PGPASSWORD", "wrong")
    with pytest.raises(RefusedError, match="password authentication failed"):
        read("postgresql://")


@slow
def test_states_share_a_database_and_leave_other_tables_alone(postgres):
    north, south = postgres.url("north"), postgres.url("south")
    with writing(north) as first, writing(south) as second:
        first.append(b"north")
        second.append(b"south")
        first.backend.journal.execute("CREATE SCHEMA theirs CREATE TABLE events (model TEXT)")
    assert (read(north)[2], read(south)[2]) == ([b"north"], [b"south"])
    with pytest.raises(StateError, match='"events" already exists'):
        read(postgres.url("theirs"))


@slow
def test_write_that_the_server_turns_down_for_now_can_be_tried_again(postgres):
    with writing(url := postgres.url(postgres.new_schema())) as store:
        store.backend.journal.execute("SET default_transaction_read_only = on")
        with pytest.raises(StorageError, match="read-only"):
            store.replace_snapshot(1, {})
        store.backend.journal.execute("SET default_transaction_read_only = off")
        store.append(b"record")
    assert read(url) == (None, {}, [b"record"])


@slow
def test_lock_outlasts_an_idle_writer_and_a_slow_statement(postgres, brief_lease):
    with writing(postgres.url(postgres.new_schema())) as store:
        time.sleep(1.2 * lease.TIMEOUT)
        store.backend.journal.execute("SELECT pg_sleep(?)", (1.5 * lease.TIMEOUT,))
        store.backend.check()
        store.append(b"record")


@slow
@pytest.mark.parametrize("arrives", [False, True], ids=["write lost", "answer lost"])
def test_writer_that_is_cut_off_gives_up_and_the_next_sees_what_counted(
    postgres, brief_lease, monkeypatch, arrives
):
    def take_over():
        with suppress(HeldError):
            return read(postgres.url(schema))

    # Else a beat might be what meets the fault.
    monkeypatch.setattr(lease.Lease, "_beat", lambda _: None)
    schema = postgres.new_schema()
    with closing(Link(postgres.port)) as link, writing(postgres.url(schema, link.port)) as store:
        store.append(b"first")
        link.mute(answers_only=arrives)
        with pytest.raises(UnreachableError, match="lost the connection"):
            store.append(b"second")
        with pytest.raises(UnreachableError):
            store.backend.check()
        assert eventually(take_over)[2] == [b"first", b"second"][: 1 + arrives]
