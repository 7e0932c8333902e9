"""Carries a batch of rows to the server, as one JSON parameter, and cells back."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import psycopg
from msgspec import json

from syncd.sources.postgres.catalog import Field
from syncd.sources.postgres.database import Connection, blames_row
from syncd.sources.rows import Cell, Cells, Malformed

Texts = Sequence[str | None]
"""One row, spelled for the server."""

T = TypeVar("T")


def spell(fields: Sequence[Field], cells: Cells) -> list[str | None]:
    texts: list[str | None] = []
    for field, cell in zip(fields, cells, strict=True):
        try:
            texts.append(None if cell is None else field.kind.spell(cell))
        except Malformed as fault:
            raise Malformed(f'column "{field.column.name}" ({field.type}) {fault}') from None
    return texts


def incoming(fields: Sequence[Field], *, exact: bool = False) -> str:
    """A subquery over the rows in $1: `n` counts from 0, `texts` is the row, and `c0`... are its values.

    With `exact` they are cast to the columns' very types, which cuts and rounds as storing them would.
    """
    casts = (
        f"{field.kind.parse.format(f'(texts->>{at})')}::{field.type if exact else field.base_type} AS c{at}"
        for at, field in enumerate(fields)
    )
    return (
        f"(SELECT n - 1 AS n, texts, {', '.join(casts)} "
        "FROM jsonb_array_elements($1::jsonb) WITH ORDINALITY given(texts, n) OFFSET 0)"
    )


def send(db: Connection, query: str, rows: Sequence[Texts]) -> psycopg.Cursor[tuple[Any, ...]]:
    return db.execute(query, (json.encode(rows).decode(),), binary=True)


def load(fields: Sequence[Field], rows: Sequence[tuple[Any, ...]]) -> list[Sequence[Cell]]:
    """The cells, column by column, so that most columns cost no Python per row."""
    columns: list[Sequence[Cell]] = list(zip(*rows, strict=True)) or [()] * len(fields)
    for at, field in enumerate(fields):
        if convert := field.kind.load:
            columns[at] = [None if loaded is None else convert(loaded) for loaded in columns[at]]
    return columns


def sift(
    db: Connection, items: Sequence[T], attempt: Callable[[Sequence[T]], None]
) -> list[tuple[T, psycopg.Error]]:
    """Attempts all items at once, or else in ever smaller parts. Returns those that fail by themselves."""
    if not items:
        return []
    try:
        with db.transaction():
            attempt(items)
        return []
    except psycopg.Error as error:
        if not blames_row(error):
            raise
        if len(items) == 1:
            return [(items[0], error)]
    step = -(-len(items) // 4)
    return [each for at in range(0, len(items), step) for each in sift(db, items[at : at + step], attempt)]
