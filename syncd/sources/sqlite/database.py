"""The database file: short-lived connections, and the engine's errors in syncd's terms."""

import os
import sqlite3
import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from syncd.errors import SyncdError
from syncd.replica.source import SourceBusy, SourceUnavailable

LOCK_WAIT_SECONDS = 3.0

_FAULTS = {
    sqlite3.SQLITE_NOTADB: "is not a SQLite database, or is encrypted; check the path",
    sqlite3.SQLITE_CORRUPT: "is damaged; restore it from a backup, or try sqlite3's .recover",
    sqlite3.SQLITE_READONLY: "is read-only; allow writing to it and to its folder",
    sqlite3.SQLITE_FULL: "cannot grow because its disk is full; free some space",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened; check the permissions on it and on its folder",
    sqlite3.SQLITE_IOERR: "met a disk error; check the disk and its free space",
}


class Stamp(NamedTuple):
    """The sizes and times of a database's files."""

    inode: int
    size: int
    modified: int
    changed: int
    log: tuple[int, ...]
    """Those of the write-ahead log. Empty if it holds nothing."""


def error_code(error: Exception) -> int:
    """SQLite's primary result code, or 0 for an error that Python raised itself."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


class Database:
    """No connection outlives a call.

    An idle connection would keep a write-ahead log alive after the application has quit. A copy of
    the file would then lack the last writes, and a backup put in its place would be mixed with them.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self._inode = 0
        self._real_path = path

    @contextmanager
    def connect(self, *, wait: bool = True, writing: bool = True) -> Iterator[sqlite3.Connection]:
        """Whatever the caller has not committed is rolled back."""
        before = self.stamp()
        unlocked = self._cannot_share()
        if unlocked and writing:
            raise SourceUnavailable(f"{self.path} {_FAULTS[sqlite3.SQLITE_READONLY]}")
        try:
            with self._open("mode=ro&immutable=1" if unlocked else "mode=rw", wait) as db:
                db.text_factory = lambda raw: raw.decode(errors="replace")
                if not writing:
                    db.execute("PRAGMA query_only = ON")
                yield db
        except sqlite3.Error as error:
            raise self._explain(error) from None
        finally:
            if unlocked and (self.stamp() != before or os.path.exists(f"{self._real_path}-wal")):
                raise SourceBusy(f"{self.path} was written while syncd was reading it; try again")

    def stamp(self) -> Stamp:
        """From `stat` alone: closing a descriptor of the file would drop the locks of this whole process."""
        status = self.status()
        if status.st_ino != self._inode:
            self._inode, self._real_path = status.st_ino, os.path.realpath(self.path)
        try:
            wal = os.stat(f"{self._real_path}-wal")
            log = (wal.st_ino, wal.st_size, wal.st_mtime_ns) if wal.st_size else ()
        except OSError:
            log = ()
        return Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, log)

    def has_writer(self) -> bool:
        try:
            with self.connect(wait=False) as db:
                db.execute("BEGIN IMMEDIATE")
        except (SourceBusy, SourceUnavailable):
            return True
        return False

    def status(self) -> os.stat_result:
        try:
            status = os.stat(self.path)
        except (FileNotFoundError, ValueError):
            raise SourceUnavailable(f"{self.path} does not exist; check the path, or put it back") from None
        except OSError as error:
            raise SourceUnavailable(f"{self.path}: {error.strerror}; check the path") from None
        if not stat.S_ISREG(status.st_mode):
            raise SourceUnavailable(f"{self.path} is not a file; give the path of a SQLite database")
        return status

    def _open(self, options: str, wait: bool) -> closing[sqlite3.Connection]:
        uri = f"{Path(self.path).absolute().as_uri()}?{options}"
        timeout = LOCK_WAIT_SECONDS if wait else 0
        return closing(sqlite3.connect(uri, timeout, isolation_level=None, uri=True))

    def _cannot_share(self) -> bool:
        """Whether locking would take a write-ahead log, which this user could not create or not remove."""
        writable = all(os.access(path, os.W_OK) for path in (self.path, os.path.dirname(self._real_path)))
        if writable or os.path.exists(f"{self._real_path}-wal"):
            return False
        try:
            # Without locks SQLite opens any database but one in WAL mode.
            with self._open("mode=ro&nolock=1", wait=False) as db:
                db.execute("PRAGMA schema_version")
        except sqlite3.Error as error:
            return error_code(error) == sqlite3.SQLITE_CANTOPEN
        return False

    def _explain(self, error: sqlite3.Error) -> SyncdError:
        code = error_code(error)
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL):
            return SourceBusy(f"{self.path} is locked by another program; try again when that has finished")
        fault = _FAULTS.get(code, f"cannot be used ({error}); check that the sqlite3 shell can write to it")
        return SourceUnavailable(f"{self.path} {fault}")
