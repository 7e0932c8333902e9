"""A PostgreSQL table whose changes are logged by triggers."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec import DecodeError, Struct, msgpack
from msgspec.structs import replace
from psycopg import errors

from syncd.replica.axis import spell_axes
from syncd.replica.source import (
    Changes,
    Outcome,
    SourceBusy,
    SourceReplaced,
    SourceUnavailable,
    Write,
    Written,
)
from syncd.sources.postgres.access import TableAccess
from syncd.sources.postgres.catalog import DEFINITION, FAMILY
from syncd.sources.postgres.database import Connection
from syncd.sources.postgres.log import Log, Mark
from syncd.sources.postgres.reader import Reader
from syncd.sources.postgres.tracking import FORMAT, TRIGGERS, WRITER, check_rights, refuse_newer
from syncd.sources.postgres.writer import Writer
from syncd.sources.settings import SourceSettings

LOOK_EVERY = 5.0
"""Seconds after which the source counts as stirred anyway: a change to the catalog sends no notice."""


class _Position(Struct, frozen=True, array_like=True, tag="tracked"):
    mark: Mark
    definition: str
    triggers: str
    axis: str
    columns: tuple[str, ...]


class _Format(Struct, frozen=True):
    format: int


class _OwnFile(_Format, frozen=True):
    mark: Mark


class TrackedSource(TableAccess):
    def __init__(
        self,
        settings: SourceSettings,
        attachment: str,
        own_file: Path | None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__(settings, attachment)
        self._log = Log(self._tracking)
        self._own_file = own_file
        self._clock = clock
        self._next_look: float | None = None
        self._current: _Position | None = None
        """What `changes` last returned."""
        self._seen: Mark | None = None
        """The newest batch that any call has seen. A database without it has gone back in time."""
        self._own: set[int] = set()
        """The batches that list this object's writes."""

    def changes(self, position: bytes | None) -> Changes:
        try:
            earlier = msgpack.decode(position or b"", type=_Position)
        except DecodeError:
            earlier = None
        self._next_look = None
        with self._database.connect() as db:
            self._database.listener.arm(self._tracking.attachment, self)
            if position and earlier and self._is_idle(db, earlier):
                changes = Changes(position)
            else:
                changes = self._catch_up(db, earlier)
        self._next_look = self._clock() + LOOK_EVERY
        return changes

    def stirred(self) -> bool:
        if self._next_look is None or self._clock() >= self._next_look:
            return True
        return not self._database.listener.is_calm(self._tracking.attachment, self)

    def acknowledge(self, position: bytes) -> None:
        mark = msgpack.decode(position, type=_Position).mark
        with suppress(SourceBusy, SourceUnavailable), self._database.connect() as db:
            self._log.trim(db, mark)
        self._own = {number for number in self._own if number > mark.number}

    def write(self, writes: Sequence[Write]) -> list[Outcome]:
        if not writes:
            return []
        with self._transaction("ROW EXCLUSIVE") as (db, reader):
            db.execute(f"SELECT set_config('{WRITER}', $1, true)", (self._tracking.attachment,))
            outcomes = Writer(db, reader).write(writes)
            keys = [w.key for w, outcome in zip(writes, outcomes, strict=True) if type(outcome) is Written]
            mark = self._log.append(db, keys) if keys else None
        if mark:
            self._own.add(mark.number)
            self._next_look = None
            self._remember(mark)
        return outcomes

    def detach(self) -> None:
        self._recall()  # refuses a newer file
        super().detach()
        self._current = None
        self._remember(None)

    def _is_idle(self, db: Connection, earlier: _Position) -> bool:
        if not self._reader or earlier != self._current or earlier.mark != self._seen:
            return False
        try:
            [state] = db.execute(
                f"{FAMILY} SELECT {DEFINITION}, {TRIGGERS}, {self._log.state}",
                (self._reader.layout.relation.sql, self._tracking.function),
                prepare=True,
            )
        except (errors.UndefinedTable, errors.InvalidSchemaName):
            return False
        return state == (earlier.definition, earlier.triggers, False, earlier.mark.token)

    def _catch_up(self, db: Connection, earlier: _Position | None) -> Changes:
        self._tracking.check_format(db)
        seen = self._seen or self._recall()
        reader = self._describe(db, earlier.axis if earlier else "")
        if not earlier:
            check_rights(db, reader.layout)
        marks = {earlier.mark, seen or earlier.mark} if earlier else set()
        if marks and not (self._tracking.has_tables(db) and all(self._log.holds(db, m) for m in marks)):
            raise SourceReplaced(
                f"{self._database.label} does not continue from where syncd left it: "
                "it is an older copy or another database, or syncd's log in it was removed"
            )
        facts = self._install(db, reader, earlier)
        with db.transaction():
            self._log.take(db, reader)
            if earlier:
                mark, keys = self._log.since(db, earlier.mark, self._own)
            else:
                mark, keys = self._log.append(db, None), None
        if not earlier:
            self._own.clear()
            self._remember(mark)
        schema = reader.schema
        current = self._current = _Position(mark, *facts, spell_axes(schema.axes), schema.columns)
        self._seen, self._null_keys = mark, None
        position = msgpack.encode(current)
        if not earlier or keys is None or earlier.triggers != current.triggers:
            return Changes(position, keys or (), rescan=True)
        altered = replace(earlier, mark=mark) != current
        return Changes(position, keys, rescan=altered, complete=altered)

    def _install(self, db: Connection, reader: Reader, earlier: _Position | None) -> tuple[str, str]:
        """Returns the catalog's facts from a moment when the triggers were whole."""
        facts = self._facts(db, reader)
        known = self._current if earlier else None
        vouched = known and facts == (known.definition, known.triggers)
        if not vouched and not self._tracking.is_whole(db, reader.layout):
            self._tracking.install(db, reader.layout)
            facts = self._facts(db, reader)
            if not self._tracking.is_whole(db, reader.layout):
                raise self._moved_on()
        if facts[0] != self._definition:
            raise self._moved_on()
        return facts

    def _facts(self, db: Connection, reader: Reader) -> tuple[str, str]:
        [(definition, triggers)] = db.execute(
            f"{FAMILY} SELECT {DEFINITION}, {TRIGGERS}",
            (reader.layout.relation.sql, self._tracking.function),
            prepare=True,
        )
        return definition, triggers

    def _is_continuous(self, db: Connection, reader: Reader) -> bool:
        if not self._current:
            unaltered = self._is_unaltered(db, reader)
        else:
            unaltered = self._facts(db, reader) == (self._current.definition, self._current.triggers)
        seen = self._seen or self._recall()
        return unaltered and (seen is None or self._log.holds(db, seen))

    def _moved_on(self) -> SourceBusy:
        self._next_look = None
        return super()._moved_on()

    def _remember(self, mark: Mark | None) -> None:
        """The replica stores no position with a write, so a restore from just before it would go unnoticed."""
        self._seen = mark
        with suppress(OSError):
            if self._own_file and mark:
                self._own_file.touch(0o600)
                self._own_file.write_bytes(msgpack.encode(_OwnFile(FORMAT, mark)))
            elif self._own_file:
                self._own_file.unlink()

    def _recall(self) -> Mark | None:
        try:
            data = self._own_file.read_bytes() if self._own_file else b""
            refuse_newer(self._own_file, msgpack.decode(data, type=_Format).format)
            return msgpack.decode(data, type=_OwnFile).mark
        except (OSError, DecodeError):
            return None
