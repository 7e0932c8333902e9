"""The read-only look at a table before it is attached."""

import json
from sqlite3 import Connection

from msgspec.structs import replace

from syncd.errors import SyncdError
from syncd.replica.axis import Axis, split_axis
from syncd.sources.rows import Cell, pack_key, placer, show_key
from syncd.sources.settings import Inspection, SourceSettings
from syncd.sources.sqlite.catalog import Layout, describe
from syncd.sources.sqlite.database import Database
from syncd.sources.sqlite.reader import count_null_keys, fetch_cells
from syncd.sources.sqlite.skipped import null_key_problem
from syncd.sources.sqlite.sql import quote
from syncd.sources.table import Column, choose_axis, infer_axis_type

_SAMPLE_ROWS = 1000


def inspect_source(settings: SourceSettings) -> Inspection:
    with Database(settings.location).connect() as db:
        db.execute("PRAGMA query_only = ON")
        layout = describe(db, settings)
        axis = find_axis(db, layout, settings)
        if not layout.key_is_unique:
            _refuse_duplicates(db, layout)
        warnings = _key_warnings(db, layout) + _axis_warnings(db, layout, axis, settings)
    return Inspection(replace(settings, axes=(str(axis),)), tuple(warnings))


def find_axis(db: Connection, layout: Layout, settings: SourceSettings, earlier: str = "") -> Axis:
    """Keeps to an `earlier` inference, so that the axis does not change with the data."""
    name, known = split_axis(earlier)
    return choose_axis(
        layout.table,
        layout.key,
        settings.axes,
        lambda c: known if known and c.label == name else infer_axis_type(c, _sample(db, layout, c)),
    )


def _sample(db: Connection, layout: Layout, column: Column) -> list[Cell]:
    name = f"t.{quote(column.name)}"
    cell = f"CASE WHEN typeof({name}) IN ('text', 'blob') THEN substr({name}, 1, 100) ELSE {name} END"
    query = f"SELECT {cell} FROM {quote(layout.table.name)} t WHERE {name} NOT NULL LIMIT {_SAMPLE_ROWS}"
    return [row[0] for row in fetch_cells(db, query)]


def _refuse_duplicates(db: Connection, layout: Layout) -> None:
    names = [f"t.{quote(column.name)}" for column in layout.key]
    query = (
        f"SELECT {', '.join(names)} FROM {quote(layout.table.name)} t "
        f"WHERE {' AND '.join(f'{name} NOT NULL' for name in names)} "
        f"GROUP BY {', '.join(f'{name} COLLATE BINARY' for name in names)} HAVING count(*) > 1 LIMIT 1"
    )
    for cells in fetch_cells(db, query):
        raise SyncdError(
            f"the key {', '.join(column.name for column in layout.key)} is not unique in {layout.table.where}: "
            f"several rows have {json.dumps(show_key(pack_key(cells)))[:100]}; add a column to --key"
        )


def _key_warnings(db: Connection, layout: Layout) -> list[str]:
    warnings = []
    if column := layout.rowid_column:
        result = "conflict" if column in layout.key else "be held"
        warnings.append(
            f'"{column.name}" is an auto-increment key: rows inserted on two nodes can get the same number '
            f"and will then {result}; use random ids, or give each node its own range of numbers"
        )
    if count := count_null_keys(db, layout):
        warnings.append(null_key_problem(count))
    return warnings


def _axis_warnings(db: Connection, layout: Layout, axis: Axis, settings: SourceSettings) -> list[str]:
    column = layout.table.column(axis.name)
    sample = _sample(db, layout, column)
    query = f"SELECT count(*) FROM {quote(layout.table.name)} t WHERE t.{quote(column.name)} IS NULL"
    nulls = db.execute(query).fetchone()[0] if column.nullable and column not in layout.key else 0
    unplaced = nulls + list(map(placer(axis.type), sample)).count(None)
    warnings = []
    if unplaced:
        warnings.append(
            f"at least {unplaced} {'row has' if unplaced == 1 else 'rows have'} no {axis.type} in "
            f'"{column.name}"; such rows sync with the whole table but lie in no bounded range'
        )
    if (
        not sample
        and column.axis_type in (None, "text")
        and settings.axes
        and not split_axis(settings.axes[0])[1]
    ):
        warnings.append(
            f'"{column.name}" has no values yet, so its type was guessed as {axis.type}; '
            "if the peers use another, give it as --axis COLUMN:TYPE"
        )
    return warnings
