"""Turns rows into records."""

import sqlite3
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from sqlite3 import Connection
from typing import TypeVar

from msgspec import Struct

from syncd.replica.axis import Axis
from syncd.replica.source import Record
from syncd.sources.batch import RecordMaker, too_large
from syncd.sources.rows import Cells, pack_key, text_cell
from syncd.sources.sqlite.catalog import Layout
from syncd.sources.sqlite.database import error_code
from syncd.sources.sqlite.sql import bind, bind_rows, quote
from syncd.sources.table import Column

BATCH_ROWS = 5000
BATCH_BYTES = 4 << 20
NULL_KEY = pack_key((None,))
"""Stands for every key with a NULL in it."""

_KEYS_PER_QUERY = 250
_DUPLICATE = "is shared by several rows; delete or change all but one"

T = TypeVar("T")


class Found(Struct):
    records: list[Record]
    skipped: dict[bytes, str]
    """The keys of rows that cannot sync, each with the rest of a sentence that says why."""
    last: Cells | None = None
    """The key to go on from, if there may be more."""


def cell_sql(layout: Layout, column: Column, sql: str) -> str:
    """Reads a whole number as an integer, as every other numeric column stores it."""
    if column not in layout.real:
        return sql
    whole = f"CAST({sql} AS INTEGER)"
    return f"CASE WHEN {sql} = {whole} AND {sql} > {-(2**63)} THEN {whole} ELSE {sql} END"


def fetch_cells(db: Connection, query: str, parameters: Sequence[object] = ()) -> list[Cells]:
    return _losslessly(db, lambda: db.execute(query, parameters).fetchall())


def count_null_keys(db: Connection, layout: Layout) -> int:
    nullable = [column for column in layout.key if column.nullable and column != layout.rowid_column]
    if not nullable:
        return 0
    condition = " OR ".join(f"t.{quote(column.name)} IS NULL" for column in nullable)
    return int(
        db.execute(f"SELECT count(*) FROM {quote(layout.table.name)} t WHERE {condition}").fetchone()[0]
    )


class Reader:
    """Queries call the table `t`: SQLite would take a bare quoted name that is gone for a string."""

    def __init__(self, layout: Layout, axes: tuple[Axis, ...], chosen: Sequence[str]) -> None:
        self.layout = layout
        self.schema = layout.table.schema(layout.key, axes, chosen)
        self.columns = layout.table.values(layout.key, chosen, axes)
        self._table = quote(layout.table.name)
        self._order = [(layout.key.index(term.column), term) for term in layout.order if term.column]
        columns = [*layout.key, *self.columns]
        axis_columns = layout.table.place_columns(axes)
        columns += [column for column in axis_columns if column not in columns]
        self._maker = RecordMaker(len(layout.key), self.columns, axes, list(map(columns.index, axis_columns)))
        self.codec = self._maker.codec
        self._select = self.cells_sql("t", columns)
        if not layout.key_is_unique:
            same = " AND ".join(f"twin.{t.sql} COLLATE BINARY = t.{t.sql}" for t in layout.order)
            self._select += f", (SELECT 1 FROM {self._table} twin WHERE {same} LIMIT 1 OFFSET 1)"

    def cells_sql(self, alias: str, columns: Sequence[Column]) -> str:
        return ", ".join(cell_sql(self.layout, c, f"{alias}.{quote(c.name)}") for c in columns)

    def locate(self, key: Cells) -> tuple[str, Sequence[object]]:
        """A condition and its parameters. Only for a key that is there: it may match others otherwise."""
        marks, parameters = bind([key[at] for at, _ in self._order])
        tests = zip(self.layout.order, marks, strict=True)
        return " AND ".join(f"{t.sql} COLLATE {quote(t.collation)} = {mark}" for t, mark in tests), parameters

    def page(self, db: Connection, after: Cells | None) -> Found:
        """Pages by key, because a row's rowid can change between two pages."""
        names = [f"t.{term.sql}" for _, term in self._order]
        collations = [f" COLLATE {quote(term.collation)}" for _, term in self._order]
        conditions = [f"+t.{quote(column.name)} NOT NULL" for column in self.layout.key]
        marks, parameters = bind([after[at] for at, _ in self._order] if after else ())
        if after:
            conditions.append(f"({', '.join(names)}) > ({', '.join(map(str.__add__, marks, collations))})")
        query = (
            f"SELECT {self._select} FROM {self._table} t WHERE {' AND '.join(conditions)} "
            f"ORDER BY {', '.join(map(str.__add__, names, collations))} LIMIT {BATCH_ROWS}"
        )
        return _losslessly(db, lambda: self._records(db.execute(query, parameters), BATCH_BYTES))

    def find(self, db: Connection, keys: Sequence[Cells]) -> Found:
        def rows() -> Iterator[Cells]:
            return chain.from_iterable(
                db.execute(f"SELECT {self._select} FROM {tables}", parameters)
                for tables, parameters in self.rows_of(keys)
            )

        return _losslessly(db, lambda: self._records(rows(), sys.maxsize))

    def rows_of(self, keys: Sequence[Cells]) -> Iterator[tuple[str, Sequence[object]]]:
        """FROM clauses, with their parameters, in which `t` runs over the rows with these keys."""
        width = len(self.layout.key)
        match = " AND ".join(
            f"t.{term.sql} COLLATE {quote(term.collation)} = +wanted.column{at + 1}"
            for at, term in self._order
        )
        step = min(_KEYS_PER_QUERY, 32_000 // width)
        for start in range(0, len(keys), step):
            values, parameters = bind_rows(keys[start : start + step])
            yield f"({values}) wanted CROSS JOIN {self._table} t ON {match}", parameters

    def _records(self, rows: Iterator[Cells], room: int) -> Found:
        found = Found([], {})
        step = 1
        while room > 0 and (some := list(islice(rows, step))):
            records = self._maker.records(list(zip(*some, strict=True)))
            skipped = too_large(records)
            if not self.layout.key_is_unique:
                skipped |= {
                    record.key: _DUPLICATE for record, row in zip(records, some, strict=True) if row[-1]
                }
            found.records += (
                [record for record in records if record.key not in skipped] if skipped else records
            )
            found.skipped |= skipped
            found.last = some[-1][: len(self.layout.key)]
            # The rows just met tell how many more fit in memory.
            size = sum(len(record.value) for record in records)
            room -= size
            step = max(1, min(64 * len(some), min(room, BATCH_BYTES) * len(some) // size))
        return found


def _losslessly(db: Connection, read: Callable[[], T]) -> T:
    """Reads with the fast built-in text decoder, and again with a slow one if some text is not UTF-8."""
    usual = db.text_factory
    try:
        db.text_factory = str
        return read()
    except sqlite3.OperationalError as error:
        if error_code(error):
            raise
        db.text_factory = text_cell
        return read()
    finally:
        db.text_factory = usual
