"""The statements that change rows."""

from collections.abc import Sequence

from msgspec import Struct
from psycopg import errors

from syncd.replica.source import Record
from syncd.sources.postgres.catalog import Field, names
from syncd.sources.postgres.database import Connection
from syncd.sources.postgres.reader import Reader
from syncd.sources.postgres.transport import Texts, incoming, send
from syncd.sources.rows import Cells

# A column that a foreign key refers to is left alone, since its children would follow or be cleared.
_PARKABLE = """
    SELECT a.attname::text FROM pg_attribute a WHERE a.attrelid = $1 AND a.attidentity <> 'a'
        AND EXISTS (SELECT FROM pg_index i WHERE i.indrelid = $1 AND (i.indisunique OR i.indisexclusion)
            AND (a.attnum = ANY(i.indkey) OR EXISTS (SELECT FROM pg_depend d WHERE d.objid = i.indexrelid
                AND d.classid = 'pg_class'::regclass AND d.refobjid = $1 AND d.refobjsubid = a.attnum)))
        AND NOT EXISTS (SELECT FROM pg_constraint WHERE confrelid = $1 AND a.attnum = ANY(confkey))
"""


class Edit(Struct, gc=False):
    key: bytes
    expected: bytes | None
    cells: Cells
    """Those of the key, and unless this is a deletion, of the value."""
    texts: Texts
    deletes: bool
    changed: frozenset[int] = frozenset()
    """For an update, where in `cells` it differs from the row."""


class Editor:
    def __init__(self, db: Connection, reader: Reader) -> None:
        self._db = db
        self._reader = reader
        self._table = reader.layout.relation.rows
        self._key = reader.layout.key

    def keys(self, edits: Sequence[Edit]) -> list[Texts]:
        width = len(self._key)
        return [edit.texts[:width] for edit in edits]

    def apply(self, edits: Sequence[Edit]) -> dict[bytes, Record]:
        """Returns the rows as they were stored. Raises if any of the edits fails."""
        self._db.execute("SET CONSTRAINTS ALL DEFERRED")
        updates = [edit for edit in edits if edit.changed]
        self._delete([edit for edit in edits if edit.deletes])
        updated = self._update(updates)
        self._insert([edit for edit in edits if not edit.deletes and not edit.changed])
        self._db.execute("SET CONSTRAINTS ALL IMMEDIATE")
        stored = {record.key: record for record in self._reader.find(self._db, self.keys(edits)).records}
        if updated < len(updates) or any(edit.deletes == (edit.key in stored) for edit in edits):
            raise errors.RaiseException("a trigger or rule on the table skipped the row or changed its key")
        return stored

    def parkable(self) -> dict[int, Field]:
        """The unique columns that can take a passing value, by their place in an edit's cells."""
        unique = {name for (name,) in self._db.execute(_PARKABLE, (self._reader.layout.relation.oid,))}
        return {
            at: field
            for at, field in enumerate(self._reader.stored)
            if field.column.name in unique and (field.kind.spare or field.column.nullable)
        }

    def park(self, field: Field, edits: Sequence[Edit]) -> None:
        """Gives the rows values that nothing else has, which frees their own for each other."""
        spare = "NULL"
        if field.kind.spare and not field.column.nullable:
            spare = field.kind.spare.format(f"(SELECT max({field.sql}) FROM {self._table})", "(u.n + 1)")
        query = (
            f"UPDATE {self._table} t SET {field.sql} = ({spare})::{field.type} "
            f"FROM {incoming(self._key)} u WHERE {self._reader.match}"
        )
        send(self._db, query, self.keys(edits))

    def _delete(self, edits: Sequence[Edit]) -> None:
        if edits:
            query = f"DELETE FROM {self._table} t USING {incoming(self._key)} u WHERE {self._reader.match}"
            send(self._db, query, self.keys(edits))

    def _update(self, edits: Sequence[Edit]) -> int:
        """A cell that does not differ keeps its spelling, such as the scale of a numeric."""
        if not edits:
            return 0
        fields = self._reader.stored
        places = sorted(frozenset[int]().union(*(edit.changed for edit in edits)))
        settings = ", ".join(
            f"{fields[at].sql} = CASE WHEN substr(u.texts->>-1, {flag}, 1) = 'x' "
            f"THEN u.c{at} ELSE t.{fields[at].sql} END"
            for flag, at in enumerate(places, 1)
        )
        rows = [[*e.texts, "".join(["x" if at in e.changed else "-" for at in places])] for e in edits]
        query = f"UPDATE {self._table} t SET {settings} FROM {incoming(fields)} u WHERE {self._reader.match}"
        return send(self._db, query, rows).rowcount

    def _insert(self, edits: Sequence[Edit]) -> None:
        if edits:
            fields = self._reader.stored
            query = (
                f"INSERT INTO {self._reader.layout.relation.sql} ({names(fields)}) OVERRIDING SYSTEM VALUE "
                f"SELECT {', '.join(f'c{at}' for at in range(len(fields)))} FROM {incoming(fields)} u"
            )
            send(self._db, query, [edit.texts for edit in edits])
