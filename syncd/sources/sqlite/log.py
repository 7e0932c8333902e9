"""One attachment's change log: an append-only table of keys."""

import struct
from collections.abc import Collection
from sqlite3 import Connection
from typing import Literal

from syncd.sources.rows import pack_key
from syncd.sources.sqlite.catalog import Layout
from syncd.sources.sqlite.reader import NULL_KEY, cell_sql, fetch_cells
from syncd.sources.sqlite.sql import PREFIX, quote
from syncd.sources.sqlite.triggers import key_slots

MAX_PENDING = 200_000
"""Past this many entries, comparing everything is cheaper than holding their keys in memory."""

Mark = Literal["rescan", "reshape", "write"]
"""Edits may have gone unlogged; the table changed shape, and every edit was logged; syncd itself wrote."""

_POSITION = struct.Struct(">qq")


def sequence(position: bytes) -> int:
    return int(_POSITION.unpack(position)[0])


def table_exists(db: Connection, name: str) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone() is not None


class Log:
    """A position is an entry's number and its random nonce, which a restored copy cannot repeat.

    The newest entry is never deleted, so numbers only grow. That spares the database AUTOINCREMENT,
    whose bookkeeping table could never be dropped again.
    """

    def __init__(self, attachment: str) -> None:
        self._name = f"{PREFIX}{attachment}_log"
        self.table = quote(self._name)

    def exists(self, db: Connection) -> bool:
        return table_exists(db, self._name)

    def create(self, db: Connection, layout: Layout) -> None:
        """Keeps the entries of an existing log. `mark` is NULL in the entries that name a key."""
        db.execute(f"CREATE TABLE IF NOT EXISTS {self.table} (seq INTEGER PRIMARY KEY, nonce, mark, k0)")
        present = {name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", (self._name,))}
        for slot in key_slots(layout):
            if slot not in present:
                db.execute(f"ALTER TABLE {self.table} ADD COLUMN {slot}")

    def holds(self, db: Connection, position: bytes) -> bool:
        if len(position) != _POSITION.size or not self.exists(db):
            return False
        query = f"SELECT 1 FROM {self.table} WHERE seq = ? AND nonce = ?"
        return db.execute(query, _POSITION.unpack(position)).fetchone() is not None

    def head(self, db: Connection) -> bytes:
        newest = db.execute(f"SELECT seq, nonce FROM {self.table} ORDER BY seq DESC LIMIT 1").fetchone()
        return _POSITION.pack(*newest)

    def oldest(self, db: Connection) -> int:
        return int(db.execute(f"SELECT min(seq) FROM {self.table}").fetchone()[0] or 0)

    def length(self, db: Connection) -> int:
        newest = db.execute(f"SELECT max(seq) FROM {self.table}").fetchone()[0] or 0
        return int(newest) - self.oldest(db)

    def mark(self, db: Connection, mark: Mark) -> None:
        db.execute(f"INSERT INTO {self.table} (nonce, mark) VALUES (random(), ?)", (mark,))

    def keys_after(self, db: Connection, layout: Layout, position: bytes) -> list[bytes] | None:
        """None if only a rescan can tell."""
        start = sequence(position)
        if sequence(self.head(db)) - start > MAX_PENDING or self.marked_after(db, position, "rescan"):
            return None
        return list(dict.fromkeys(key for _, key in self._entries(db, layout, start)))

    def marked_after(self, db: Connection, position: bytes, mark: Mark) -> bool:
        query = f"SELECT 1 FROM {self.table} WHERE seq > ? AND mark = ?"
        return db.execute(query, (sequence(position), mark)).fetchone() is not None

    def forget_own(self, db: Connection, layout: Layout, position: bytes, keys: Collection[bytes]) -> None:
        """Drops this transaction's entries for `keys`, each of which has at least one.

        A mark takes their place, so that a backup from before the write is still recognised as old.
        """
        start = sequence(position)
        if sequence(self.head(db)) - start == len(keys):
            db.execute(f"DELETE FROM {self.table} WHERE seq > ?", (start,))
        else:
            own = [(seq,) for seq, key in self._entries(db, layout, start) if key in keys]
            db.executemany(f"DELETE FROM {self.table} WHERE seq = ?", own)
        self.mark(db, "write")

    def trim(self, db: Connection, position: bytes) -> None:
        db.execute(f"DELETE FROM {self.table} WHERE seq < ?", (sequence(position),))

    def _entries(self, db: Connection, layout: Layout, start: int) -> list[tuple[object, bytes]]:
        slots = zip(layout.key, key_slots(layout), strict=True)
        parts = ", ".join(cell_sql(layout, column, slot) for column, slot in slots)
        query = f"SELECT seq, {parts} FROM {self.table} WHERE seq > ? AND mark IS NULL"
        rows = fetch_cells(db, query, (start,))
        return [(row[0], NULL_KEY if None in row else pack_key(row[1:])) for row in rows]
