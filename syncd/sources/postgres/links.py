"""Foreign keys, checked ahead: to name missing parents, and to keep a deletion from cascading."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from msgspec import Struct

from syncd.replica.source import Reference, Refused
from syncd.sources.batch import pack_keys
from syncd.sources.postgres.catalog import FAMILY, LISTED_NAME
from syncd.sources.postgres.database import Connection, quote
from syncd.sources.postgres.edits import Edit
from syncd.sources.postgres.reader import Reader, select_key
from syncd.sources.postgres.transport import incoming, load, send

_COLUMNS = (
    "ARRAY(SELECT attname::text FROM unnest({1}) WITH ORDINALITY k(attnum, n) "
    "JOIN pg_attribute USING (attnum) WHERE attrelid = {0} ORDER BY n)"
)
# The copies that PostgreSQL makes of a constraint for the other table's partitions are left out.
_LINKS = f"""{FAMILY}
    SELECT side.outgoing, c.oid = to_regclass($1), {LISTED_NAME},
        CASE c.relkind WHEN 'p' THEN '' ELSE 'ONLY ' END || format('%I.%I', n.nspname, c.relname),
        {_COLUMNS.format("f.conrelid", "f.conkey")}, {_COLUMNS.format("f.confrelid", "f.confkey")},
        {_COLUMNS.format("f.confrelid", "p.conkey")}, f.confdeltype IN ('c', 'n', 'd'),
        has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')
            AND NOT row_security_active(c.oid)
    FROM pg_constraint f
    LEFT JOIN pg_constraint origin ON origin.oid = f.conparentid
    LEFT JOIN pg_constraint p ON p.conrelid = f.confrelid AND p.contype = 'p'
    CROSS JOIN LATERAL (VALUES (true, f.confrelid), (false, f.conrelid)) side(outgoing, other)
    JOIN pg_class c ON c.oid = side.other JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE f.contype = 'f' AND CASE WHEN side.outgoing
        THEN f.conrelid = to_regclass($1) AND origin.conrelid IS DISTINCT FROM f.conrelid
        ELSE f.confrelid IN (SELECT oid FROM family)
            AND (origin.oid IS NULL OR origin.confrelid NOT IN (SELECT oid FROM family)) END
    ORDER BY f.conname
"""


class _Link(Struct, frozen=True):
    outgoing: bool
    """Whether this table is the child."""
    circular: bool
    """Whether the other table is this one."""
    other: str
    other_rows: str
    child_columns: list[str]
    parent_columns: list[str]
    parent_key: list[str]
    cascades: bool
    readable: bool


class Links:
    def __init__(self, db: Connection, reader: Reader) -> None:
        self._db = db
        self._reader = reader
        self._places = {field.column.name: at for at, field in enumerate(reader.stored)}
        rows = db.execute(_LINKS, (reader.layout.relation.sql,), prepare=True)
        self._links = [_Link(*row) for row in rows]

    def refusals(self, edits: Sequence[Edit], *, circular_only: bool = False) -> dict[bytes, Refused]:
        """The edits that would break a foreign key if the others were made with them."""
        refused: dict[bytes, Refused] = {}
        followers: dict[bytes, list[tuple[bytes, Refused]]] = defaultdict(list)
        for link in self._links:
            if circular_only and (link.outgoing or not link.circular):
                continue
            for key, leader, refusal in (self._orphans if link.outgoing else self._parents)(link, edits):
                if leader:
                    followers[leader].append((key, refusal))
                elif key in refused:
                    refused[key] = Refused(refused[key].reason, refused[key].needs + refusal.needs)
                else:
                    refused[key] = refusal
        fallen = list(refused)
        while fallen:
            for key, refusal in followers.pop(fallen.pop(), ()):
                if key not in refused:
                    refused[key] = refusal
                    fallen.append(key)
        return refused

    def _orphans(self, link: _Link, edits: Sequence[Edit]) -> Iterator[tuple[bytes, bytes | None, Refused]]:
        """Each row whose parent is not in its table, with the edit that would bring that parent."""
        if not link.readable or not all(name in self._places for name in link.child_columns):
            return
        places = [self._places[name] for name in link.child_columns]
        edits = [edit for edit in edits if not edit.deletes]
        if not edits:
            return
        stored, pairs = self._reader.stored, dict(zip(link.parent_columns, places, strict=True))
        to_key = set(link.parent_key) == set(pairs)
        shown = [pairs[name] for name in link.parent_key] if to_key else places
        fields = [stored[at] for at in shown]
        rows = send(
            self._db,
            f"SELECT {select_key(fields, [f'u.c{at}' for at in shown])}, u.n FROM {incoming(stored)} u "
            f"WHERE num_nulls({', '.join(f'u.c{at}' for at in places)}) = 0 AND NOT EXISTS (SELECT FROM "
            f"{link.other_rows} p WHERE {' AND '.join(f'p.{quote(n)} = u.c{at}' for n, at in pairs.items())})",
            [edit.texts for edit in edits],
        ).fetchall()
        bringers = {}
        if link.circular:
            if not all(name in self._places for name in pairs):
                return
            bringers = {tuple(e.texts[self._places[name]] for name in pairs): e.key for e in edits}
        reason = f'its parent in "{link.other}" is missing (foreign key on {", ".join(link.child_columns)})'
        for row, parent in zip(rows, pack_keys(load(fields, rows)[: len(fields)]), strict=True):
            edit = edits[row[-1]]
            if not edit.changed or not edit.changed.isdisjoint(places):
                needs = (Reference(link.other, parent),) if to_key else ()
                yield edit.key, bringers.get(tuple(edit.texts[at] for at in places)), Refused(reason, needs)

    def _parents(self, link: _Link, edits: Sequence[Edit]) -> Iterator[tuple[bytes, bytes | None, Refused]]:
        """Each row to delete that has a child, with the edit that would delete that child."""
        edits = [edit for edit in edits if edit.deletes]
        if not edits or not link.readable:
            reason = f'deleting it could cascade to "{link.other}", which this role cannot read in full'
            yield from ((edit.key, None, Refused(reason)) for edit in edits if link.cascades)
            return
        key = self._reader.layout.key
        joined = " AND ".join(
            f"child.{quote(child)} = t.{quote(parent)}"
            for child, parent in zip(link.child_columns, link.parent_columns, strict=True)
        )
        doomed = f"{incoming(key)} u JOIN {self._reader.layout.relation.rows} t ON {self._reader.match}"
        query = f"SELECT u.n, NULL FROM {doomed} WHERE EXISTS (SELECT FROM {link.other_rows} child WHERE {joined})"
        if link.circular:
            same = " AND ".join(f"child.{field.sql} = v.c{at}" for at, field in enumerate(key))
            query = (
                f"SELECT DISTINCT u.n, v.n FROM {doomed} JOIN {link.other_rows} child ON {joined} "
                f"LEFT JOIN {incoming(key)} v ON {same}"
            )
        refusal = Refused(f'rows of "{link.other}" still refer to it')
        for at, child_at in send(self._db, query, [edit.texts for edit in edits]).fetchall():
            yield edits[at].key, None if child_at is None else edits[child_at].key, refusal
