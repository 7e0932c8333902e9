"""The state store's SQLite file, one per collection: its format, transactions and errors."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from syncd.errors import SyncdError

PARAMETERS = 960
"""How many values one statement binds."""
APPLICATION_ID = 0x73796E63
DELETED, CONFLICT, HELD, SHOWN = 1, 2, 4, 8

MIGRATIONS = [
    f"""
    CREATE TABLE meta (name TEXT PRIMARY KEY, value BLOB NOT NULL);
    -- The columns describe the winner. `detail` is the whole entry, where there is more to say.
    CREATE TABLE records (
        row INTEGER PRIMARY KEY, key BLOB NOT NULL UNIQUE, hash BLOB NOT NULL, place BLOB,
        digest BLOB NOT NULL, version BLOB NOT NULL, flags INTEGER NOT NULL, detail BLOB
    );
    CREATE INDEX detailed ON records (flags) WHERE detail IS NOT NULL;
    CREATE INDEX held ON records (place) WHERE flags & {HELD};
    CREATE TABLE history (
        id INTEGER PRIMARY KEY AUTOINCREMENT, key BLOB NOT NULL, digest BLOB NOT NULL, place BLOB,
        cause TEXT NOT NULL, at INTEGER NOT NULL, peer TEXT, value BLOB NOT NULL
    );
    CREATE INDEX history_by_time ON history (at);
    PRAGMA application_id = {APPLICATION_ID};
    """
]
"""Number n, counted from 1, turns format n - 1 into format n."""

_SETTINGS = """
    -- A row's first edit lengthens it and splits its page, so small pages halve what scattered edits write.
    PRAGMA page_size = 2048;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA cache_size = -8000;
    -- The log has room for a usual sync, whose checkpoint can then wait for an idle moment.
    PRAGMA wal_autocheckpoint = 3800;
    PRAGMA journal_size_limit = 8000000;
"""


class StoreError(SyncdError):
    """The state store cannot be read or written."""


class NewerStore(StoreError):
    """A later syncd wrote it, so this one must not touch it."""


class StateFile:
    """Changes go inside `transaction`, and are durable when it ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            if not path.exists():
                path.touch(0o600)
        except OSError as error:
            raise StoreError(f"cannot create {path}: {error.strerror}") from None
        with self._errors():
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            try:
                self._migrate()
            except BaseException:
                self._db.close()
                raise

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._errors(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def checkpoint(self) -> None:
        self._query("PRAGMA wal_checkpoint")

    def check(self) -> None:
        (verdict,) = self._query("PRAGMA quick_check(1)")[0]
        if verdict != "ok":
            raise self._damaged(verdict)

    def _among(self, select: str, values: Sequence[int] | Sequence[bytes]) -> list[Any]:
        """`select` ends in the column that must have one of the values."""
        rows = []
        for start in range(0, len(values), PARAMETERS):
            some = values[start : start + PARAMETERS]
            bound = map(bytearray, some) if type(some[0]) is bytes else some
            rows += self._query(f"{select} IN ({','.join('?' * len(some))})", *bound)
        return rows

    def _query(self, sql: str, *parameters: object) -> list[Any]:
        with self._errors():
            return self._db.execute(sql, parameters).fetchall()

    def _migrate(self) -> None:
        (version,) = self._query("PRAGMA user_version")[0]
        if version and self._query("PRAGMA application_id")[0][0] != APPLICATION_ID:
            raise self._damaged("it is some other database")
        if version > len(MIGRATIONS):
            raise NewerStore(
                f"{self.path} has format {version}, and this syncd reads up to {len(MIGRATIONS)}; upgrade syncd"
            )
        self._db.executescript(_SETTINGS)
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            self._db.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT")

    def _damaged(self, cause: object) -> StoreError:
        return StoreError(
            f"the state in {self.path} is damaged ({cause}); your data is not affected. "
            "Run `syncd remove` and `syncd add` for this collection"
        )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise StoreError(f"cannot use {self.path}: {error}; check the disk's space and rights") from None
        except sqlite3.ProgrammingError:
            raise
        except sqlite3.DatabaseError as error:
            raise self._damaged(error) from None
