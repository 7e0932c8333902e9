"""Turns rows into records."""

from collections.abc import Sequence
from typing import Any

import psycopg
from msgspec import Struct

from syncd.replica.axis import Axis
from syncd.replica.source import Record
from syncd.sources.batch import RecordMaker, too_large
from syncd.sources.postgres.catalog import Field, Layout, names
from syncd.sources.postgres.database import Connection
from syncd.sources.postgres.transport import Texts, incoming, load, send, sift, spell
from syncd.sources.settings import SourceSettings

_NAN = "holds NaN; change it"


class Found(Struct):
    records: list[Record] = []
    skipped: dict[bytes, str] = {}
    """The keys of rows that cannot sync, each with the rest of a sentence that says why."""
    size: int = 0
    """Of all the rows' values, in bytes."""
    last: Texts | None = None
    """Where the next page starts, if there may be one."""


def select_key(fields: Sequence[Field], operands: Sequence[str]) -> str:
    return ", ".join(field.select(sql, key=True) for field, sql in zip(fields, operands, strict=True))


class Reader:
    """Queries call the table `t` and a batch from `incoming` `u`."""

    def __init__(self, layout: Layout, axes: tuple[Axis, ...], settings: SourceSettings) -> None:
        table, key = layout.table, [field.column for field in layout.key]
        values = table.values(key, settings.columns, axes)
        self.layout = layout
        self.schema = table.schema(key, axes, settings.columns, settings.shard)
        self.values = [layout.fields[column] for column in values]
        self.stored = [*layout.key, *self.values]
        self.match = " AND ".join(f"t.{field.sql} = u.c{at}" for at, field in enumerate(layout.key))
        axis_fields = [layout.fields[column] for column in table.place_columns(axes)]
        self._selected = self.stored + [field for field in axis_fields if field not in self.stored]
        self._maker = RecordMaker(len(key), values, axes, list(map(self._selected.index, axis_fields)))
        self.codec = self._maker.codec
        self._select = ", ".join(f.select(f"t.{f.sql}", key=f in layout.key) for f in self._selected)
        self._wanted = self.in_slice([f"t.{field.sql}" for field in layout.key])

    def in_slice(self, operands: Sequence[str]) -> str:
        """The condition that a key is whole and belongs to this shard. docs/postgres.md defines the hash."""
        whole = f"num_nulls({', '.join(operands)}) = 0"
        if not self.schema.shard:
            return whole
        number, count = self.schema.shard
        parts = " || chr(31) || ".join(
            f"({f.kind.key_text.format(sql) if f.kind.key_text else f.select(sql, key=True)})::text"
            for f, sql in zip(self.layout.key, operands, strict=True)
        )
        digest = f"encode(substr(sha256(convert_to({parts}, 'UTF8')), 1, 4), 'hex')"
        return f"CASE WHEN {whole} THEN ('x' || {digest})::bit(32)::bigint % {count} = {number - 1} END"

    def count(self, db: Connection) -> int:
        """Counts only where the planner's estimate is missing or small."""
        relation = self.layout.relation
        [(estimate,)] = db.execute("SELECT reltuples::bigint FROM pg_class WHERE oid = $1", (relation.oid,))
        if estimate >= 100_000:
            return int(estimate) // (self.schema.shard or (1, 1))[1]
        [(count,)] = db.execute(f"SELECT count(*) FROM {relation.rows} t WHERE {self._wanted}")
        return int(count)

    def count_null_keys(self, db: Connection) -> int:
        empty = " OR ".join(f"t.{field.sql} IS NULL" for field in self.layout.key if field.column.nullable)
        if not empty:
            return 0
        [(count,)] = db.execute(f"SELECT count(*) FROM {self.layout.relation.rows} t WHERE {empty}")
        return int(count)

    def page(self, db: Connection, after: Texts | None, limit: int) -> Found:
        order, condition = self.layout.order, self._wanted
        if after:
            marks = (f"{f.kind.parse.format(f'${at}::text')}::{f.base_type}" for at, f in enumerate(order, 1))
            condition += f" AND ({names(order, 't')}) > ({', '.join(marks)})"
        # Without statistics, the planner would sort the rest of the table for every page.
        db.execute("SET LOCAL enable_sort = off")
        rows = db.execute(
            f"SELECT {self._select} FROM {self.layout.relation.rows} t WHERE {condition} "
            f"ORDER BY {names(order, 't')} LIMIT {limit}",
            after,
            binary=True,
        ).fetchall()
        found = self._records(rows)
        if len(rows) == limit:
            last = load(self._selected, rows[-1:])
            found.last = spell(order, tuple(last[self._selected.index(field)][0] for field in order))
        return found

    def find(self, db: Connection, keys: Sequence[Texts], lock: str = "") -> Found:
        """The keys must be ones that the columns' types can read."""
        if not keys:
            return Found()
        query = (
            f"SELECT {self._select} FROM {incoming(self.layout.key)} u "
            f"JOIN {self.layout.relation.rows} t ON {self.match} WHERE {self._wanted} {lock}"
        )
        return self._records(send(db, query, keys).fetchall())

    def find_any(self, db: Connection, keys: Sequence[Texts]) -> Found:
        """No row has a key that its columns' types cannot read."""
        try:
            with db.transaction():
                return self.find(db, keys)
        except psycopg.Error:
            query = f"SELECT u.* FROM {incoming(self.layout.key)} u"

        def cast(some: Sequence[Texts]) -> None:
            send(db, query, some)

        unreadable = {id(key) for key, _ in sift(db, keys, cast)}
        return self.find(db, [key for key in keys if id(key) not in unreadable])

    def _records(self, rows: Sequence[tuple[Any, ...]]) -> Found:
        columns = load(self._selected, rows)
        records = self._maker.records(columns)
        found = Found(records, too_large(records), sum(len(record.value) for record in records))
        for field, column in zip(self.layout.key, columns, strict=False):
            if field.kind.axis_type == "float":
                found.skipped |= {
                    r.key: _NAN for r, cell in zip(records, column, strict=True) if cell != cell
                }
        if found.skipped:
            found.records = [record for record in found.records if record.key not in found.skipped]
        return found
