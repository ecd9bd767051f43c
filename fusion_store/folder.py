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
        self._shown, self._path = path, path.resolve()
        self.database, self.archive = self._path / FILE_NAME, self._path / "history.sqlite3"
        self.wal, self._mark_path = Path(f"{self.database}-wal"), self._path / "committed"
        self._draft = self.database.with_suffix(".new")
        self._lock: int | None = None
        self._mark: BinaryIO | None = None
        self._watched: dict[Path, os.stat_result] = {}

    def claim(self) -> bool:
        """Make the folder if need be, and lock it. Say whether it holds a state."""
        self._path.mkdir(parents=True, exist_ok=True, mode=0o700)
        try:
            self._take_lock()
        except BlockingIOError:
            raise StateError(
                f"the state in {self._shown} is in use by another center or peer: "
                "stop that one, or choose another --state"
            ) from None
        if not self.database.exists() and (self.wal.exists() or self._mark_path.exists()):
            raise damaged(self._shown, f"{FILE_NAME} is missing")
        return self.database.exists()

    def new_draft(self) -> Path:
        """Where to build the database, so that a file under the real name is whole."""
        # Only a draft shows that an archive is left from a copy that was broken off.
        if self.archive.exists() and not self._draft.exists():
            raise StateError(
                f"{self._shown} has a {self.archive.name} but no state: "
                "move that file away, or choose a new place"
            )
        self.empty()
        return self._draft

    def adopt_draft(self) -> None:
        """Make the finished draft the database."""
        self._draft.replace(self.database)
        if self._lock is not None:
            os.fsync(self._lock)

    def watch(self) -> None:
        """Note which files the commits go to."""
        self._watched = {path: path.stat() for path in (self.database, self.wal)}

    def check(self) -> None:
        """Writing to a deleted file succeeds, so only its name can tell that all is lost."""
        for path, known in self._watched.items():
            with suppress(OSError):
                if os.path.samestat(path.stat(), known):
                    continue
            raise StateError(
                f"the state in {self._shown} was removed or replaced while in use "
                f"({path.name} is gone), so nothing more can be kept"
            )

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
        return shutil.disk_usage(self._path).free if self._path.exists() else 0

    def empty(self) -> None:
        # The database last: its log or the mark without it would count as damage.
        ends = "-wal", "-shm", "-journal"
        logs = [Path(f"{path}{end}") for path in (self.archive, self.database) for end in ends]
        with suppress(OSError):
            for path in (*logs, self.archive, self._mark_path, self._draft, self.database):
                path.unlink(missing_ok=True)

    def close(self) -> None:
        if self._mark is not None:
            self._mark.close()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _take_lock(self) -> None:
        if sys.platform == "win32":
            import msvcrt

            # Windows cannot lock a folder.
            self._lock = os.open(self._path / "lock", os.O_RDWR | os.O_CREAT)
            try:
                msvcrt.locking(self._lock, msvcrt.LK_NBLCK, 1)
            except PermissionError:
                raise BlockingIOError from None
        else:
            import fcntl

            self._lock = os.open(self._path, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
