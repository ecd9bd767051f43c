"""The right to write a state: an advisory lock, held by the connection that writes.

The server ends a session that has been silent for TIMEOUT, and the lock passes on. So a writer
that was frozen or cut off cannot commit. A heartbeat keeps a live one's session going.
"""

import hashlib
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress

import psycopg

from fusion_store.errors import HeldError, StateError, UnreachableError
from fusion_store.postgres.address import Address
from fusion_store.postgres.session import Session

TIMEOUT = 5.0
_BEAT = 0.5
# How long one try waits for the lock.
_WAIT = "1s"


class Lease:
    def __init__(self, address: Address) -> None:
        self._address, self._ended = address, threading.Event()
        self._loss: str | None = None
        silence = f"{TIMEOUT}s"
        self.session = Session(
            address,
            idle_session_timeout=silence,
            idle_in_transaction_session_timeout=silence,
            # For a writer that freezes while a long answer is on its way to it.
            tcp_user_timeout=silence,
            lock_timeout=_WAIT,
        )
        with ExitStack() as unless_held:
            unless_held.callback(self.session.close)
            self._pid = self._lock()
            self._socket = socket.socket(fileno=socket.dup(self.session.connection.fileno()))
            unless_held.pop_all()
        self._seen_busy = time.monotonic()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()
        threading.Thread(target=self._watch, daemon=True).start()

    def check(self) -> None:
        """Raise UnreachableError if the lock may have passed on by now."""
        if self._loss is None and self._silence() > TIMEOUT:
            self._loss = f"lost the lock on {self._address.shown}: no exchange for {TIMEOUT:g} s"
        if self._loss is not None:
            raise UnreachableError(self._loss)

    def close(self) -> None:
        self._ended.set()
        self._heart.join(_BEAT)
        if self._heart.is_alive():
            self._cut()
            self._heart.join()
        self.session.close()
        self._socket.close()

    def _lock(self) -> int:
        digest = hashlib.sha256(f"sparse-fusion {self._address.schema}".encode()).digest()
        key = int.from_bytes(digest[:8], signed=True)
        try:
            self.session.execute("SELECT pg_advisory_lock(?)", (key,))
        except psycopg.errors.LockNotAvailable:
            raise HeldError(
                f"the state in {self._address.shown} is in use by another center"
            ) from None
        self.session.execute("SET lock_timeout = 0")
        return int(self.session.execute("SELECT pg_backend_pid()").fetchone()[0])

    def _silence(self) -> float:
        return time.monotonic() - max(self.session.answered, self._seen_busy)

    def _beat(self) -> None:
        try:
            while not self._ended.wait(_BEAT):
                # It fails within a transaction that has failed, and still counts for the server.
                with suppress(psycopg.Error):
                    self.session.execute("SELECT 1")
        except UnreachableError as error:
            self._loss = self._loss or str(error)

    def _watch(self) -> None:
        """Tell a slow statement from a dead link, on which the writer would wait for ever."""
        try:
            while not self._ended.wait(_BEAT):
                self.check()
                if self._silence() > TIMEOUT / 2:
                    self._ask_if_busy()
        except UnreachableError:
            self._cut()

    def _ask_if_busy(self) -> None:
        asked = time.monotonic()
        query = "SELECT 1 FROM pg_stat_activity WHERE pid = ? AND state = 'active'"
        with suppress(StateError, psycopg.Error), closing(Session(self._address)) as other:
            if other.execute(query, (self._pid,)).fetchone():
                self._seen_busy = asked

    def _cut(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
