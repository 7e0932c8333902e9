"""Compare-and-write: finds the part of a batch that the table takes, within the caller's transaction."""

from collections.abc import Sequence

import psycopg
from psycopg import errors

from syncd.replica.source import MAX_RECORD_BYTES, Outcome, Record, Refused, Stale, Write, Written
from syncd.sources.postgres import sequences
from syncd.sources.postgres.database import Connection, blames_row, explain
from syncd.sources.postgres.edits import Edit, Editor
from syncd.sources.postgres.links import Links
from syncd.sources.postgres.reader import Reader
from syncd.sources.postgres.transport import incoming, load, send, sift, spell
from syncd.sources.rows import Cells, Malformed, pack_key, same_cell, unpack_key

_ROUNDS = 8
_COLLISIONS = (errors.UniqueViolation, errors.ExclusionViolation)


class Writer:
    """Every attempt runs in a savepoint, so that a refused row leaves no trace."""

    def __init__(self, db: Connection, reader: Reader) -> None:
        self._db = db
        self._reader = reader
        self._width = len(reader.layout.key)
        self._editor = Editor(db, reader)
        self._links = Links(db, reader)
        self._outcomes: dict[bytes, Outcome] = {}
        self._colliding: set[bytes] = set()
        self._attempts = 0

    def write(self, writes: Sequence[Write]) -> list[Outcome]:
        edits = self._compare(self._fit(self._decode(writes)))
        waiting = self._settle(edits)
        if len(waiting) > 1:
            waiting = self._settle(self._swap(self._together(waiting)))
        self._note_races([edit for edit in waiting if edit.expected is None])
        written = [e for e in edits if not e.deletes and type(self._outcomes[e.key]) is Written]
        if self._attempts > 1:  # the triggers of a later statement may have changed the earlier rows
            found = self._reader.find(self._db, self._editor.keys(written))
            self._outcomes |= {record.key: Written(record) for record in found.records}
        sequences.advance(self._db, self._reader.layout, self._reader.stored, [e.cells for e in written])
        return [self._outcomes[write.key] for write in writes]

    def _decode(self, writes: Sequence[Write]) -> list[Edit]:
        reader, edits = self._reader, []
        for write in writes:
            key, value = write.key, write.value
            try:
                if len(key) + len(value or b"") > MAX_RECORD_BYTES:
                    raise Malformed(f"it is larger than {MAX_RECORD_BYTES >> 20} MiB")
                cells = unpack_key(key, self._width) + (() if value is None else reader.codec.unpack(value))
                texts = spell(reader.stored[: len(cells)], cells)
                edits.append(Edit(key, write.expected, cells, texts, value is None))
            except Malformed as fault:
                self._outcomes[key] = Refused(str(fault))
        return edits

    def _fit(self, edits: list[Edit]) -> list[Edit]:
        """Has the server cast the cells, and keeps the edits that come back whole, with the cells as cast.

        Whatever differs after the write is then the work of a user's trigger.
        """
        fitting: list[Edit] = []
        for deletes, fields in ((True, self._reader.layout.key), (False, self._reader.stored)):
            operands = [f"u.c{at}" for at in range(len(fields))]
            cells = ", ".join(f.select(operands[at], key=at < self._width) for at, f in enumerate(fields))
            query = (
                f"SELECT {cells}, {self._reader.in_slice(operands[: self._width])} "
                f"FROM {incoming(fields, exact=True)} u ORDER BY u.n"
            )
            fitting += self._cast([edit for edit in edits if edit.deletes == deletes], query)
        return fitting

    def _cast(self, edits: list[Edit], query: str) -> list[Edit]:
        fitting = []

        def attempt(some: Sequence[Edit]) -> None:
            rows = send(self._db, query, [edit.texts for edit in some]).fetchall()
            *columns, inside = load(self._reader.stored[: len(some[0].cells)], rows)
            for edit, cells, ours in zip(some, zip(*columns, strict=True), inside, strict=True):
                if fault := self._loss(edit, cells) if ours else "its key belongs to another shard":
                    self._outcomes[edit.key] = Refused(fault)
                else:
                    edit.cells = cells
                    fitting.append(edit)

        for edit, error in sift(self._db, edits, attempt):
            self._outcomes[edit.key] = Refused(explain(error))
        return fitting

    def _loss(self, edit: Edit, cast: Cells) -> str | None:
        if pack_key(cast[: self._width]) != edit.key:
            return f"the key's type would change it to {', '.join(map(repr, cast[: self._width]))[:100]}"
        for field, sent, kept in zip(self._reader.stored, edit.cells, cast, strict=False):
            if (sent != kept or (not sent and type(sent) is float)) and not field.kind.same(sent, kept):
                return (
                    f'column "{field.column.name}" ({field.type}) cannot hold {sent!r:.60}; '
                    f"it would become {kept!r:.60}"
                )
        return None

    def _compare(self, edits: list[Edit]) -> list[Edit]:
        """Locks the rows, and returns the edits that are due. Only a deletion keeps new children out."""
        current: dict[bytes, Record] = {}
        skipped: dict[bytes, str] = {}
        for deletes, lock in ((True, "FOR UPDATE OF t"), (False, "FOR NO KEY UPDATE OF t")):
            found = self._reader.find(
                self._db, self._editor.keys([e for e in edits if e.deletes == deletes]), lock
            )
            current |= {record.key: record for record in found.records}
            skipped |= found.skipped
        due = []
        for edit in edits:
            record = current.get(edit.key)
            if edit.key in skipped:
                self._outcomes[edit.key] = Refused(f"its key {skipped[edit.key]}")
                continue
            if edit.expected != (record.digest if record else None):
                self._outcomes[edit.key] = Stale()
                continue
            if record and not edit.deletes:
                before = enumerate(self._reader.codec.unpack(record.value), self._width)
                edit.changed = frozenset(at for at, old in before if not same_cell(old, edit.cells[at]))
            if edit.changed or edit.deletes == bool(record):
                due.append(edit)
            else:
                self._outcomes[edit.key] = Written(record)
        return due

    def _settle(self, edits: list[Edit]) -> list[Edit]:
        """Goes round while some edits clear the way for others. Returns those that still wait for a way."""
        for _ in range(_ROUNDS):
            waiting = self._round(edits)
            if not any(type(self._outcomes[edit.key]) is Written for edit in edits):
                return waiting
            edits = waiting
        return edits

    def _round(self, edits: Sequence[Edit]) -> list[Edit]:
        waiting = []
        for group in (
            [edit for edit in edits if edit.deletes],
            [edit for edit in edits if edit.changed],
            [edit for edit in edits if not edit.deletes and not edit.changed],
        ):
            refused = self._links.refusals(group)
            self._outcomes |= refused
            waiting += [edit for edit in group if edit.key in refused]
            for edit, error in sift(self._db, [e for e in group if e.key not in refused], self._attempt):
                self._outcomes[edit.key] = Refused(explain(error))
                if isinstance(error, _COLLISIONS):
                    self._colliding.add(edit.key)
                if isinstance(error, (*_COLLISIONS, errors.ForeignKeyViolation)):
                    waiting.append(edit)
        return waiting

    def _attempt(self, edits: Sequence[Edit]) -> None:
        # A part of a batch may lack the children whose deletion let the whole pass.
        for refusal in self._links.refusals(edits, circular_only=True).values():
            raise errors.ForeignKeyViolation(refusal.reason)
        stored = self._editor.apply(edits)
        self._outcomes |= {edit.key: Written(stored.get(edit.key)) for edit in edits}
        self._attempts += 1

    def _together(self, edits: list[Edit]) -> list[Edit]:
        """Tries edits of all kinds at once, which deferrable constraints may allow. Returns those left."""
        refused = self._links.refusals(edits)
        try:
            with self._db.transaction():
                self._attempt([edit for edit in edits if edit.key not in refused])
        except psycopg.Error as error:
            if not blames_row(error):
                raise
            return edits
        return [edit for edit in edits if edit.key in refused]

    def _swap(self, edits: list[Edit]) -> list[Edit]:
        """Lets rows trade unique values by parking them first. Returns the edits that are left."""
        ring = [edit for edit in edits if edit.changed and edit.key in self._colliding]
        parkable = self._editor.parkable() if ring else {}
        ring = [edit for edit in ring if not edit.changed.isdisjoint(parkable)]
        for _ in range(_ROUNDS):
            if len(ring) < 2:
                break
            before, failed = dict(self._outcomes), {edit.key for edit in ring}
            try:
                with self._db.transaction() as parked:
                    for at, field in parkable.items():
                        if moving := [edit for edit in ring if at in edit.changed]:
                            self._editor.park(field, moving)
                    failed = {edit.key for edit, _ in sift(self._db, ring, self._attempt)}
                    if failed:
                        raise psycopg.Rollback(parked)
            except psycopg.Error as error:
                if not blames_row(error):
                    raise
            if not failed:
                return [edit for edit in edits if type(self._outcomes[edit.key]) is not Written]
            self._outcomes, ring = before, [edit for edit in ring if edit.key not in failed]
        return edits

    def _note_races(self, inserts: list[Edit]) -> None:
        """No lock keeps another session from inserting the same key first."""
        keys = {edit.key for edit in inserts if edit.key in self._colliding}
        found = self._reader.find(self._db, self._editor.keys([e for e in inserts if e.key in keys]))
        self._outcomes |= {record.key: Stale() for record in found.records if record.key in keys}
