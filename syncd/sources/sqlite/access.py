"""Reading and writing a SQLite table, however its changes are found."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from sqlite3 import Connection

from syncd.replica.axis import spell_axes
from syncd.replica.source import Outcome, Record, Schema, SourceBusy, Write
from syncd.sources.rows import Cells, Malformed, unpack_key, unpack_usual_keys
from syncd.sources.settings import SourceSettings
from syncd.sources.sqlite.catalog import describe
from syncd.sources.sqlite.database import Database, Stamp
from syncd.sources.sqlite.inspection import find_axes
from syncd.sources.sqlite.reader import NULL_KEY, Reader
from syncd.sources.sqlite.skipped import Skipped
from syncd.sources.sqlite.sql import quote
from syncd.sources.sqlite.stillness import Stillness
from syncd.sources.sqlite.tracking import Tracking
from syncd.sources.table_source import TableSource


class TableAccess(TableSource):
    def __init__(
        self, settings: SourceSettings, attachment: str, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._settings = settings
        self._database = Database(settings.location)
        self._stillness = Stillness(self._database, clock)
        self._tracking = Tracking(attachment)
        self._reader: Reader | None = None
        self._definition: list[tuple[str, str]] = []
        self._skipped = Skipped(None)
        self._covered: Stamp | None = None
        """While the files have this stamp, the last `changes` has covered every commit."""

    @property
    def schema(self) -> Schema:
        return self._known_reader().schema

    def stirred(self) -> bool:
        return self._stillness.differs(self._covered)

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
            found = reader.find(db, _sound_keys(keys, len(reader.layout.key)))
        self._skipped.note(found.skipped, looked_at=(key for key in keys if key != NULL_KEY))
        records = {record.key: record for record in found.records}
        return {key: records.get(key) for key in keys if key not in found.skipped}

    def write(self, writes: Sequence[Write]) -> list[Outcome]:
        if not writes:
            return []
        reader = self._known_reader()
        with self._database.connect() as db:
            return self._write(db, reader, writes)

    def problems(self) -> list[str]:
        where = self._known_reader().layout.table.where
        return [f"{where}: {line}" for line in self._skipped.lines()]

    @abstractmethod
    def _write(self, db: Connection, reader: Reader, writes: Sequence[Write]) -> list[Outcome]: ...

    def _known_reader(self) -> Reader:
        if self._reader:
            return self._reader
        with self._database.connect(writing=False) as db:
            db.execute("BEGIN")
            return self._describe(db)

    def _describe(self, db: Connection) -> Reader:
        if self._reader and self._definition == self._current_definition(db, self._reader):
            return self._reader
        layout = describe(db, self._settings, attached=True)
        registration = self._tracking.registration(db)
        earlier = spell_axes(self._reader.schema.axes) if self._reader else ""
        axes = find_axes(db, layout, self._settings, registration.axis if registration else earlier)
        if not self._reader and registration:
            self._skipped = Skipped(registration.skipped)
        self._reader = Reader(layout, axes, self._settings.columns)
        self._definition = self._current_definition(db, self._reader)
        return self._reader

    def _current_definition(self, db: Connection, reader: Reader) -> list[tuple[str, str]]:
        return self._tracking.definition(db, reader.layout.table.name)

    @contextmanager
    def _reading(self) -> Iterator[tuple[Connection, Reader]]:
        reader = self._known_reader()
        with self._database.connect(writing=False) as db:
            self._begin(db, "BEGIN")
            yield db, reader

    def _begin(self, db: Connection, statement: str) -> None:
        """In a table that was swapped since `changes`, a missing row would look like a deletion."""
        db.execute(statement)
        if not self._reader or self._definition != self._current_definition(db, self._reader):
            describe(db, self._settings, attached=True)  # says so if the table or a key column is gone
            raise self._moved_on()

    def _moved_on(self) -> SourceBusy:
        self._covered = None
        return SourceBusy(
            f"{self._database.path} was altered or replaced while syncd was using it; try again"
        )


def _sound_keys(keys: Sequence[bytes], width: int) -> list[Cells]:
    """Leaves out those that no row could have."""
    if usual := unpack_usual_keys(keys, width):
        return usual
    sound = []
    for key in keys:
        with suppress(Malformed):
            sound.append(unpack_key(key, width))
    return sound
