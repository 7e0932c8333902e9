"""The read-only look at a database and its tables before they are attached."""

from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from syncd.replica.axis import Axis
from syncd.sources.advice import SAMPLE_ROWS, axis_warnings, null_key_problem, unshared_warnings
from syncd.sources.postgres.address import read_address
from syncd.sources.postgres.catalog import Layout, describe, find_relation, relations
from syncd.sources.postgres.database import Connection, visit
from syncd.sources.postgres.reader import Reader
from syncd.sources.postgres.sequences import counters
from syncd.sources.postgres.tracking import check_rights
from syncd.sources.postgres.transport import load
from syncd.sources.rows import Cell, Cells
from syncd.sources.settings import Inspection, Outline, SourceSettings
from syncd.sources.table import Column, choose_axes

_REQUIRED = """
    SELECT attname::text FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
    WHERE attrelid = $1 AND (attnotnull OR typnotnull) AND NOT atthasdef AND typdefault IS NULL AND attidentity = ''
"""
# What an extension has created is the extension's to fill.
_OUTLINES = """
    SELECT c.oid,
        ARRAY(SELECT attname::text FROM pg_attribute
              WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum),
        EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'p'),
        ARRAY(SELECT DISTINCT coalesce(pg_partition_root(confrelid)::oid, confrelid) FROM pg_constraint
              WHERE conrelid = c.oid AND contype = 'f')
    FROM pg_class c WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition AND NOT EXISTS (
        SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
"""


def list_tables(settings: SourceSettings) -> list[Outline]:
    with visit(settings.location) as (db, _):
        listed = {relation.oid: relation.listed for relation in relations(db)}
        outlines = {
            oid: Outline(
                listed[oid],
                tuple(map(str.lower, columns)),
                keyed,
                tuple(sorted(listed[parent] for parent in parents if parent in listed)),
            )
            for oid, columns, keyed, parents in db.execute(_OUTLINES)
            if oid in listed
        }
    return [outlines[oid] for oid in listed if oid in outlines]


def inspect_source(settings: SourceSettings) -> Inspection:
    with visit(settings.location) as (db, label):
        layout = describe(db, find_relation(db, settings.table, label), settings, label)
        if settings.triggers:
            check_rights(db, layout)
        axes = find_axes(db, layout, settings)
        reader = Reader(layout, axes, settings)
        with db.transaction():
            reader.page(db, None, 1)  # fails if the role cannot read every row
        warnings = _key_warnings(db, reader)
        key = [field.column for field in layout.key]
        sample, count_empty = partial(_sample, db, layout), partial(_count_empty, db, layout)
        warnings += axis_warnings(layout.table, key, axes, settings.axes, sample, count_empty)
        warnings += _column_warnings(db, layout, axes, settings)
    if "password" in read_address(settings.location).given:
        warnings.append(
            "the connection string holds a password, which the config will store; "
            "keep it in ~/.pgpass or PGPASSWORD instead"
        )
    return Inspection(replace(settings, axes=tuple(map(str, axes))), tuple(warnings))


def find_axes(
    db: Connection, layout: Layout, settings: SourceSettings, earlier: str = ""
) -> tuple[Axis, ...]:
    def sample(column: Column) -> Sequence[Cell]:
        return [cell for (cell,) in _sample(db, layout, [column])] if column.axis_type == "text" else ()

    return choose_axes(layout.table, [field.column for field in layout.key], settings.axes, sample, earlier)


def _sample(db: Connection, layout: Layout, columns: Sequence[Column]) -> list[Cells]:
    """The first rows that have a value in one of the columns."""
    fields = [layout.fields[column] for column in columns]
    cells = [
        ("substr({}, 1, 100)" if field.column.axis_type == "text" else "{}").format(
            field.select(f"t.{field.sql}", key=False)
        )
        for field in fields
    ]
    rows = db.execute(
        f"SELECT {', '.join(cells)} FROM {layout.relation.rows} t "
        f"WHERE {' OR '.join(f't.{field.sql} IS NOT NULL' for field in fields)} LIMIT {SAMPLE_ROWS}",
        binary=True,
    ).fetchall()
    return list(zip(*load(fields, rows), strict=True))


def _key_warnings(db: Connection, reader: Reader) -> list[str]:
    key = {field.column.name for field in reader.layout.key}
    warnings = [
        f'"{counter.column}" is an auto-increment key: rows inserted on two nodes can get the same number '
        "and will then conflict; use random ids, or give each node's sequence its own MINVALUE and MAXVALUE"
        for counter in counters(db, reader.layout)
        if counter.column in key
    ]
    if count := reader.count_null_keys(db):
        warnings.append(null_key_problem(count))
    return warnings


def _column_warnings(
    db: Connection, layout: Layout, axes: Sequence[Axis], settings: SourceSettings
) -> list[str]:
    names = {name for (name,) in db.execute(_REQUIRED, (layout.relation.oid,))}
    key = [field.column for field in layout.key]
    required = [column for column in layout.table.values(key) if column.name in names]
    return unshared_warnings(required, layout.table.values(key, settings.columns, axes))


def _count_empty(db: Connection, layout: Layout, columns: Sequence[Column]) -> int:
    empty = " AND ".join(f"t.{layout.fields[column].sql} IS NULL" for column in columns)
    [(count,)] = db.execute(f"SELECT count(*) FROM {layout.relation.rows} t WHERE {empty}")
    return int(count)
