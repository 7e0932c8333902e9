"""The state store's queries: of entries, history, and named values such as the write intent."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
from msgspec import msgpack
from numpy.typing import NDArray

from syncd.replica.entry import Entry
from syncd.replica.history import Past
from syncd.replica.revision import Revision, element_hash, in_conflict
from syncd.replica.state_file import CONFLICT, DELETED, HELD, PARAMETERS, SHOWN, StateFile

_ENTRY = "SELECT row, key, digest, version, place, flags, detail FROM records"
_PAST = "SELECT key, value, digest, place, cause, at, peer, id FROM history"
_PLAIN = "FROM records WHERE row > ? AND row <= ? AND detail IS NULL"
_DETAILED = "FROM records INDEXED BY detailed WHERE detail IS NOT NULL"
_HELD = f"FROM records INDEXED BY held WHERE flags & {HELD}"
_FLAGGED = {HELD: _HELD, CONFLICT: f"{_DETAILED} AND flags & {CONFLICT}"}
_LITERALS = {None: "NULL", b"": "x''"}
_LOAD_ROWS = 50_000
_decode_entry = msgpack.Decoder(Entry).decode

Row = tuple[int, bytes, bytes, bytes | None, bytes, bytes, int, bytes | None]
Places = Sequence[bytes] | NDArray[np.uint64]
"""An array has the places' big-endian words end to end: one for each axis, or two for a span."""


def row_of(entry: Entry) -> Row:
    winner = entry.revisions[0]
    plain = len(entry.revisions) == 1 and entry.shown == winner.content and not entry.hold
    flags = DELETED * winner.deleted | SHOWN * (entry.shown is not None)
    detail = None
    if not plain:
        flags |= CONFLICT * in_conflict(entry.revisions) | HELD * (entry.hold is not None)
        detail = msgpack.encode(entry)
    return entry.row, entry.key, winner.hash, winner.place, winner.digest, winner.version, flags, detail


def shown_row(row: int, key: bytes, digest: bytes, version: bytes, place: bytes | None) -> Row:
    """`row_of` one live revision that the source shows as it is, without the cost of an entry."""
    return row, key, element_hash(digest, version), place, digest, version, SHOWN, None


def _entry_of(
    row: int, key: bytes, digest: bytes, version: bytes, place: bytes | None, flags: int, detail: bytes | None
) -> Entry:
    if detail:
        return _decode_entry(detail)
    deleted = bool(flags & DELETED)
    return Entry(key, row, (Revision(digest, version, place, deleted),), None if deleted else digest)


