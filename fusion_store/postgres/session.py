"""One connection to PostgreSQL. It is never remade: whoever loses it starts afresh."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import make_conninfo

from fusion_store.backend import Row, Rows
from fusion_store.errors import RefusedError, StateError, UnreachableError
from fusion_store.postgres.address import Address

# The first with idle_session_timeout.
_OLDEST_SERVER = 14


class Session:
    def __init__(self, address: Address, **settings: str) -> None:
        self._place = address.shown
        # When the last statement that was answered had been sent, by `time.monotonic`.
        self.answered = time.monotonic()
        self.connection = _connect(address)
        try:
            self._check_server()
            schema = {"search_path": f'"{address.schema}"', "statement_timeout": "0"}
            for name, value in (schema | settings).items():
                self.execute("SELECT set_config(?, ?, false)", (name, value))
            # Every other value waits for the disk at least.
            self.execute(
                "SELECT set_config('synchronous_commit', 'on', false) "
                "WHERE current_setting('synchronous_commit') = 'off'"
            )
        except BaseException:
            self.close()
            raise

    def execute(self, statement: str, values: Row = (), /) -> Rows:
        with self._exchange():
            if not values:
                return self.connection.execute(statement.encode())
            # Prepared, so that a large value is in the first message. The server counts a
            # session as idle only until that has arrived.
            query = _spelt(statement)
            return self.connection.execute(query, _storable(values), prepare=True, binary=True)

    def executemany(self, statement: str, rows: Iterable[Row], /) -> None:
        if storable := list(map(_storable, rows)):
            with self._exchange():
                self.connection.cursor().executemany(_spelt(statement), storable)

    def stream(self, query: str) -> Iterator[Row]:
        with self._exchange():
            yield from self.connection.cursor(binary=True).stream(query.encode())

    def close(self) -> None:
        self.connection.close()

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        sent = time.monotonic()
        try:
            yield
        except psycopg.Error as error:
            if self.connection.closed or error.diag.severity_nonlocalized in ("FATAL", "PANIC"):
                cause = f"lost the connection to {self._place}: {first_line(error)}"
                raise UnreachableError(cause) from None
            raise
        self.answered = max(self.answered, sent)

    def _check_server(self) -> None:
        info = self.connection.info
        if info.server_version < _OLDEST_SERVER * 10_000:
            raise StateError(f"{self._place} must run PostgreSQL {_OLDEST_SERVER} or later")
        if info.parameter_status("server_encoding") not in ("UTF8", "SQL_ASCII"):
            raise StateError(f"{self._place} cannot hold every name: make it with ENCODING UTF8")


def first_line(error: Exception) -> str:
    return " ".join(str(error).partition("\n")[0].split())


def _connect(address: Address) -> psycopg.Connection[Any]:
    try:
        return psycopg.connect(autocommit=True, **address.parameters)
    except psycopg.Error as error:
        # A failure to connect has no code.
        refused = not isinstance(error, psycopg.errors.ConnectionTimeout) and _is_up(address)
        kind = RefusedError if refused else UnreachableError
        raise kind(f"cannot connect to {address.shown}: {first_line(error)}") from None


def _is_up(address: Address) -> bool:
    answer = psycopg.pq.PGconn.ping(make_conninfo(**address.parameters).encode())
    return answer == psycopg.pq.Ping.OK


def _spelt(statement: str) -> bytes:
    return statement.replace("?", "%s").encode()


def _storable(values: Row) -> Row:
    """PostgreSQL's text cannot hold a NUL."""
    return [v.replace("\0", "\ufffd") if isinstance(v, str) else v for v in values]
