"""Reading and writing a table, whether or not its changes are tracked."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from syncd.replica.axis import spell_axes
from syncd.replica.source import Outcome, Record, Schema, SourceBusy, Write
from syncd.sources.advice import null_key_problem
from syncd.sources.postgres.catalog import DEFINITION, describe, find_relation
from syncd.sources.postgres.database import Connection, Database
from syncd.sources.postgres.inspection import find_axes
from syncd.sources.postgres.reader import Found, Reader
from syncd.sources.postgres.tracking import Tracking
from syncd.sources.postgres.transport import spell
from syncd.sources.postgres.writer import Writer
from syncd.sources.rows import Malformed, show_key, unpack_key
from syncd.sources.settings import SourceSettings
from syncd.sources.table_source import TableSource

BATCH_ROWS = 5000
BATCH_BYTES = 4 << 20
_FIRST_ROWS = 32
_PROBLEMS_SHOWN = 20


class TableAccess(TableSource):
    def __init__(self, settings: SourceSettings, attachment: str) -> None:
        self._settings = settings
        self._database = Database.share(settings.location)
        self._closed = False
        self._tracking = Tracking(attachment)
        self._reader: Reader | None = None
        self._definition: str | None = None
        self._skipped: dict[bytes, str] = {}
        self._null_keys: int | None = None

    @property
    def schema(self) -> Schema:
        return self._known_reader().schema

    def count(self) -> int:
        with self._transaction() as (db, reader):
            return reader.count(db)

    def scan(self) -> Iterator[list[Record]]:
        started, after, limit = self._known_reader(), None, _FIRST_ROWS
        self._skipped, self._null_keys = {}, None
        while True:
            with self._transaction() as (db, reader):
                if reader is not started:
                    raise self._moved_on()
                found = reader.page(db, after, limit)
            self._skipped |= found.skipped
            if found.records:
                yield found.records
            if (after := found.last) is None:
                return
            limit = max(1, min(BATCH_ROWS, 16 * limit, BATCH_BYTES * limit // found.size))

    def read(self, keys: Sequence[bytes]) -> dict[bytes, Record | None]:
        if not keys:
            return {}
        with self._transaction() as (db, reader):
            fields, wanted = reader.layout.key, []
            for key in keys:
                with suppress(Malformed):
                    wanted.append(spell(fields, unpack_key(key, len(fields))))
            found = reader.find_any(db, wanted)
        self._note_skipped(keys, found)
        records = {record.key: record for record in found.records}
        return {key: records.get(key) for key in keys if key not in found.skipped}

    def write(self, writes: Sequence[Write]) -> list[Outcome]:
        if not writes:
            return []
        with self._transaction("ROW EXCLUSIVE") as (db, reader):
            return Writer(db, reader).write(writes)

    def problems(self) -> list[str]:
        reader = self._known_reader()
        if self._null_keys is None:
            with self._database.connect() as db:
                self._null_keys = reader.count_null_keys(db)
        skipped = sorted(self._skipped.items())
        lines = [f"the key {json.dumps(show_key(key))[:100]} {why}" for key, why in skipped[:_PROBLEMS_SHOWN]]
        if skipped[_PROBLEMS_SHOWN:]:
            lines.append(f"{len(skipped) - _PROBLEMS_SHOWN} more rows cannot sync")
        if self._null_keys:
            lines.append(null_key_problem(self._null_keys))
        return [f"{reader.layout.table.where}: {line}" for line in lines]

    def detach(self) -> None:
        with self._database.connect() as db:
            self._tracking.remove(db)
        self._reader = None

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._database.release()

    def _known_reader(self) -> Reader:
        if self._reader:
            return self._reader
        with self._database.connect() as db:
            return self._describe(db)

    def _describe(self, db: Connection, earlier_axes: str = "") -> Reader:
        if self._reader and self._is_unaltered(db, self._reader):
            return self._reader
        label = self._database.label
        relation = find_relation(db, self._settings.table, label, attached=True)
        with db.transaction():
            db.execute(f"LOCK TABLE ONLY {relation.sql} IN ACCESS SHARE MODE")
            [(oid, definition)] = db.execute(f"SELECT to_regclass($1)::oid, {DEFINITION}", (relation.sql,))
            if oid != relation.oid:
                raise self._moved_on()
            layout = describe(db, relation, self._settings, label)
            earlier_axes = spell_axes(self._reader.schema.axes) if self._reader else earlier_axes
            axes = find_axes(db, layout, self._settings, earlier_axes)
        self._reader, self._definition = Reader(layout, axes, self._settings), definition
        return self._reader

    def _is_unaltered(self, db: Connection, reader: Reader) -> bool:
        [(definition,)] = db.execute(f"SELECT {DEFINITION}", (reader.layout.relation.sql,), prepare=True)
        return bool(definition == self._definition)

    def _is_continuous(self, db: Connection, reader: Reader) -> bool:
        """Whether this is still the table that `changes` last looked at."""
        return self._is_unaltered(db, reader)

    @contextmanager
    def _transaction(self, lock: str = "ACCESS SHARE") -> Iterator[tuple[Connection, Reader]]:
        """In a table that was swapped since `changes`, a missing row would look like a deletion."""
        reader = self._known_reader()
        with self._database.connect() as db, db.transaction():
            db.execute(f"LOCK TABLE {reader.layout.relation.rows} IN {lock} MODE")
            if not self._is_continuous(db, reader):
                raise self._moved_on()
            yield db, reader

    def _note_skipped(self, looked_at: Sequence[bytes], found: Found) -> None:
        for key in looked_at if self._skipped else ():
            self._skipped.pop(key, None)
        self._skipped |= found.skipped

    def _moved_on(self) -> SourceBusy:
        return SourceBusy(
            f'table "{self._settings.table}" of {self._database.label} was altered or replaced '
            "while syncd was using it; try again"
        )
