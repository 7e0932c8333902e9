"""Installs and removes change tracking, and keeps the registry of a database's attachments."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from sqlite3 import Connection

from msgspec import Struct, msgpack

from syncd.replica.source import SourceUnavailable
from syncd.sources.sqlite.catalog import Layout
from syncd.sources.sqlite.census import Census, fewest_statements, take_census
from syncd.sources.sqlite.log import MAX_PENDING, Log, table_exists
from syncd.sources.sqlite.sql import PREFIX, quote
from syncd.sources.sqlite.triggers import TRIGGERS, create_triggers

FORMAT = 1
_REGISTRY = f"{PREFIX}attachments"


class Registration(Struct, frozen=True):
    inode: str
    schema_version: int | None
    """The version up to which the triggers are known to have been in place. None once retired.

    It moves along with syncd's own changes of the schema, so it lags by the application's alone.
    """
    census: bytes
    """The application's objects at that time."""
    shape: str
    """A digest of the table's definition, key and axis at that time."""
    axis: str
    skipped: bytes
    """The rows that could not sync, so that listing them needs no scan after a restart."""


def schema_version(db: Connection) -> int:
    return int(db.execute("PRAGMA schema_version").fetchone()[0])


def compile_error(db: Connection, layout: Layout) -> str | None:
    """Why some write to the table would not even compile, with its triggers and foreign keys."""
    table, column = quote(layout.table.name), quote(layout.key[0].name)
    try:
        db.execute(f"EXPLAIN INSERT INTO {table} ({column}) VALUES (1)").close()
        db.execute(f"EXPLAIN UPDATE {table} SET {column} = 1").close()
        db.execute(f"EXPLAIN DELETE FROM {table} WHERE {column} = 1").close()
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_ERROR:
            raise
        return str(error)
    return None


