"""The read-only look at a table before it is attached."""

import json
from collections.abc import Sequence
from functools import partial
from sqlite3 import Connection

from msgspec.structs import replace

from syncd.errors import SyncdError
from syncd.replica.axis import Axis
from syncd.sources.advice import SAMPLE_ROWS, axis_warnings, null_key_problem, unshared_warnings
from syncd.sources.rows import Cell, Cells, pack_key, show_key
from syncd.sources.settings import Inspection, SourceSettings
from syncd.sources.sqlite.catalog import Layout, describe
from syncd.sources.sqlite.database import Database
from syncd.sources.sqlite.reader import count_null_keys, fetch_cells
from syncd.sources.sqlite.sql import quote
from syncd.sources.table import Column, choose_axes


def inspect_source(settings: SourceSettings) -> Inspection:
    with Database(settings.location).connect(writing=False) as db:
        layout = describe(db, settings)
        axes = find_axes(db, layout, settings)
        if not layout.key_is_unique:
            _refuse_duplicates(db, layout)
        warnings = _key_warnings(db, layout)
        sample, count_empty = partial(_sample, db, layout), partial(_count_empty, db, layout)
        warnings += axis_warnings(layout.table, layout.key, axes, settings.axes, sample, count_empty)
        warnings += _column_warnings(layout, axes, settings)
    return Inspection(replace(settings, axes=tuple(map(str, axes))), tuple(warnings))


def find_axes(
    db: Connection, layout: Layout, settings: SourceSettings, earlier: str = ""
) -> tuple[Axis, ...]:
    def sample(column: Column) -> list[Cell]:
        return [cell for (cell,) in _sample(db, layout, [column])]

    return choose_axes(layout.table, layout.key, settings.axes, sample, earlier)


def _sample(db: Connection, layout: Layout, columns: Sequence[Column]) -> list[Cells]:
    """The first rows that have a value in one of the columns."""
    names = [f"t.{quote(column.name)}" for column in columns]
    cells = [
        f"CASE WHEN typeof({n}) IN ('text', 'blob') THEN substr({n}, 1, 100) ELSE {n} END" for n in names
    ]
    return fetch_cells(
        db,
        f"SELECT {', '.join(cells)} FROM {quote(layout.table.name)} t "
        f"WHERE {' OR '.join(f'{name} NOT NULL' for name in names)} LIMIT {SAMPLE_ROWS}",
    )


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


def _column_warnings(layout: Layout, axes: Sequence[Axis], settings: SourceSettings) -> list[str]:
    filled = {*dict(layout.defaults), layout.rowid_column}
    required = [each for each in layout.table.values(layout.key) if not each.nullable and each not in filled]
    return unshared_warnings(required, layout.table.values(layout.key, settings.columns, axes))


def _count_empty(db: Connection, layout: Layout, columns: Sequence[Column]) -> int:
    empty = " AND ".join(f"t.{quote(column.name)} IS NULL" for column in columns)
    [(count,)] = db.execute(f"SELECT count(*) FROM {quote(layout.table.name)} t WHERE {empty}")
    return int(count)
