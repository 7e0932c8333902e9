"""Records as elements that carry a category and a weight, and the file that keeps them between runs.

The 16 bytes of a mark's hash are four numbers: weight, row, the start of the digest, and colour.
A colour is the hash of a category's name, so nodes agree on it. Colour 0 stands for no category.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from msgspec import Struct
from xxhash import xxh32_intdigest

from syncd.errors import SyncdError
from syncd.replica.elements import Element
from syncd.replica.source import Record, Schema
from syncd.sketch.elements import Words

UNIT = 100
"""Weights count in hundredths."""
MAX_WEIGHT = 40_000_000
FIRST, NAMED, UNWEIGHED = 1, 2, 4
"""A mark's ref holds these flags. Each record has one first mark."""
MAX_NAME = 200

_TABLES = """
CREATE TABLE IF NOT EXISTS basis (value BLOB);
CREATE TABLE IF NOT EXISTS marks (row INTEGER, hash BLOB, place BLOB, flags INTEGER, PRIMARY KEY (row, hash))
    WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS names (colour INTEGER PRIMARY KEY, name TEXT);
"""


class Grouping(Struct, frozen=True):
    """The columns that give a record's category and weight, in lower case."""

    category: str
    weight: str | None = None

    def check(self, schema: Schema) -> None:
        if schema.kind == "calendar":
            if self != Grouping("categories"):
                raise SyncdError('a calendar takes the category "categories", and no weight')
        elif schema.kind != "records":
            known = sorted({*schema.key, *schema.columns})
            for name in (self.category, self.weight):
                if name is not None and name not in known:
                    raise SyncdError(
                        f'there is no column "{name[:100]}" for stats; choose from {", ".join(known[:30])}'
                    )

    def marks(
        self, row: int, record: Record, shown: Mapping[str, object], names: dict[int, str]
    ) -> list[Element]:
        """Also enters the record's categories in `names`, as JSON."""
        cell = _cell(shown, self.category)
        found = dict(
            _named(each) for each in (cell if isinstance(cell, list) else [cell]) if each is not None
        )
        names |= found
        weight = _hundredths(_cell(shown, self.weight)) if self.weight and found else UNIT
        head = (weight or 0).to_bytes(4) + row.to_bytes(4) + record.digest[:4]
        first = FIRST | UNWEIGHED * (weight is None)
        return [
            (record.place, head + colour.to_bytes(4), NAMED * bool(colour) | (0 if at else first))
            for at, colour in enumerate(found or [0])
        ]


def is_of(mark: Element, digest: bytes) -> bool:
    return mark[1][8:12] == digest[:4]


def _cell(shown: Mapping[str, object], column: str) -> object:
    if column in shown:
        return shown[column]
    return next((cell for name, cell in shown.items() if name.lower() == column), None)


def _named(cell: object) -> tuple[int, str]:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = json.dumps(cell)
    colour = xxh32_intdigest(text.encode()) or 1
    if len(text) > MAX_NAME and len(whole := cell if isinstance(cell, str) else text) > MAX_NAME:
        text = json.dumps(whole[: MAX_NAME - 1] + "…")
    return colour, text


def _hundredths(cell: object) -> int | None:
    """NULL weighs nothing, as in SQL's sum. Text may be a number, as exact decimals are."""
    if cell is None:
        return 0
    try:
        number = float(cell) if isinstance(cell, int | float | str) else -1
    except (ValueError, OverflowError):
        return None
    return round(number * UNIT) if 0 <= number <= MAX_WEIGHT else None


class MarkFile:
    """All of it can be derived again, so it is begun afresh when its basis differs or it is damaged."""

    def __init__(self, path: Path, basis: bytes) -> None:
        self._path = path
        with self._errors():
            path.touch(0o600)
            self._db = sqlite3.connect(path)
            try:
                usable = self._db.execute("SELECT value FROM basis").fetchall() == [(basis,)]
                usable &= self._db.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)]
            except sqlite3.DatabaseError:
                usable = False
            if not usable:
                self._db.close()
                for file in path.parent.glob(f"{path.name}*"):
                    file.unlink()
                path.touch(0o600)
                self._db = sqlite3.connect(path)
            self._db.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {_TABLES}")
            if not usable:
                with self._db:
                    self._db.execute("INSERT INTO basis VALUES (?)", (basis,))

    def close(self) -> None:
        self._db.close()

    def last_row(self) -> int:
        with self._errors():
            return int(self._db.execute("SELECT coalesce(max(row), 0) FROM marks").fetchone()[0])

    def read(self, rows: Sequence[int]) -> dict[int, list[Element]]:
        found: dict[int, list[Element]] = {}
        sql = "SELECT row, place, hash, flags FROM marks WHERE row IN (SELECT value FROM json_each(?))"
        with self._errors():
            for row, place, hashed, flags in self._db.execute(sql, (json.dumps(list(rows)),)):
                found.setdefault(row, []).append((place, hashed, flags))
        return found

    def write(self, marks: Mapping[int, Sequence[Element]], names: Mapping[int, str]) -> None:
        """Replaces the marks of these rows."""
        with self._errors(), self._db:
            self._db.execute(
                "DELETE FROM marks WHERE row IN (SELECT value FROM json_each(?))", (json.dumps(list(marks)),)
            )
            self._db.executemany(
                "INSERT INTO marks (row, place, hash, flags) VALUES (?, ?, ?, ?)",
                [(row, *mark) for row, some in marks.items() for mark in some],
            )
            self._db.executemany("INSERT OR IGNORE INTO names VALUES (?, ?)", names.items())

    def names(self, colours: Words) -> list[str | None]:
        """As JSON."""
        sql = "SELECT (SELECT name FROM names WHERE colour = ?)"
        with self._errors():
            return [self._db.execute(sql, (colour,)).fetchone()[0] for colour in colours.tolist()]

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.DatabaseError) as error:
            raise SyncdError(f"cannot use {self._path}: {error}; check the disk's space and rights") from None


def colours_of(ids: Words) -> Words:
    return ids & np.uint64(0xFFFFFFFF)
