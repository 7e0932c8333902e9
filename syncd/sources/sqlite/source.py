"""A SQLite table as a `Source`."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from hashlib import blake2b
from sqlite3 import Connection

from msgspec import msgpack

from syncd.replica.source import (
    Changes,
    Outcome,
    Record,
    Schema,
    SourceBusy,
    SourceReplaced,
    SourceUnavailable,
    Write,
)
from syncd.sources.rows import Cells, Malformed, show_row, unpack_key
from syncd.sources.settings import SourceSettings
from syncd.sources.sqlite.catalog import describe
from syncd.sources.sqlite.database import Database, Stamp, Stillness
from syncd.sources.sqlite.inspection import find_axis
from syncd.sources.sqlite.log import sequence
from syncd.sources.sqlite.reader import NULL_KEY, Reader
from syncd.sources.sqlite.skipped import Skipped
from syncd.sources.sqlite.sql import quote
from syncd.sources.sqlite.tracking import Tracking, schema_version
from syncd.sources.sqlite.writer import Writer

TRIM_AFTER = 1000
"""Acknowledged entries wait until there are this many, so that syncd seldom takes the write lock."""


class SqliteSource:
    def __init__(
        self, settings: SourceSettings, attachment: str, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._settings = settings
        self._database = Database(settings.location)
        self._stillness = Stillness(self._database, clock)
        self._tracking = Tracking(attachment)
        self._log = self._tracking.log
        self._reader: Reader | None = None
        self._definition: list[tuple[str, str]] = []
        self._skipped = Skipped(None)
        self._seen: bytes | None = None
        """The newest position that any call has seen. A file without it has gone back in time."""
        self._unrecorded: bytes | None = None
        self._oldest = 0
        self._idle: tuple[Stamp | None, bytes] | None = None

    @property
    def schema(self) -> Schema:
        return self._known_reader().schema

    def changes(self, position: bytes | None) -> Changes:
        stamp = self._stillness.stamp()
        if stamp and position and self._idle == (stamp, position):
            return Changes(position)
        self._idle = None
        with self._database.connect() as db:
            db.execute("BEGIN")
            reader = self._describe(db)
            self._check_continuity(db, position)
            if position is None or not all(self._tracked(db, reader)):
                db.rollback()
                db.execute("BEGIN IMMEDIATE")
                reader = self._describe(db)
                self._check_continuity(db, position)
                self._track(db, reader, afresh=position is None)
            keys = self._log.keys_after(db, reader.layout, position) if position else None
            if keys and NULL_KEY in keys:
                keys.remove(NULL_KEY)
                self._skipped.recount_null_keys(db, reader)
            if position and self._seen is None and self._log.written_after(db, position):
                # Those writes left no keys, and whoever made them has not recorded them.
                self._unrecorded = position
            head, oldest = self._log.head(db), self._log.oldest(db)
            db.commit()
        self._seen, self._oldest, self._idle = head, oldest, (stamp, head)
        return Changes(head, keys or (), rescan=keys is None or position == self._unrecorded)

    def acknowledge(self, position: bytes) -> None:
        if self._skipped.unsaved() or sequence(position) - self._oldest >= TRIM_AFTER:
            self._tidy(position)

    def count(self) -> int:
        with self._reading() as (db, reader):
            return int(db.execute(f"SELECT count(*) FROM {quote(reader.layout.table.name)}").fetchone()[0])

    def scan(self) -> Iterator[list[Record]]:
        after: Cells | None = None
        with self._reading() as (db, started):
            self._skipped.clear()
            self._skipped.recount_null_keys(db, started)
        while True:
            with self._reading() as (db, reader):
                if reader.layout != started.layout:
                    raise self._moved_on()
                found = reader.page(db, after)
            self._skipped.note(found.skipped)
            if found.records:
                yield found.records
            if (after := found.last) is None:
                return

    def read(self, keys: Sequence[bytes]) -> dict[bytes, Record | None]:
        if not keys:
            return {}
        with self._reading() as (db, reader):
            wanted, width = [], len(reader.layout.key)
            for key in keys:
                try:
                    wanted.append(unpack_key(key, width))
                except Malformed:
                    continue
            found = reader.find(db, wanted)
        self._skipped.note(found.skipped, looked_at=(key for key in keys if key != NULL_KEY))
        records = {record.key: record for record in found.records}
        return {key: records.get(key) for key in keys if key not in found.skipped}

    def write(self, writes: Sequence[Write]) -> list[Outcome]:
        if not writes:
            return []
        reader = self._known_reader()
        with self._database.connect() as db:
            writer = Writer(db, reader, self._log, lambda: self._begin(db, "BEGIN IMMEDIATE"))
            outcomes = writer.write(writes)
        self._seen = writer.position or self._seen
        return outcomes

    def show(self, key: bytes, value: bytes) -> dict[str, object]:
        try:
            schema = self.schema
        except (SourceBusy, SourceUnavailable):
            return show_row(self._settings.key, (), key, value)
        return show_row(schema.key, schema.columns, key, value)

    def label(self, value: bytes) -> None:
        return None

    def problems(self) -> list[str]:
        where = self._known_reader().layout.table.where
        return [f"{where}: {line}" for line in self._skipped.lines()]

    def detach(self) -> None:
        with self._database.connect() as db:
            db.execute("BEGIN IMMEDIATE")
            self._tracking.remove(db)
            db.commit()
        self._reader = self._seen = self._idle = None
        self._skipped = Skipped(None)

    def close(self) -> None:
        if self._skipped.unsaved():
            self._tidy(None)

    def _known_reader(self) -> Reader:
        if self._reader:
            return self._reader
        with self._database.connect() as db:
            db.execute("BEGIN")
            return self._describe(db)

    def _describe(self, db: Connection) -> Reader:
        if self._reader and self._definition == self._current_definition(db, self._reader):
            return self._reader
        layout = describe(db, self._settings)
        registration = self._tracking.registration(db)
        axis = find_axis(db, layout, self._settings, registration.axis if registration else "")
        if not self._reader and registration:
            self._skipped = Skipped(registration.skipped)
        self._reader = Reader(layout, axis, self._settings.columns)
        self._definition = self._current_definition(db, self._reader)
        return self._reader

    def _current_definition(self, db: Connection, reader: Reader) -> list[tuple[str, str]]:
        return self._tracking.definition(db, reader.layout.table.name)

    def _check_continuity(self, db: Connection, position: bytes | None) -> None:
        if position is not None and not all(
            self._log.holds(db, p) for p in {position, self._seen or position}
        ):
            raise SourceReplaced(
                f"{self._database.path} does not continue from where syncd left it: "
                "it is an older copy or another database, or syncd's log in it was removed"
            )

    def _tracked(self, db: Connection, reader: Reader) -> tuple[bool, bool]:
        """Whether the triggers have been in place all along, and whether the file is the registered one."""
        known = self._tracking.registration(db)
        if known is None:
            return False, False
        unbroken = (known.schema_version, known.shape) == (schema_version(db), self._shape(reader))
        return unbroken, known.inode == self._inode()

    def _track(self, db: Connection, reader: Reader, *, afresh: bool) -> None:
        if afresh or not self._tracked(db, reader)[0]:
            self._tracking.install(db, reader.layout)
            self._definition = self._current_definition(db, reader)
        self._tracking.register(db, self._inode(), self._shape(reader), str(reader.schema.axes[0]))
        self._tracking.retire_orphans(db, self._inode())

    def _shape(self, reader: Reader) -> str:
        facts = (self._definition, reader.schema.key, str(reader.schema.axes[0]))
        return blake2b(msgpack.encode(facts), digest_size=16).hexdigest()

    def _inode(self) -> str:
        """Without the device, whose number can change at a reboot."""
        return str(self._database.status().st_ino)

    @contextmanager
    def _reading(self) -> Iterator[tuple[Connection, Reader]]:
        reader = self._known_reader()
        with self._database.connect() as db:
            self._begin(db, "BEGIN")
            yield db, reader

    def _begin(self, db: Connection, statement: str) -> bytes:
        """In a table that was swapped since `changes`, a missing row would look like a deletion."""
        db.execute(statement)
        if not self._reader or self._definition != self._current_definition(db, self._reader):
            describe(db, self._settings)  # says so if the table or a key column is gone
            raise self._moved_on()
        if not (self._log.holds(db, self._seen) if self._seen else self._log.exists(db)):
            raise self._moved_on()
        self._seen = self._log.head(db)
        return self._seen

    def _moved_on(self) -> SourceBusy:
        self._idle = None
        return SourceBusy(
            f"{self._database.path} was altered or replaced while syncd was using it; try again"
        )

    def _tidy(self, position: bytes | None) -> None:
        with suppress(SourceBusy, SourceUnavailable), self._database.connect(wait=False) as db:
            self._begin(db, "BEGIN IMMEDIATE")
            if position and self._log.holds(db, position):
                self._log.trim(db, position)
            if skipped := self._skipped.unsaved():
                self._tracking.save_skipped(db, skipped)
            self._tracking.retire_orphans(db, self._inode())
            oldest = self._log.oldest(db)
            db.commit()
            self._oldest = oldest
            self._skipped.mark_saved()
