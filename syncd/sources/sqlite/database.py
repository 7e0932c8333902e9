"""The database file: short-lived connections, and the engine's errors in syncd's terms."""

import os
import sqlite3
import stat
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from syncd.errors import SyncdError
from syncd.replica.source import SourceBusy, SourceUnavailable

LOCK_WAIT_SECONDS = 3.0
_COARSEST_MTIME_SECONDS = 2.5

_FAULTS = {
    sqlite3.SQLITE_NOTADB: "is not a SQLite database, or is encrypted; check the path",
    sqlite3.SQLITE_CORRUPT: "is damaged; restore it from a backup, or try sqlite3's .recover",
    sqlite3.SQLITE_READONLY: "is read-only; allow writing to it and to its folder",
    sqlite3.SQLITE_FULL: "cannot grow because its disk is full; free some space",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened; check the permissions on it and on its folder",
    sqlite3.SQLITE_IOERR: "met a disk error; check the disk and its free space",
}

Stamp = tuple[int, ...]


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

    @contextmanager
    def connect(self, *, wait: bool = True) -> Iterator[sqlite3.Connection]:
        """Whatever the caller has not committed is rolled back."""
        self.status()
        uri = f"{Path(self.path).absolute().as_uri()}?mode=rw"
        timeout = LOCK_WAIT_SECONDS if wait else 0
        try:
            with closing(sqlite3.connect(uri, timeout, isolation_level=None, uri=True)) as db:
                db.text_factory = lambda raw: raw.decode(errors="replace")
                yield db
        except sqlite3.Error as error:
            raise self._explain(error) from None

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

    def _explain(self, error: sqlite3.Error) -> SyncdError:
        code = error_code(error)
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL):
            return SourceBusy(f"{self.path} is locked by another program; try again when that has finished")
        fault = _FAULTS.get(code, f"cannot be used ({error}); check that the sqlite3 shell can write to it")
        return SourceUnavailable(f"{self.path} {fault}")


class Stillness:
    """Tells from file times alone that nothing was committed, so that idle checks take no lock."""

    def __init__(self, database: Database, clock: Callable[[], float]) -> None:
        self._database = database
        self._clock = clock
        self._stamp: Stamp = ()
        self._since = 0.0
        self._journal = ""

    def stamp(self) -> Stamp | None:
        """No commit lies between two equal stamps. None if the file's times cannot vouch for that."""
        try:
            # A commit to a write-ahead log becomes visible some time after its last write to a file.
            logging = os.stat(self._journal).st_size > 0
        except OSError:
            logging = False
        status = self._database.status()
        stamp = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if stamp != self._stamp:
            self._stamp, self._since = stamp, self._clock()
            self._journal = f"{os.path.realpath(self._database.path)}-wal"
        # Until the file system's clock has ticked, another write could leave the same times.
        settled = self._clock() - self._since > _COARSEST_MTIME_SECONDS
        return stamp if settled and not logging else None
