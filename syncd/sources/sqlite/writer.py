"""Compare-and-write: finds the part of a batch that the table takes, and commits it."""

import sqlite3
from collections.abc import Callable, Sequence
from sqlite3 import Connection

from msgspec.msgpack import Ext

from syncd.replica.source import MAX_RECORD_BYTES, Outcome, Reference, Refused, Stale, Write, Written
from syncd.sources.rows import Malformed, same_cell, unpack_key, unpack_usual_keys
from syncd.sources.sqlite.conversion import floats_as_text, rounding, storable
from syncd.sources.sqlite.edits import Edit, Editor, Update
from syncd.sources.sqlite.log import Log
from syncd.sources.sqlite.reader import Reader
from syncd.sources.sqlite.tracking import compile_error

_ATTEMPTS = 8


class Writer:
    """Each attempt is one transaction. It commits only if nothing in it was refused, and is otherwise
    rolled back and made again without the refused rows, so that they leave no trace."""

    def __init__(self, db: Connection, reader: Reader, log: Log | None, begin: Callable[[], None]) -> None:
        """`begin` starts a write transaction."""
        self._db = db
        self._reader = reader
        self._log = log
        self._begin = begin
        self._outcomes: dict[bytes, Outcome] = {}
        self._needs: dict[bytes, tuple[Reference, ...]] = {}
        self.position: bytes | None = None
        """The log's position after the last commit."""

    def write(self, writes: Sequence[Write]) -> list[Outcome]:
        self._db.execute("PRAGMA temp_store = MEMORY")
        # Room for a thousand scattered rows, so that they are read once and do not spill.
        self._db.execute("PRAGMA cache_size = -6000")
        self._db.execute("PRAGMA foreign_keys = ON")
        # A foreign key to a missing table would fail every write. The sound ones are still checked by Links.
        if compile_error(self._db, self._reader.layout):
            self._db.execute("PRAGMA foreign_keys = OFF")
        self._settle(self._decode_usual(writes) or self._decode(writes))
        return [self._outcomes[write.key] for write in writes]

    def _decode_usual(self, writes: Sequence[Write]) -> list[Edit] | None:
        """`_decode` of all at once. None if any needs a closer look."""
        keys, values = [write.key for write in writes], [write.value for write in writes if write.value]
        if len(values) < len(keys) or max(map(len, keys)) + max(map(len, values)) > MAX_RECORD_BYTES:
            return None
        key_cells = unpack_usual_keys(keys, len(self._reader.layout.key))
        rows = self._reader.codec.unpack_usual(values)
        if key_cells is None or rows is None or floats_as_text(self._reader, rows):
            return None
        return list(map(Edit, keys, key_cells, [write.expected for write in writes], rows, values))

    def _decode(self, writes: Sequence[Write]) -> list[Edit]:
        width, unpack = len(self._reader.layout.key), self._reader.codec.unpack
        utf16 = self._db.execute("PRAGMA encoding").fetchone()[0] != "UTF-8"
        edits = []
        for write in writes:
            key, value = write.key, write.value
            try:
                if len(key) + len(value or b"") > MAX_RECORD_BYTES:
                    raise Malformed(f"it is larger than {MAX_RECORD_BYTES >> 20} MiB")
                key_cells = unpack_key(key, width)
                cells = None if value is None else unpack(value)
                if cells and float in map(type, cells):
                    cells = storable(self._reader, cells)
                edit = Edit(key, key_cells, write.expected, cells, value)
                if utf16 and edit.cells is not None and Ext in map(type, edit.key_cells + edit.cells):
                    raise Malformed(
                        "it holds text that is not valid UTF-8, which a UTF-16 database cannot store"
                    )
                edits.append(edit)
            except Malformed as fault:
                self._outcomes[key] = Refused(str(fault))
        return edits

    def _settle(self, edits: list[Edit]) -> None:
        """Halves a batch whose trouble cannot be pinned on a row, or comes to light one row at a time."""
        for _ in range(_ATTEMPTS):
            if not edits:
                return
            try:
                refused = self._attempt(edits)
            except sqlite3.IntegrityError as error:
                if len(edits) > 1:
                    break
                refused = {edits[0].key: f"{error}: it would leave another row without its parent"}
            finally:
                self._db.rollback()
            if not refused:
                return
            self._outcomes |= {
                key: Refused(reason, self._needs.pop(key, ())) for key, reason in refused.items()
            }
            edits = [edit for edit in edits if edit.key not in refused]
        self._settle(edits[: len(edits) // 2])
        self._settle(edits[len(edits) // 2 :])

    def _attempt(self, edits: list[Edit]) -> dict[bytes, str]:
        self._begin()
        start = self._log.head(self._db) if self._log else b""
        self._db.execute("PRAGMA defer_foreign_keys = ON")
        deletions, updates, inserts, unchanged = self._compare(edits)
        touched = [*deletions, *(update.edit for update in updates), *inserts]
        if not touched:
            return {}
        editor = Editor(self._db, self._reader)
        refused = editor.apply(deletions, updates, inserts)
        self._needs = editor.needs
        refused = refused or self._read_back(touched + unchanged)
        if refused:
            return refused
        position = None
        if self._log:
            self._log.forget_own(self._db, self._reader.layout, start, {edit.key for edit in touched})
            position = self._log.head(self._db)
        self._db.commit()
        self.position = position
        return {}

    def _compare(self, edits: list[Edit]) -> tuple[list[Edit], list[Update], list[Edit], list[Edit]]:
        """Sorts the edits into deletions, updates, inserts, and those that are already as wanted."""
        found = self._reader.find(self._db, [edit.key_cells for edit in edits])
        current = {record.key: record for record in found.records}
        deletions, updates, inserts, unchanged = [], [], [], []
        for edit in edits:
            record = current.get(edit.key)
            if edit.key in found.skipped:
                self._outcomes[edit.key] = Refused(f"its key {found.skipped[edit.key]}")
            elif edit.expected != (record.digest if record else None):
                self._outcomes[edit.key] = Stale()
            elif record and edit.cells is None:
                deletions.append(edit)
            elif not record and edit.cells is not None:
                inserts.append(edit)
            else:
                before = self._reader.codec.unpack(record.value) if record else ()
                cells = zip(self._reader.columns, before, edit.cells or (), strict=False)
                if changed := {column: new for column, old, new in cells if not same_cell(old, new)}:
                    updates.append(Update(edit, changed))
                else:
                    self._outcomes[edit.key] = Written(record)
                    unchanged.append(edit)
        return deletions, updates, inserts, unchanged

    def _read_back(self, edits: list[Edit]) -> dict[bytes, str]:
        found = self._reader.find(self._db, [edit.key_cells for edit in edits])
        stored = {record.key: record for record in found.records}
        refused = {}
        for edit in edits:
            record = stored.get(edit.key)
            if edit.key in found.skipped:
                refused[edit.key] = f"once written, its key {found.skipped[edit.key]}"
            elif record and record.value == edit.value:
                self._outcomes[edit.key] = Written(record)
            elif record and edit.cells and (loss := rounding(self._reader, edit.cells, record.value)):
                refused[edit.key] = loss
            elif (record is None) == (edit.cells is None):
                self._outcomes[edit.key] = Written(record)
            elif record:
                refused[edit.key] = "a trigger on the table kept the row from being deleted"
            else:
                refused[edit.key] = (
                    "the row did not stay under its key: the key's type or a trigger changed it"
                )
        return refused
