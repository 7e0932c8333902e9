"""Turns the rows of a file into records."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, Literal

from syncd.errors import SyncdError
from syncd.replica.source import Record
from syncd.sources.formats import Rows
from syncd.sources.records.keys import BadRecord, Key, folded, key_bytes, key_text
from syncd.sources.records.shape import KEY, MissingKey, Shape, key_in

VALUE = "value"
Repeated = Literal["first", "last"]

_BATCH_RECORDS = 5000
_BATCH_BYTES = 4 << 20

_Read = tuple[int, Key, Record]


def likely_keys(fields: tuple[str, ...]) -> list[tuple[str, ...]]:
    return [fields] if fields else [(KEY,), ("id",)]


def choose_fields(rows: Rows, given: tuple[str, ...]) -> tuple[str, ...]:
    """The fields that give each row its key. None if the key stands beside the value, as in an export."""
    labels = {name.lower() for name in rows.fields}
    if given or KEY in rows.fields or not labels:
        return given
    return (KEY,) if KEY in labels else ("id",)


def lies_flat(value: object) -> bool:
    """Whether the value's fields can stand in one row with its key, and be told from it again."""
    return isinstance(value, dict) and KEY not in map(str.lower, value) and value.keys() != {VALUE}


def values_of(rows: Rows, fields: tuple[str, ...]) -> Iterator[object]:
    return (row if fields else _beside_key(row) for _, row in rows)


class Loading:
    def __init__(
        self, shape: Shape, fields: tuple[str, ...], label: str, repeated: Repeated | None, skip_keyless: bool
    ) -> None:
        if len(fields) > shape.width:
            raise SyncdError("its keys have one part; give --key one field, or import under another name")
        self._shape = shape
        self._fields = fields
        self._label = label
        self._repeated = repeated
        self._skip_keyless = skip_keyless
        self._keyless = self._repeats = 0

    def notes(self) -> list[str]:
        counts = ((self._keyless, "without a key"), (self._repeats, "with a repeated key"))
        return [f"left out {count:,} row(s) {why}" for count, why in counts if count]

    def batches(self, rows: Rows, tick: Callable[[int], None]) -> Iterator[list[Record]]:
        """`tick` hears how many rows are done, and may raise to stop."""
        with closing(sqlite3.connect("")) as seen:  # on disk once it grows
            seen.execute("CREATE TABLE seen (key BLOB PRIMARY KEY, line INTEGER) WITHOUT ROWID")
            done = 0
            for batch in self._read(rows):
                yield self._without_repeats(seen, batch)
                done += len(batch)
                tick(done)

    def _read(self, rows: Rows) -> Iterator[list[_Read]]:
        batch, size = list[_Read](), 0
        for line, row in rows:
            try:
                key = key_in(row, self._fields or (KEY,))
                record = self._shape.record(key, row if self._fields else _beside_key(row))
            except MissingKey as error:
                if not self._skip_keyless:
                    raise self._error(line, f"{error}; name another --key, or pass --skip-keyless") from None
                self._keyless += 1
                continue
            except BadRecord as error:
                raise self._error(line, error) from None
            batch.append((line, key, record))
            size += len(record.value)
            if len(batch) == _BATCH_RECORDS or size > _BATCH_BYTES:
                yield batch
                batch, size = [], 0
        yield batch

    def _without_repeats(self, seen: sqlite3.Connection, batch: list[_Read]) -> list[Record]:
        entries = [(bytearray(key_bytes(folded(key))), line) for line, key, _ in batch]
        if seen.executemany("INSERT OR IGNORE INTO seen VALUES (?, ?)", entries).rowcount == len(batch):
            return [record for _, _, record in batch]
        kept = []
        for (name, _), (line, key, record) in zip(entries, batch, strict=True):
            (first,) = seen.execute("SELECT line FROM seen WHERE key = ?", (name,)).fetchone()
            if first != line and not self._repeated:
                remedy = "keep one with --repeated first or --repeated last, or name a fuller --key"
                raise self._error(line, f"the key {key_text(key)} repeats that of line {first}; {remedy}")
            self._repeats += first != line
            if first == line or self._repeated == "last":
                kept.append(record)
        return kept

    def _error(self, line: int, problem: object) -> SyncdError:
        return SyncdError(f"{self._label}, line {line}: {problem}")


def _beside_key(row: dict[str, Any]) -> object:
    rest = {name: cell for name, cell in row.items() if name != KEY}
    return rest[VALUE] if rest.keys() == {VALUE} else rest
