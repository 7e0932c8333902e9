"""The read-only look at a database and its tables before they are attached."""

from collections.abc import Sequence
from itertools import zip_longest

from msgspec.structs import replace

from syncd.replica.axis import Axis, split_axis
from syncd.sources.postgres.address import read_address
from syncd.sources.postgres.catalog import Layout, describe, find_relation, relations
from syncd.sources.postgres.database import Connection, visit
from syncd.sources.postgres.reader import Reader
from syncd.sources.postgres.sequences import counters
from syncd.sources.postgres.tracking import check_rights
from syncd.sources.postgres.transport import load
from syncd.sources.rows import Cell, placer
from syncd.sources.settings import Inspection, Outline, SourceSettings
from syncd.sources.table import Column, choose_axes

_SAMPLE_ROWS = 1000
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
        for axis, given in zip_longest(axes, settings.axes):
            warnings += _axis_warnings(db, layout, axis, given)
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
        return _sample(db, layout, column) if column.axis_type == "text" else ()

    return choose_axes(layout.table, [field.column for field in layout.key], settings.axes, sample, earlier)


def null_key_problem(count: int) -> str:
    return f"{count} {'row has' if count == 1 else 'rows have'} NULL in the key and cannot sync; fill it in"


def _sample(db: Connection, layout: Layout, column: Column) -> Sequence[Cell]:
    field = layout.fields[column]
    cell = field.select(f"t.{field.sql}", key=False)
    rows = db.execute(
        f"SELECT {f'substr({cell}, 1, 100)' if column.axis_type == 'text' else cell} "
        f"FROM {layout.relation.rows} t WHERE t.{field.sql} IS NOT NULL LIMIT {_SAMPLE_ROWS}",
        binary=True,
    ).fetchall()
    return load([field], rows)[0]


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


def _axis_warnings(db: Connection, layout: Layout, axis: Axis, given: str | None) -> list[str]:
    columns = layout.table.axis_columns(axis.name)
    sample = _sample(db, layout, columns[0])
    unplaced = 0 if axis.span else list(map(placer(axis), sample)).count(None)
    if all(column.nullable and layout.fields[column] not in layout.key for column in columns):
        empty = " AND ".join(f"t.{layout.fields[column].sql} IS NULL" for column in columns)
        [(count,)] = db.execute(f"SELECT count(*) FROM {layout.relation.rows} t WHERE {empty}")
        unplaced += count
    warnings = []
    if unplaced:
        where = " or ".join(f'"{column.name}"' for column in columns)
        warnings.append(
            f"at least {unplaced} {'row has' if unplaced == 1 else 'rows have'} no {axis.type} in "
            f"{where}; such rows sync with the whole table but lie in no bounded range"
        )
    if not sample and columns[0].axis_type == "text" and given and not split_axis(given)[1]:
        warnings.append(
            f'"{columns[0].name}" has no values yet, so its type was guessed as {axis.type}; '
            f"if the peers use another, give it as --axis {'START..END' if axis.span else 'COLUMN'}:TYPE"
        )
    return warnings
