"""What the source remembers across restarts: each file as it was last seen, and when each key last changed."""

import os
import sqlite3
from collections.abc import Iterable, Mapping
from pathlib import Path

from msgspec import DecodeError, Struct, msgpack

from syncd.errors import SyncdError

FORMAT = 1
HIDDEN = b""
"""In place of a digest: the record may be in this file, but cannot be read."""

_PREFIX = 8
_PAST_DIGESTS = 16
_TABLES = f"""
BEGIN;
CREATE TABLE meta (epoch BLOB NOT NULL, head INTEGER NOT NULL, folder TEXT NOT NULL);
CREATE TABLE files (name BLOB PRIMARY KEY, state BLOB NOT NULL);
CREATE TABLE log (key BLOB PRIMARY KEY, step INTEGER NOT NULL, past BLOB NOT NULL) WITHOUT ROWID;
CREATE INDEX log_by_step ON log (step);
INSERT INTO meta VALUES (randomblob(8), 0, '');
PRAGMA user_version = {FORMAT};
COMMIT;
"""

Stamp = tuple[int, int, int, int]
"""Inode, size, and the times of modification and of status change."""


class FileState(Struct, frozen=True, gc=False, array_like=True):
    digests: dict[bytes, bytes] = {}
    checksum: str | None = None
    """None if the file is broken."""
    stamp: Stamp | None = None
    """None if a further edit could leave the stamp as it is."""
    modified: int = 0
    fault: str | None = None
    nameless: int = 0


NO_FILE = FileState()


class Catalog:
    """The log has one row for each key that ever changed, so there is nothing to prune."""

    def __init__(self, path: Path | None) -> None:
        try:
            self._load(path)
        except (sqlite3.DatabaseError, DecodeError) as error:
            if path is None or isinstance(error, sqlite3.OperationalError):
                raise
            # All of it can be learnt again, and the new epoch asks for the rescan.
            erase(path)
            self._load(path)

    def _load(self, path: Path | None) -> None:
        if path and not path.exists():
            path.touch(0o600)
        self._db = db = sqlite3.connect(path or ":memory:", check_same_thread=False)
        try:
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT:
                raise SyncdError(f"{path} has format {version}, from a newer syncd; upgrade syncd to use it")
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;" + ("" if version else _TABLES)
            )
            self._epoch, self.head, self.folder = db.execute("SELECT * FROM meta").fetchone()
            decode = msgpack.Decoder(FileState).decode
            rows = [(name, decode(state)) for name, state in db.execute("SELECT name, state FROM files")]
        except BaseException:
            db.close()
            raise
        self.files: dict[str, FileState] = {}
        self.homes: dict[bytes, tuple[str, ...]] = {}
        """The files that hold each key."""
        self.troubled: set[str] = set()
        self.repeated: set[bytes] = set()
        for name, state in rows:
            self._place(os.fsdecode(name), state)

    @property
    def position(self) -> bytes:
        return bytes(self._epoch + self.head.to_bytes(8))

    def step_of(self, position: bytes) -> int | None:
        """None if this catalog never gave out that position."""
        step = int.from_bytes(position[8:])
        return step if position[:8] == self._epoch and step <= self.head else None

    def since(self, step: int) -> list[tuple[bytes, int]]:
        if step == self.head:
            return []
        return self._db.execute("SELECT key, step FROM log WHERE step > ?", [step]).fetchall()

    def digest(self, key: bytes) -> bytes | None:
        """None if the key is absent. HIDDEN if it cannot be read, or if files disagree about it."""
        names = self.homes.get(key)
        if not names:
            return None
        readable = {self.files[name].digests[key] for name in names} - {HIDDEN}
        return readable.pop() if len(readable) == 1 else HIDDEN

    def had(self, key: bytes, digest: bytes) -> bool:
        """Whether the key has had this content, and other content or none since."""
        now, past = self.digest(key), self._past(key)
        if now == digest or (now == HIDDEN and past[:1] == [digest[:_PREFIX]]):
            return False
        return digest[:_PREFIX] in past

    def commit(self, states: Mapping[str, FileState | None], folder: str) -> None:
        """One step of the log. None forgets a file."""
        left: dict[bytes, bytes] = {}
        for name, state in states.items():
            old, new = self.files.get(name, NO_FILE).digests, (state or NO_FILE).digests
            if old != new:
                left |= {key: HIDDEN for key in new.keys() - old.keys() if key not in left}
                left |= {key: digest for key, digest in old.items() if new.get(key) != digest}
        head = self.head + bool(left)
        rows = [(key, head, self._past_with(key, digest)) for key, digest in left.items()]
        with self._db as db:
            db.executemany(
                "INSERT INTO log VALUES (?1, ?2, coalesce(?3, x'')) "
                "ON CONFLICT (key) DO UPDATE SET step = ?2, past = coalesce(?3, past)",
                rows,
            )
            db.executemany("DELETE FROM files WHERE name = ?", _names(n for n, s in states.items() if not s))
            db.executemany(
                "REPLACE INTO files VALUES (?, ?)",
                ((os.fsencode(name), msgpack.encode(state)) for name, state in states.items() if state),
            )
            db.execute("UPDATE meta SET head = ?, folder = ?", [head, folder])
        self.head, self.folder = head, folder
        for name, state in states.items():
            self._place(name, state)

    def close(self) -> None:
        self._db.close()

    def _past(self, key: bytes) -> list[bytes]:
        row = self._db.execute("SELECT past FROM log WHERE key = ?", [key]).fetchone()
        return [row[0][at : at + _PREFIX] for at in range(0, len(row[0]), _PREFIX)] if row else []

    def _past_with(self, key: bytes, digest: bytes) -> bytes | None:
        return b"".join([digest[:_PREFIX], *self._past(key)][:_PAST_DIGESTS]) if digest else None

    def _place(self, name: str, state: FileState | None) -> None:
        old, new = self.files.pop(name, NO_FILE).digests.keys(), (state or NO_FILE).digests.keys()
        for key in old ^ new:
            names = tuple(each for each in self.homes.pop(key, ()) if each != name) + (name,) * (key in new)
            if names:
                self.homes[key] = names
            (self.repeated.add if len(names) > 1 else self.repeated.discard)(key)
        if state:
            self.files[name] = state
        (self.troubled.add if state and (state.fault or state.nameless) else self.troubled.discard)(name)


def erase(path: Path) -> None:
    for suffix in ("-wal", "-shm", ""):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def _names(names: Iterable[str]) -> list[tuple[bytes]]:
    return [(os.fsencode(name),) for name in names]