class Store(StateFile):
    def get(self, name: str) -> bytes | None:
        rows = self._query("SELECT value FROM meta WHERE name = ?", name)
        return rows[0][0] if rows else None

    def set(self, name: str, value: bytes | None) -> None:
        if value is None:
            self._db.execute("DELETE FROM meta WHERE name = ?", (name,))
        else:
            self._db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (name, value))

    def last_row(self) -> int:
        return int(self._query("SELECT coalesce(max(row), 0) FROM records")[0][0])

    def by_key(self, keys: Sequence[bytes]) -> dict[bytes, Entry]:
        return {row[1]: _entry_of(*row) for row in self._among(f"{_ENTRY} WHERE key", keys)}

    def by_row(self, rows: Sequence[int]) -> list[Entry]:
        return [_entry_of(*row) for row in self._among(f"{_ENTRY} WHERE row", rows)]

    def keys(self, rows: Sequence[int]) -> list[bytes]:
        return [key for (key,) in self._among("SELECT key FROM records WHERE row", rows)]

    def plain(self, rows: Sequence[int]) -> list[tuple[bytes, bytes, bytes, bytes | None]]:
        """Key, digest, version and place of those rows that are one live revision, shown as it is."""
        shown = f"FROM records WHERE flags = {SHOWN} AND detail IS NULL"
        return self._among(f"SELECT key, digest, version, place {shown} AND row", rows)

    def knows_any(self, keys: Sequence[bytes]) -> bool:
        """Answers at once where the keys come in order, or the first is known."""
        select = "SELECT 1 FROM records WHERE key"
        if not self._query(f"{select} BETWEEN ? AND ? LIMIT 1", min(keys), max(keys)):
            return False
        return bool(self._among(select, keys[:1]) or self._among(select, keys[1:]))

    def flagged(self, flag: int) -> list[int]:
        """The rows that are in conflict, or held."""
        return sorted(row for (row,) in self._query(f"SELECT row {_FLAGGED[flag]}"))

    def count_flagged(self, flag: int) -> int:
        return int(self._query(f"SELECT count(*) {_FLAGGED[flag]}")[0][0])

    def deleted_rows(self) -> list[int]:
        """The tombstones that are in no conflict and not held."""
        return [row for (row,) in self._query("SELECT row FROM records WHERE flags = ?", DELETED)]

    def held_places(self) -> list[bytes | None]:
        return [place for (place,) in self._query(f"SELECT place {_HELD}")]

    def shown_rows(self) -> Iterator[NDArray[np.int64]]:
        """The rows whose record the source should hold."""
        sql = "SELECT group_concat(row) FROM records WHERE row > ? AND row <= ? AND flags & ?"
        for start in range(0, self.last_row(), _LOAD_ROWS):
            yield _numbers(self._query(sql, start, start + _LOAD_ROWS, SHOWN)[0][0])

    def plain_elements(
        self, width: int | None, live: bool = False
    ) -> Iterator[tuple[Places | None, bytes, NDArray[np.int64]]]:
        """Places (None for the unplaced), joined hashes and rows of the entries without detail.

        SQLite joins the columns, which spares a restart one Python object per record.
        """
        separator = "" if width else ","
        columns = f"group_concat(hex(place), '{separator}'), group_concat(hex(hash), ''), group_concat(row)"
        for start in range(0, self.last_row(), _LOAD_ROWS):
            for placed in (True, False):
                sql = f"SELECT {columns} {_PLAIN} AND place IS {'NOT' * placed} NULL"
                sql += f" AND NOT flags & {DELETED}" * live
                places, hashes, rows = self._query(sql, start, start + _LOAD_ROWS)[0]
                numbers = _numbers(rows)
                if rows:
                    yield _places(places or "", width) if placed else None, bytes.fromhex(hashes), numbers
                if len(numbers) == _LOAD_ROWS:
                    break

    def has_detail(self) -> bool:
        return bool(self._query(f"SELECT 1 {_DETAILED} LIMIT 1"))

    def detailed_rows(self) -> list[int]:
        return [row for (row,) in self._query(f"SELECT row {_DETAILED}")]

    def detailed(self) -> Iterator[list[Entry]]:
        rows = self.detailed_rows()
        for start in range(0, len(rows), PARAMETERS):
            yield self.by_row(rows[start : start + PARAMETERS])

    def insert(self, rows: Sequence[Row]) -> None:
        if not rows:
            return
        columns: list[Iterable[object]] = []
        marks = []
        for column in zip(*rows, strict=True):
            # Binding is most of the cost. A constant needs none, and sqlite3 binds a bytearray faster than bytes.
            if column[0] in _LITERALS and column.count(column[0]) == len(rows):
                marks.append(_LITERALS[column[0]])
            else:
                marks.append("?")
                columns.append(column if None in column or type(column[0]) is int else map(bytearray, column))
        parameters = list(chain.from_iterable(zip(*columns, strict=True)))
        step = PARAMETERS // len(columns) * len(columns)
        for start in range(0, len(parameters), step):
            some = parameters[start : start + step]
            values = ",".join([f"({','.join(marks)})"] * (len(some) // len(columns)))
            self._db.execute(f"INSERT INTO records VALUES {values}", some)

    def update(self, rows: Sequence[Row]) -> None:
        columns = "hash = ?, place = ?, digest = ?, version = ?, flags = ?, detail = ?"
        self._db.executemany(f"UPDATE records SET {columns} WHERE row = ?", [(*r[2:], r[0]) for r in rows])

    def delete(self, rows: Sequence[int]) -> None:
        self._db.executemany("DELETE FROM records WHERE row = ?", [(row,) for row in rows])

    def remember(self, history: Sequence[Past]) -> None:
        self._db.executemany(
            "INSERT INTO history (key, digest, place, cause, at, peer, value) VALUES (?,?,?,?,?,?,?)",
            [(p.key, p.digest, p.place, p.cause, p.at, p.peer, p.value) for p in history],
        )

    def history(self, key: bytes | None, limit: int) -> list[Past]:
        """Newest first."""
        sql = f"{_PAST} WHERE key = coalesce(?, key) ORDER BY id DESC LIMIT ?"
        return [Past(*row) for row in self._query(sql, key, limit)]

    def history_keys(self) -> list[bytes]:
        return [key for (key,) in self._query("SELECT DISTINCT key FROM history")]

    def past(self, number: int) -> Past | None:
        rows = self._query(f"{_PAST} WHERE id = ?", number) if number.bit_length() < 64 else []
        return Past(*rows[0]) if rows else None

    def forget_history(self, before: int) -> int:
        return self._db.execute("DELETE FROM history WHERE at < ?", (before,)).rowcount


def _numbers(text: str | None) -> NDArray[np.int64]:
    return np.fromstring(text or "", dtype=np.int64, sep=",")


def _places(text: str, width: int | None) -> Places:
    if width:
        return np.frombuffer(bytes.fromhex(text), ">u8").astype(np.uint64)
    return list(map(bytes.fromhex, text.split(",")))
