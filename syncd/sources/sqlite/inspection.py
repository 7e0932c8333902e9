"""The read-only look at a table before it is attached."""

import json
from collections.abc import Sequence
from itertools import zip_longest
from sqlite3 import Connection

from msgspec.structs import replace

from syncd.errors import SyncdError
from syncd.replica.axis import COORDINATE, Axis, split_axis
from syncd.sources.rows import Cell, Cells, pack_key, placer, show_key
from syncd.sources.settings import Inspection, SourceSettings
from syncd.sources.sqlite.catalog import Layout, describe
from syncd.sources.sqlite.database import Database
from syncd.sources.sqlite.reader import count_null_keys, fetch_cells
from syncd.sources.sqlite.skipped import null_key_problem
from syncd.sources.sqlite.sql import quote
from syncd.sources.table import Column, choose_axes

_SAMPLE_ROWS = 1000


def inspect_source(settings: SourceSettings) -> Inspection:
    with Database(settings.location).connect(writing=False) as db:
        layout = describe(db, settings)
        axes = find_axes(db, layout, settings)
        if not layout.key_is_unique:
            _refuse_duplicates(db, layout)
        warnings = _key_warnings(db, layout)
        for axis, given in zip_longest(axes, settings.axes):
            warnings += _axis_warnings(db, layout, axis, given)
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
        f"WHERE {' OR '.join(f'{name} NOT NULL' for name in names)} LIMIT {_SAMPLE_ROWS}",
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
    shared = layout.table.values(layout.key, settings.columns, axes)
    filled = {*shared, *dict(layout.defaults), layout.rowid_column}
    return [
        f'"{column.name}" is NOT NULL without a default and is not shared, so new rows from peers will be held; '
        "share it, or give it a default"
        for column in layout.table.values(layout.key)
        if not column.nullable and column not in filled
    ]


def _axis_warnings(db: Connection, layout: Layout, axis: Axis, given: str | None) -> list[str]:
    columns = layout.table.axis_columns(axis.name)
    sample = _sample(db, layout, columns)
    unplaced = list(map(placer(axis), sample if axis.span else [cell for (cell,) in sample])).count(None)
    if all(column.nullable and column not in layout.key for column in columns):
        empty = " AND ".join(f"t.{quote(column.name)} IS NULL" for column in columns)
        unplaced += db.execute(f"SELECT count(*) FROM {quote(layout.table.name)} t WHERE {empty}").fetchone()[
            0
        ]
    warnings = []
    if unplaced:
        where = " or ".join(f'"{column.name}"' for column in columns)
        warnings.append(
            f"at least {unplaced} {'row has' if unplaced == 1 else 'rows have'} no {axis.type} in "
            f"{where}; such rows sync with the whole table but lie in no bounded range"
        )
    for at, column in enumerate(columns if axis.span else ()):
        if any(row[at] not in (None, "") and COORDINATE[axis.type](row[at]) is None for row in sample):
            warnings.append(
                f'"{column.name}" has values that are no {axis.type}; they leave their spans open at that end'
            )
    if (
        all(row[0] is None for row in sample)
        and columns[0].axis_type in (None, "text")
        and given
        and not split_axis(given)[1]
    ):
        warnings.append(
            f'"{columns[0].name}" has no values yet, so its type was guessed as {axis.type}; '
            f"if the peers use another, give it as --axis {'START..END' if axis.span else 'COLUMN'}:TYPE"
        )
    return warnings