class Tracking:
    """All that one attachment keeps in a database. Callers hold the transaction."""

    def __init__(self, attachment: str) -> None:
        self._attachment = attachment
        self._stem = f"{PREFIX}{attachment}_"
        self.log = Log(attachment)

    def definition(self, db: Connection, table: str) -> list[tuple[str, str]]:
        """The SQL of the table, its indexes and its triggers, without other attachments' parts."""
        query = "SELECT name, sql FROM sqlite_master WHERE tbl_name = ? COLLATE NOCASE AND sql NOT NULL"
        entries = db.execute(query, (table,))
        return sorted(e for e in entries if e[0].startswith(self._stem) or not e[0].startswith(PREFIX))

    def registration(self, db: Connection) -> Registration | None:
        if not table_exists(db, _REGISTRY):
            return None
        _refuse_newer(db)
        query = f"SELECT inode, schema_version, census, shape, axis, skipped FROM {_REGISTRY} WHERE attachment = ?"
        row = db.execute(query, (self._attachment,)).fetchone()
        return Registration(*row) if row else None

    def unbroken(self, db: Connection, known: Registration, layout: Layout) -> bool:
        """Whether the triggers that the table needs have been in place since it was registered.

        Each statement that changes the schema raises its version. To change something and hide it
        again, such as by dropping a trigger and putting it back, takes two that leave no trace.
        """
        name = layout.table.name
        present = {sql for _, sql in self.definition(db, name)}
        if known.schema_version is None or not present.issuperset(self._triggers(layout)):
            return False
        statements = schema_version(db) - known.schema_version
        traced = fewest_statements(msgpack.decode(known.census, type=Census), take_census(db), name)
        return 0 <= statements - traced < 2

    def install(self, db: Connection, layout: Layout) -> None:
        with _own_schema_change(db):
            self._drop_triggers(db)
            broken_before = compile_error(db, layout)
            self.log.create(db, layout)
            self._fit_index(db, layout)
            for statement in self._triggers(layout):
                db.execute(statement)
            # SQLite checks a trigger only when it is used, which would be in the application's next write.
            if not broken_before and (error := compile_error(db, layout)):
                raise SourceUnavailable(
                    f"{layout.table.where} has a unique index that syncd cannot track ({error}); simplify it"
                )

    def register(self, db: Connection, inode: str, shape: str, axis: str) -> None:
        db.execute(
            f"INSERT INTO {_REGISTRY} VALUES (?1, ?2, ?3, ?4, ?5, ?6, x'80', {FORMAT}) ON CONFLICT (attachment) "
            "DO UPDATE SET inode = ?2, schema_version = ?3, census = ?4, shape = ?5, axis = ?6",
            (self._attachment, inode, schema_version(db), msgpack.encode(take_census(db)), shape, axis),
        )

    def save_skipped(self, db: Connection, skipped: bytes) -> None:
        db.execute(f"UPDATE {_REGISTRY} SET skipped = ? WHERE attachment = ?", (skipped, self._attachment))

    def retire_orphans(self, db: Connection, inode: str) -> None:
        """Stops the logs that came along in a copy of the file, or that nobody has read for long.

        Their entries stay, so an owner who turns up after all finds its position and only has to rescan.
        """
        _refuse_newer(db)
        query = f"SELECT attachment, inode FROM {_REGISTRY} WHERE attachment != ? AND schema_version NOT NULL"
        for attachment, recorded in db.execute(query, (self._attachment,)).fetchall():
            other = Tracking(attachment)
            if recorded != inode or not other.log.exists(db) or other.log.length(db) > 2 * MAX_PENDING:
                with _own_schema_change(db):
                    other._drop_triggers(db)
                    other._drop_index(db)
                retire = f"UPDATE {_REGISTRY} SET schema_version = NULL WHERE attachment = ?"
                db.execute(retire, (attachment,))

    def remove(self, db: Connection) -> None:
        """The last live attachment takes the retired ones and the registry with it."""
        with _own_schema_change(db):
            self._drop(db)
            others = db.execute(f"SELECT attachment, schema_version FROM {_REGISTRY}").fetchall()
        if all(version is None for _, version in others):
            for attachment, _ in others:
                Tracking(attachment)._drop(db)
            db.execute(f"DROP TABLE {_REGISTRY}")

    def _triggers(self, layout: Layout) -> list[str]:
        return create_triggers(layout, self._stem, self.log.table)

    def _drop(self, db: Connection) -> None:
        self._drop_triggers(db)
        self._drop_index(db)
        db.execute(f"DROP TABLE IF EXISTS {self.log.table}")
        db.execute(f"DELETE FROM {_REGISTRY} WHERE attachment = ?", (self._attachment,))

    def _drop_triggers(self, db: Connection) -> None:
        for name in TRIGGERS:
            db.execute(f"DROP TRIGGER IF EXISTS {quote(self._stem + name)}")

    def _drop_index(self, db: Connection) -> None:
        db.execute(f"DROP INDEX IF EXISTS {quote(self._stem + 'key')}")

    def _fit_index(self, db: Connection, layout: Layout) -> None:
        terms = ", ".join(f"{term.sql} COLLATE BINARY" for term in layout.order)
        create = f"CREATE INDEX {quote(self._stem + 'key')} ON {quote(layout.table.name)} ({terms})"
        present = db.execute("SELECT 1 FROM sqlite_master WHERE sql = ?", (create,)).fetchone()
        if not (layout.needs_index and present):
            self._drop_index(db)
        if layout.needs_index and not present:
            db.execute(create)


def _refuse_newer(db: Connection) -> None:
    """Any attachment's format counts, because each one updates the rows of the others."""
    (newest,) = db.execute(f"SELECT max(format) FROM {_REGISTRY}").fetchone()
    if isinstance(newest, int) and newest > FORMAT:
        raise SourceUnavailable(
            f"the database's table {_REGISTRY} has format {newest}, "
            f"and this syncd reads up to {FORMAT}; upgrade syncd"
        )


@contextmanager
def _own_schema_change(db: Connection) -> Iterator[None]:
    """Keeps other attachments from taking this change of the schema for the application's."""
    before = schema_version(db)
    db.execute(
        f"CREATE TABLE IF NOT EXISTS {_REGISTRY} "
        "(attachment TEXT PRIMARY KEY, inode, schema_version, census, shape, axis, skipped, format) WITHOUT ROWID"
    )
    _refuse_newer(db)
    yield
    db.execute(f"UPDATE {_REGISTRY} SET schema_version = schema_version + ?", (schema_version(db) - before,))
