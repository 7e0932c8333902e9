"""Applies a batch of edits within a transaction, in an order that the table's constraints allow."""

import sqlite3
from collections.abc import Sequence
from sqlite3 import Connection

from msgspec import Struct

from syncd.replica.source import Reference
from syncd.sources.rows import Cell, Cells
from syncd.sources.sqlite.database import error_code
from syncd.sources.sqlite.links import Links
from syncd.sources.sqlite.reader import Reader
from syncd.sources.sqlite.sql import PREFIX, bind, bind_rows, quote
from syncd.sources.table import Column

_CELLS_PER_INSERT = 1000
_ROW_FAULTS = (
    sqlite3.SQLITE_CONSTRAINT,
    sqlite3.SQLITE_MISMATCH,
    sqlite3.SQLITE_TOOBIG,
    sqlite3.SQLITE_ERROR,
)
_COLLISIONS = (
    sqlite3.SQLITE_CONSTRAINT_UNIQUE,
    sqlite3.SQLITE_CONSTRAINT_PRIMARYKEY,
    sqlite3.SQLITE_CONSTRAINT_ROWID,
)
_PARKED = (
    "{0} = CASE typeof({0}) WHEN 'null' THEN NULL WHEN 'text' THEN 'parked-' || hex(randomblob(16)) "
    "WHEN 'blob' THEN randomblob(16) ELSE random() | (1 << 63) END"
)


class Edit(Struct, frozen=True, gc=False):
    key: bytes
    key_cells: Cells
    expected: bytes | None
    cells: Cells | None
    """None deletes."""
    value: bytes | None
    """The cells as they came."""


class Update(Struct, frozen=True):
    edit: Edit
    changed: dict[Column, Cell]
    """Only these are set, so that the user's UPDATE OF triggers see what really changed."""


class _RolledBack(Exception):
    """One of the user's triggers ended the whole transaction."""


class Editor:
    """After any refusal the transaction holds half-done work, and the caller must roll it back."""

    def __init__(self, db: Connection, reader: Reader) -> None:
        self._db = db
        self._cursor = db.cursor()
        self._reader = reader
        self._links = Links(db, reader)
        self._table = quote(reader.layout.table.name)
        # OR ABORT also overrides the clauses in the user's triggers, so it is used only where needed.
        self._or_abort = "OR ABORT" if reader.layout.has_conflict_clause else ""
        layout = reader.layout
        names = [quote(column.name) for column in (*layout.key, *reader.columns)]
        self._insert_into = f"INSERT {self._or_abort} INTO {self._table} ({', '.join(names)}) "
        self._refused: dict[bytes, str] = {}
        self.needs: dict[bytes, tuple[Reference, ...]] = {}
        """The parents that refused rows lack."""

    def apply(self, deletions: list[Edit], updates: list[Update], inserts: list[Edit]) -> dict[bytes, str]:
        """Returns the reason for each refused key."""
        try:
            needed = self._delete(deletions)
            stuck = [update for update in updates if self._update(update)]
            # An update may have taken away the last reference to a row.
            needed = self._delete([edit for edit in deletions if edit.key in needed])
            self._untangle(stuck)
            self._refused |= self._delete([edit for edit in deletions if edit.key in needed])
            self._insert(inserts)
        except _RolledBack:
            return self._refused
        unwritten = set(self._refused)
        for link in self._links.to_parents:
            labels = {name.lower() for name in link.child_columns}
            moved = [u.edit for u in updates if any(column.label in labels for column in u.changed)]
            written = {e.key: e.key_cells for e in (*moved, *inserts) if e.key not in unwritten}
            orphans = self._links.orphans(link, written, (edit.key for edit in inserts))
            self._refused = {key: reason for key, reason in orphans.items() if key in written} | self._refused
            lacking = {key: written[key] for key in orphans if key in written}
            for key, parent in self._links.missing_parents(link, lacking):
                if key in lacking and parent not in self.needs.setdefault(key, ()):
                    self.needs[key] += (parent,)
        return self._refused

    def _delete(self, edits: list[Edit]) -> dict[bytes, str]:
        """Returns those that other rows still need."""
        needed = self._links.still_needed({edit.key: edit.key_cells for edit in edits})
        for edit in edits:
            if edit.key not in needed:
                condition, parameters = self._reader.locate(edit.key_cells)
                self._run(edit.key, f"DELETE FROM {self._table} WHERE {condition}", parameters)
        return needed

    def _update(self, update: Update) -> bool:
        """Returns whether another row's unique value is in the way."""
        key = update.edit.key
        marks, values = bind(list(update.changed.values()))
        settings = [f"{quote(c.name)} = {mark}" for c, mark in zip(update.changed, marks, strict=True)]
        self._refused.pop(key, None)
        code = self._set(update.edit, settings, values)
        if not code and not self._cursor.rowcount:
            self._refused[key] = "a trigger on the table skipped the update"
        return code in _COLLISIONS

    def _untangle(self, stuck: list[Update]) -> None:
        """Rows that trade unique values first step aside, to values that nobody has."""
        stuck = [update for update in reversed(stuck) if self._update(update)]
        if len(stuck) < 2:
            return
        layout = self._reader.layout
        parts = [f"{t.sql} {index.condition or ''}" for index in layout.uniques for t in index.terms]
        unique = layout.columns_in(" ".join(parts))
        self._db.execute("PRAGMA ignore_check_constraints = ON")
        try:
            for update in stuck:
                if settings := [_PARKED.format(quote(c.name)) for c in update.changed if c in unique]:
                    self._set(update.edit, settings, ())
        finally:
            self._db.execute("PRAGMA ignore_check_constraints = OFF")
        for update in stuck:
            self._update(update)

    def _insert(self, edits: list[Edit]) -> None:
        rows = [edit.key_cells + (edit.cells or ()) for edit in edits]
        # A statement that fails leaves nothing behind, unless one of the user's triggers says otherwise.
        query = "SELECT name FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE"
        triggers = self._db.execute(query, (self._reader.layout.table.name,)).fetchall()
        atomic = all(name.startswith(PREFIX) for (name,) in triggers)
        step = max(1, _CELLS_PER_INSERT // len(rows[0])) if atomic and rows else 1
        for start in range(0, len(rows), step):
            some = slice(start, start + step)
            if self._run(edits[start].key, *self._insertion(rows[some])) and step > 1:
                del self._refused[edits[start].key]
                for edit, row in zip(edits[some], rows[some], strict=True):
                    self._run(edit.key, *self._insertion([row]))

    def _insertion(self, rows: list[Cells]) -> tuple[str, Sequence[object]]:
        values, parameters = bind_rows(rows)
        return self._insert_into + values, parameters

    def _set(self, edit: Edit, settings: list[str], values: Sequence[object]) -> int:
        condition, key = self._reader.locate(edit.key_cells)
        statement = f"UPDATE {self._or_abort} {self._table} SET {', '.join(settings)} WHERE {condition}"
        return self._run(edit.key, statement, [*values, *key])

    def _run(self, key: bytes, statement: str, parameters: Sequence[object]) -> int:
        """Returns SQLite's extended result code."""
        try:
            self._cursor.execute(statement, parameters)
        except sqlite3.Error as error:
            if error_code(error) not in _ROW_FAULTS:
                raise
            self._refused[key] = str(error)
            if not self._db.in_transaction:
                raise _RolledBack from None
            return error.sqlite_errorcode
        return sqlite3.SQLITE_OK
