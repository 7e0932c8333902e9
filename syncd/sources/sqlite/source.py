"""A SQLite table as a `Source`, with triggers that log its changes."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from hashlib import blake2b
from sqlite3 import Connection

from msgspec import msgpack

from syncd.replica.axis import spell_axes
from syncd.replica.source import Changes, Outcome, SourceBusy, SourceReplaced, SourceUnavailable, Write
from syncd.sources.settings import SourceSettings
from syncd.sources.sqlite.access import TableAccess
from syncd.sources.sqlite.log import sequence
from syncd.sources.sqlite.reader import NULL_KEY, Reader
from syncd.sources.sqlite.skipped import Skipped
from syncd.sources.sqlite.tracking import schema_version
from syncd.sources.sqlite.untracked import UNTRACKED
from syncd.sources.sqlite.writer import Writer

TRIM_AFTER = 1000
"""Acknowledged entries wait until there are this many, so that syncd seldom takes the write lock."""


class SqliteSource(TableAccess):
    def __init__(
        self, settings: SourceSettings, attachment: str, clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__(settings, attachment, clock)
        self._log = self._tracking.log
        self._seen: bytes | None = None
        """The newest position that any call has seen. A file without it has gone back in time."""
        self._unrecorded: bytes | None = None
        self._oldest = 0
        self._reported = b""

    def changes(self, position: bytes | None) -> Changes:
        stamp, settled = self._stillness.look()
        if stamp == self._covered and position == self._reported:
            return Changes(self._reported)
        self._covered = None
        if position and position.startswith(UNTRACKED):
            position = None
        # A commit to a write-ahead log shows only some time after its last write, when its lock is let go.
        settled = settled and not (stamp.log and self._database.has_writer())
        with self._database.connect() as db:
            db.execute("BEGIN")
            reader = self._describe(db)
            self._check_continuity(db, position)
            if position is None or not self._registered(db, reader):
                db.rollback()
                db.execute("BEGIN IMMEDIATE")
                reader = self._describe(db)
                self._check_continuity(db, position)
                self._track(db, reader, afresh=position is None)
            keys = self._log.keys_after(db, reader.layout, position) if position else None
            if keys and NULL_KEY in keys:
                keys.remove(NULL_KEY)
                self._skipped.recount_null_keys(db, reader)
            if position and self._seen is None and self._log.marked_after(db, position, "write"):
                # Those writes left no keys, and whoever made them has not recorded them.
                self._unrecorded = position
            reshaped = position is not None and self._log.marked_after(db, position, "reshape")
            head, oldest = self._log.head(db), self._log.oldest(db)
            db.commit()
        self._seen, self._oldest = head, oldest
        self._reported, self._covered = head, stamp if settled else None
        unknown = keys is None or position == self._unrecorded
        return Changes(head, keys or (), rescan=unknown or reshaped, complete=reshaped and not unknown)

    def acknowledge(self, position: bytes) -> None:
        if self._skipped.unsaved() or sequence(position) - self._oldest >= TRIM_AFTER:
            self._tidy(position)

    def detach(self) -> None:
        with self._database.connect() as db:
            db.execute("BEGIN IMMEDIATE")
            self._tracking.remove(db)
            db.commit()
        self._reader = self._seen = self._covered = None
        self._skipped = Skipped(None)

    def close(self) -> None:
        if self._skipped.unsaved():
            self._tidy(None)

    def _write(self, db: Connection, reader: Reader, writes: Sequence[Write]) -> list[Outcome]:
        writer = Writer(db, reader, self._log, lambda: self._begin(db, "BEGIN IMMEDIATE"))
        outcomes = writer.write(writes)
        self._seen = writer.position or self._seen
        return outcomes

    def _check_continuity(self, db: Connection, position: bytes | None) -> None:
        if position is not None and not all(
            self._log.holds(db, p) for p in {position, self._seen or position}
        ):
            raise SourceReplaced(
                f"{self._database.path} does not continue from where syncd left it: "
                "it is an older copy or another database, or syncd's log in it was removed"
            )

    def _registered(self, db: Connection, reader: Reader) -> bool:
        """Whether this is the registered file, and its schema has not changed since."""
        known, now = self._tracking.registration(db), (self._inode(), schema_version(db), self._shape(reader))
        return known is not None and (known.inode, known.schema_version, known.shape) == now

    def _track(self, db: Connection, reader: Reader, *, afresh: bool) -> None:
        known = None if afresh else self._tracking.registration(db)
        unbroken = known is not None and self._tracking.unbroken(db, known, reader.layout)
        if not (known and unbroken and known.shape == self._shape(reader)):
            self._tracking.install(db, reader.layout)
            self._log.mark(db, "reshape" if unbroken else "rescan")
            self._definition = self._current_definition(db, reader)
        self._tracking.register(db, self._inode(), self._shape(reader), spell_axes(reader.schema.axes))
        self._tracking.retire_orphans(db, self._inode())

    def _shape(self, reader: Reader) -> str:
        facts = (self._definition, reader.schema)
        return blake2b(msgpack.encode(facts), digest_size=16).hexdigest()

    def _inode(self) -> str:
        """Without the device, whose number can change at a reboot."""
        return str(self._database.status().st_ino)

    def _begin(self, db: Connection, statement: str) -> None:
        super()._begin(db, statement)
        if not (self._log.holds(db, self._seen) if self._seen else self._log.exists(db)):
            raise self._moved_on()
        self._seen = self._log.head(db)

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
