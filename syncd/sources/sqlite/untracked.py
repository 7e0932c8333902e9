"""A SQLite table in which nothing is installed. All that can be known is whether its file changed."""

import time
from collections.abc import Sequence
from sqlite3 import Connection

from msgspec import msgpack

from syncd.replica.source import Changes, Outcome, Write
from syncd.sources.sqlite.access import TableAccess
from syncd.sources.sqlite.reader import Reader
from syncd.sources.sqlite.stillness import COARSE_TICK, FINE_TICK
from syncd.sources.sqlite.writer import Writer

UNTRACKED = b"untracked"
"""Begins each position. The file's stamp follows, if no later commit can leave that as it is."""


class UntrackedSource(TableAccess):
    def changes(self, position: bytes | None) -> Changes:
        self._covered = None
        if not self._reader:
            # Otherwise a run that asks only once could never vouch for its position to the next.
            self._stillness.look()
            time.sleep(FINE_TICK)
        stamp, settled = self._stillness.look()
        rested = self._stillness.look(COARSE_TICK) == (stamp, True) if stamp.log else settled
        with self._database.connect(writing=False) as db:
            db.execute("BEGIN")
            current = UNTRACKED + msgpack.encode((stamp, self._describe(db).schema))
        self._covered = stamp if rested or position == current else None
        if position == current:
            return Changes(current)
        # Only the write lock could tell whether a commit to a write-ahead log is about to show.
        return Changes(current if settled and not stamp.log else UNTRACKED, rescan=True, blind=True)

    def acknowledge(self, position: bytes) -> None:
        """Nothing is kept, so there is nothing to forget."""

    def detach(self) -> None:
        """Takes out what is left from a time when this attachment had triggers."""
        with self._database.connect(writing=False) as db:
            if not self._tracking.registration(db):
                return
        with self._database.connect() as db:
            db.execute("BEGIN IMMEDIATE")
            self._tracking.remove(db)
            db.commit()

    def close(self) -> None:
        """No connection outlives a call."""

    def _write(self, db: Connection, reader: Reader, writes: Sequence[Write]) -> list[Outcome]:
        return Writer(db, reader, None, lambda: self._begin(db, "BEGIN IMMEDIATE")).write(writes)
