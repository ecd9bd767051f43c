"""A state as the tables of one schema."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psycopg
from psycopg.pq import TransactionStatus

from fusion_store.backend import FORMAT_VERSION, Connection, Row, known_version
from fusion_store.errors import StateError, StorageError
from fusion_store.postgres.address import Address
from fusion_store.postgres.lease import Lease
from fusion_store.postgres.session import Session, first_line
from fusion_store.tables import ARCHIVE, ARCHIVE_TABLES, JOURNAL, JOURNAL_TABLES

# Its presence marks a state. Tables that are someone else's make the creation of one fail.
_FORMAT = "sparse_fusion_format"
_TABLES = f"""
    CREATE TABLE {_FORMAT} (version INTEGER NOT NULL);
    {JOURNAL.format(bytes="BYTEA", number="BIGINT")}
    -- Samples do not compress, and trying is slow.
    ALTER TABLE log ALTER data SET STORAGE EXTERNAL;
    ALTER TABLE parts ALTER data SET STORAGE EXTERNAL;
    {ARCHIVE.replace(" IF NOT EXISTS", "")}
    CREATE VIEW coefficients AS
    SELECT model, time, t, each.name,
        CASE WHEN left(each.coef, 1) != '[' THEN each.coef::float8 END AS coef, each.stderr::float8
    FROM history JOIN models USING (model), ROWS FROM (
        json_array_elements_text(names::json),
        json_array_elements_text(coef::json),
        json_array_elements_text(stderr::json)
    ) AS each (name, coef, stderr);
"""
# By SQLSTATE: a read-only server, a rollback, scarce resources, locks, a cancel, a failing disk.
_PASSING = "25006", "40", "53", "55", "57", "58"


class Postgres:
    error: type[Exception] = psycopg.Error

    def __init__(self, url: str) -> None:
        self._address = Address(url)
        self.place = self._address.shown
        self._lease: Lease | None = None

    @property
    def journal(self) -> Session:
        assert self._lease is not None, "the store is closed"
        return self._lease.session

    def claim(self) -> bool:
        self._lease = Lease(self._address)
        return _has_state(self.journal)

    @contextmanager
    def creating(self, version: int, with_archive: bool) -> Iterator[Connection | None]:
        execute = self.journal.execute
        with self.writing():
            execute("BEGIN")
            # IF NOT EXISTS would need the right to make one.
            if execute("SELECT current_schema()").fetchone()[0] is None:
                execute(f'CREATE SCHEMA "{self._address.schema}"')
            execute(_TABLES)
            execute(f"INSERT INTO {_FORMAT} VALUES (?)", (version,))
            yield self.journal if with_archive else None
            execute("COMMIT")

    def open_to_read(self) -> None:
        self.version(self.journal)

    def open_to_write(self) -> None:
        self.check()

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            cause = f"cannot write to {self.place}: {first_line(error)}"
            if (error.sqlstate or "").startswith(_PASSING):
                raise StorageError(cause) from None
            raise StateError(f"{cause}, and trying again cannot help") from None
        finally:
            status = self.journal.connection.info.transaction_status
            if status not in (TransactionStatus.IDLE, TransactionStatus.UNKNOWN):
                self.journal.execute("ROLLBACK")

    def check(self) -> None:
        if self._lease is not None:
            self._lease.check()

    def raise_version(self) -> None:
        self.journal.execute(f"UPDATE {_FORMAT} SET version = ?", (FORMAT_VERSION,))

    def read_mark(self) -> int:
        """PostgreSQL drops no commit without a word, so it needs no mark."""
        return 0

    def write_mark(self, record: int) -> None:
        pass

    def connect_archive(self) -> Connection:
        # A frozen center must not keep rows locked for its successor.
        return Session(self._address, idle_in_transaction_session_timeout="10s")

    def connect_readers(self) -> tuple[Connection, Connection | None]:
        reader = Session(self._address, default_transaction_isolation="repeatable read")
        if not _has_state(reader):
            reader.close()
            raise StateError(f"there is no state in {self.place}: see --state")
        return reader, reader

    def scan(self, reader: Connection, table: str) -> Iterator[Row]:
        assert isinstance(reader, Session)
        return reader.stream(f"SELECT * FROM {table}")

    def version(self, journal: Connection) -> int:
        (version,) = journal.execute(f"SELECT version FROM {_FORMAT}").fetchone()
        return known_version(self.place, version)

    def discard(self) -> None:
        tables = ", ".join([_FORMAT, *JOURNAL_TABLES, *ARCHIVE_TABLES])
        with suppress(psycopg.Error, StateError):
            self.journal.execute(f"DROP VIEW coefficients; DROP TABLE {tables}")

    def close(self) -> None:
        if self._lease is not None:
            self._lease.close()
            self._lease = None


def _has_state(session: Session) -> bool:
    return session.execute(f"SELECT to_regclass('{_FORMAT}')").fetchone()[0] is not None
