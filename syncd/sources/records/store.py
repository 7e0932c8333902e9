"""The SQLite file that holds a collection's records, and a log of the keys that changed.

It uses a rollback journal, so that between writes the one file is complete, and a plain copy is a backup.
"""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from msgspec import Struct, msgpack

from syncd.replica.ranges import Range
from syncd.replica.source import Changes, Record, SourceBusy, SourceReplaced, SourceUnavailable

APPLICATION_ID = 0x73797263
FORMAT = 1

_TABLES = (
    "CREATE TABLE meta (id BLOB NOT NULL, definition BLOB NOT NULL)",
    "CREATE TABLE records (key BLOB NOT NULL UNIQUE, rank BLOB NOT NULL, digest BLOB NOT NULL, value BLOB NOT NULL)",
    "CREATE INDEX ranked ON records (rank, key)",
    # The random mark tells an entry from the one that a restored copy wrote under the same number.
    "CREATE TABLE log (number INTEGER PRIMARY KEY, mark BLOB NOT NULL, keys BLOB NOT NULL)",
    "INSERT INTO log VALUES (1, randomblob(8), x'90')",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)
_RECORD = "SELECT key, value, digest, rank FROM records"
_PLACED, _UNPLACED = b"\0", b"\1"
_PARAMETERS = 960
_BATCH_RECORDS = 5000
_BATCH_BYTES = 4 << 20

Cursor = tuple[bytes, bytes]
"""A rank and a key: where a record stands in axis order."""


class Definition(Struct, frozen=True):
    """What the stored keys and ranks were made by."""

    key: tuple[str, ...]
    axes: tuple[str, ...]


class _Position(Struct, frozen=True, array_like=True):
    store: bytes
    number: int
    mark: bytes


