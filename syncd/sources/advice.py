"""The warnings and remedies that syncd gives about a table, on any engine."""

from collections.abc import Callable, Sequence
from itertools import zip_longest

from syncd.replica.axis import COORDINATE, Axis, split_axis
from syncd.sources.rows import Cells, placer
from syncd.sources.table import Column, Table

SAMPLE_ROWS = 1000
VANISHED = "put it back, give its new name as `table` in config.toml, or run `syncd remove`"


def null_key_problem(count: int) -> str:
    return f"{_rows_have(count)} NULL in the key and cannot sync; fill it in"


def axis_warnings(
    table: Table,
    key: Sequence[Column],
    axes: Sequence[Axis],
    given: Sequence[str],
    sample: Callable[[Sequence[Column]], Sequence[Cells]],
    count_empty: Callable[[Sequence[Column]], int],
) -> list[str]:
    """`sample` gives some rows that have a value in one of the columns, and `count_empty` counts the others."""
    warnings = []
    for axis, spelled in zip_longest(axes, given):
        columns = table.axis_columns(axis.name)
        rows = sample(columns)
        unplaced = list(map(placer(axis), rows if axis.span else [cell for (cell,) in rows])).count(None)
        if all(column.nullable and column not in key for column in columns):
            unplaced += count_empty(columns)
        if unplaced:
            where = " or ".join(f'"{column.name}"' for column in columns)
            warnings.append(
                f"at least {_rows_have(unplaced)} no {axis.type} in {where}; "
                "such rows sync with the whole table but lie in no bounded range"
            )
        for at, column in enumerate(columns if axis.span else ()):
            if any(row[at] not in (None, "") and COORDINATE[axis.type](row[at]) is None for row in rows):
                warnings.append(
                    f'"{column.name}" has values that are no {axis.type}; they leave their spans open at that end'
                )
        untyped = spelled and not split_axis(spelled)[1] and columns[0].axis_type in (None, "text")
        if untyped and all(row[0] is None for row in rows):
            warnings.append(
                f'"{columns[0].name}" has no values yet, so its type was guessed as {axis.type}; '
                f"if the peers use another, give it as --axis {'START..END' if axis.span else 'COLUMN'}:TYPE"
            )
    return warnings


def unshared_warnings(required: Sequence[Column], shared: Sequence[Column]) -> list[str]:
    """An insert fails without a value for each `required` column."""
    return [
        f'"{column.name}" is NOT NULL without a default and is not shared, so new rows from peers will be held; '
        "share it, or give it a default"
        for column in required
        if column not in shared
    ]


def _rows_have(count: int) -> str:
    return "1 row has" if count == 1 else f"{count} rows have"
