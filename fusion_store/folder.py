"""The folder itself: its files, its lock, and the mark of the last committed record."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from fusion_store.errors import StateError, damaged

FILE_NAME = "journal.sqlite3"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.database = path, path / FILE_NAME
        self.wal, self._mark_path = Path(f"{self.database}-wal"), path / "committed"
        self._lock: int | None = None
        self._mark: BinaryIO | None = None

    @property
    def locked(self) -> bool:
        return self._lock is not None

    def claim(self) -> bool:
        """Make the folder if need be, and lock it. Say whether it holds a state."""
        self.path.mkdir(parents=True, exist_ok=True, mode=0o700)
        # On Windows, SQLite's own exclusive lock has to do.
        if sys.platform != "win32":
            import fcntl

            self._lock = os.open(self.path, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StateError(
                    f"the state in {self.path} is in use by another center or peer: "
                    "stop that one, or choose another --state"
                ) from None
        if not self.database.exists() and (self.wal.exists() or self._mark_path.exists()):
            raise damaged(self.path, f"{FILE_NAME} is missing")
        return self.database.exists()

    def adopt(self, draft: Path) -> None:
        """Make a finished file the database."""
        draft.replace(self.database)
        if self._lock is not None:
            os.fsync(self._lock)

    def read_mark(self) -> int:
        mark = self._mark_path.read_bytes() if self._mark_path.exists() else b""
        return int(mark) if mark.isdigit() else 0

    def write_mark(self, record: int) -> None:
        # Never synced: a mark that lags only detects less, and one ahead of the log cannot occur.
        if self._mark is None:
            self._mark_path.touch()
            self._mark = self._mark_path.open("r+b", buffering=0)
        self._mark.seek(0)
        self._mark.write(b"%020d" % record)

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path).free if self.path.exists() else 0

    def empty(self) -> None:
        # The database last: either of the others without it would count as damage.
        with suppress(OSError):
            for path in (self.wal, self._mark_path, self.database):
                path.unlink(missing_ok=True)

    def close(self) -> None:
        if self._mark is not None:
            self._mark.close()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