def cursor_of(record: Record) -> Cursor:
    return _UNPLACED if record.place is None else _PLACED + record.place, record.key


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._db: sqlite3.Connection | None = None
        self._stamp: tuple[int, ...] | None = None
        self._acknowledged = 0

    def exists(self) -> bool:
        return self._look() is not None

    def close(self) -> None:
        if self._db:
            self._db.close()
        self._db, self._acknowledged = None, 0

    @contextmanager
    def transaction(self, create: Definition | None = None) -> Iterator[None]:
        """Durable when it ends. A file that it was to create is not left behind if it fails."""
        new = create is not None and not self.exists()
        with self._errors():
            if new:
                self.path.parent.mkdir(mode=0o700, exist_ok=True)
                self.path.touch(0o600)
            db = self._open() if new else self._connect()
            db.execute("BEGIN IMMEDIATE")
            try:
                with db:
                    if new:
                        for statement in _TABLES:
                            db.execute(statement)
                        db.execute("INSERT INTO meta VALUES (randomblob(8), ?)", (msgpack.encode(create),))
                    yield
            finally:
                self._stamp = self._look()
                if new and self._stamp is None:
                    self.close()
                    with suppress(OSError):
                        self.path.unlink()

    def definition(self) -> Definition:
        return msgpack.decode(self._query("SELECT definition FROM meta")[0][0], type=Definition)

    def define(self, definition: Definition) -> None:
        self._query("UPDATE meta SET definition = ?", msgpack.encode(definition))

    def position(self) -> bytes:
        return msgpack.encode(
            self._query("SELECT id, number, mark FROM log, meta ORDER BY 2 DESC LIMIT 1")[0]
        )

    def changes(self, position: bytes) -> Changes:
        now = self.position()
        if now == position:
            return Changes(now)
        then, head = (msgpack.decode(each, type=_Position) for each in (position, now))
        entries = self._query("SELECT number, mark, keys FROM log WHERE number >= ? ORDER BY 1", then.number)
        if then.store != head.store:
            raise SourceReplaced(f"{self.path} is not the file that this collection had")
        if entries and entries[0][0] > then.number:
            return Changes(now, rescan=True)
        if not entries or entries[0][1] != then.mark:
            raise SourceReplaced(f"{self.path} was replaced by an older copy")
        return Changes(
            now, list(dict.fromkeys(key for entry in entries[1:] for key in _decode_keys(entry[2])))
        )

    def acknowledge(self, position: bytes) -> None:
        """The next write trims the log, which spares a commit."""
        self._acknowledged = msgpack.decode(position, type=_Position).number

    def count(self) -> int:
        return int(self._query("SELECT count(*) FROM records")[0][0])

    def empty(self) -> bool:
        return not self._query("SELECT 1 FROM records LIMIT 1")

    def read(self, keys: Sequence[bytes]) -> dict[bytes, Record]:
        return {row[0]: _record(*row) for row in self._among(_RECORD, keys)}

    def digests(self, keys: Sequence[bytes]) -> dict[bytes, bytes]:
        return dict(self._among("SELECT key, digest FROM records", keys))

    def scan(self) -> Iterator[list[Record]]:
        last = 0
        sql = "SELECT key, value, digest, rank, rowid FROM records WHERE rowid > ? ORDER BY rowid"
        while rows := self._batch(sql, (last,), _BATCH_RECORDS):
            last = rows[-1][4]
            yield [_record(*row[:4]) for row in rows]

    def ordered(self, scope: Range, after: Cursor, size: int) -> Iterator[Record]:
        """The records whose place begins in the range, in axis order, read `size` at a time."""
        after = max(after, (_PLACED + (scope.low or b""), b""))
        end = b"\2" if scope.whole else _UNPLACED if scope.high is None else _PLACED + scope.high
        sql = f"{_RECORD} WHERE (rank, key) > (?, ?) AND rank < ? ORDER BY rank, key"
        while rows := self._batch(sql, (*after, end), min(size, _BATCH_RECORDS)):
            after = rows[-1][3], rows[-1][0]
            yield from (_record(*row) for row in rows)

    def write(self, records: Sequence[Record], deleted: Sequence[bytes] = ()) -> None:
        """Inside a transaction."""
        if not (records or deleted):
            return
        db = self._connect()
        db.executemany("DELETE FROM records WHERE key = ?", [(key,) for key in deleted])
        db.executemany(
            "INSERT INTO records (rank, key, digest, value) VALUES (?, ?, ?, ?) ON CONFLICT (key) "
            "DO UPDATE SET rank = excluded.rank, digest = excluded.digest, value = excluded.value",
            [(*cursor_of(record), record.digest, record.value) for record in records],
        )
        keys = msgpack.encode([*deleted, *(record.key for record in records)])
        db.execute("INSERT INTO log VALUES (NULL, randomblob(8), ?)", (keys,))
        db.execute("DELETE FROM log WHERE number < ?", (self._acknowledged,))

    def _among(self, select: str, keys: Sequence[bytes]) -> Iterator[Any]:
        for start in range(0, len(keys), _PARAMETERS):
            some = keys[start : start + _PARAMETERS]
            yield from self._query(
                f"{select} WHERE key IN ({','.join('?' * len(some))})", *map(bytearray, some)
            )

    def _batch(self, sql: str, parameters: Sequence[object], most: int) -> list[Any]:
        rows, size = [], 0
        with self._errors():
            cursor = self._connect().execute(f"{sql} LIMIT {most}", parameters)
            for row in cursor:
                rows.append(row)
                size += len(row[1])
                if size > _BATCH_BYTES:
                    break
            cursor.close()
        return rows

    def _query(self, sql: str, *parameters: object) -> list[Any]:
        with self._errors():
            return self._connect().execute(sql, parameters).fetchall()

    def _look(self) -> tuple[int, ...] | None:
        """Changes when the file does. None if it is missing or has no bytes."""
        try:
            status = os.stat(self.path)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise SourceUnavailable(f"cannot use {self.path}: {error.strerror}") from None
        return (status.st_ino, status.st_size, status.st_ctime_ns) if status.st_size else None

    def _connect(self) -> sqlite3.Connection:
        """Opens the file anew if someone else touched it, since SQLite's cache would not notice a copy."""
        if self._db and (self._db.in_transaction or (self._stamp and self._look() == self._stamp)):
            return self._db
        self.close()
        if self.exists():
            db = self._open()
            kind, version = db.execute("SELECT * FROM pragma_application_id, pragma_user_version").fetchone()
            # Reading has undone an interrupted creation, which leaves no bytes.
            if stamp := self._look():
                if kind != APPLICATION_ID:
                    raise sqlite3.DatabaseError("it is some other database")
                if version > FORMAT:
                    raise SourceUnavailable(
                        f"{self.path} has format {version}, and this syncd reads up to {FORMAT}; upgrade syncd"
                    )
                self._stamp = stamp
                return db
        raise SourceUnavailable(
            f"{self.path} is missing; put it back, or fetch the records from peers with `syncd resume NAME --refill`"
        )

    def _open(self) -> sqlite3.Connection:
        self.close()
        self._stamp = None
        self._db = sqlite3.connect(
            f"{self.path.absolute().as_uri()}?mode=rw", 2, uri=True, isolation_level=None
        )
        self._db.executescript("PRAGMA synchronous = EXTRA; PRAGMA cache_size = -16000")
        return self._db

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SourceUnavailable(f"cannot use {error.filename or self.path}: {error.strerror}") from None
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                raise SourceBusy(f"another program has locked {self.path}; try again") from None
            raise SourceUnavailable(
                f"cannot use {self.path}: {error}; check the disk's space and rights"
            ) from None
        except sqlite3.ProgrammingError:
            raise
        except sqlite3.DatabaseError as error:
            raise SourceUnavailable(
                f"{self.path} is damaged ({error}); restore it, or move it away and run `syncd resume NAME --refill`"
            ) from None


_decode_keys = msgpack.Decoder(list[bytes]).decode


def _record(key: bytes, value: bytes, digest: bytes, rank: bytes) -> Record:
    return Record(key, value, digest, None if rank == _UNPLACED else rank[1:])
