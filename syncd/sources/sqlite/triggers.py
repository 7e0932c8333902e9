"""The triggers that log which keys a statement touched. They are plain SQL, so any client can run them."""

import re

from syncd.sources.sqlite.catalog import Index, Layout, Term
from syncd.sources.sqlite.sql import quote
from syncd.sources.table import Column

TRIGGERS = ("insert", "update", "delete", "before_insert", "before_update")

_LITERAL = re.compile(r"[-+]?[\d.]+|'(?:[^']|'')*'")


def key_slots(layout: Layout) -> list[str]:
    """The log's columns for the parts of a key."""
    return [f"k{at}" for at in range(len(layout.key))]


def create_triggers(layout: Layout, stem: str, log: str) -> list[str]:
    table = quote(layout.table.name)
    names = [quote(column.name) for column in layout.key]
    # Nothing in the log can conflict, because the conflict clause of the user's statement applies here too.
    record = f"INSERT INTO {log} (nonce, {', '.join(key_slots(layout))}) SELECT random(), "
    old, new = (record + ", ".join(f"{row}.{name}" for name in names) for row in ("OLD", "NEW"))
    moved = " OR ".join(
        f"OLD.{name} IS NOT NEW.{name} COLLATE BINARY OR typeof(OLD.{name}) != typeof(NEW.{name})"
        for name in names
    )
    # OR REPLACE evicts rows without firing delete triggers, so those in the way are logged beforehand.
    alias = " AS t" if layout.table.name.lower() in ("new", "old") else ""
    evicted = [
        f"{record}{', '.join(names)} FROM {table}{alias} WHERE {_collides(layout, index)}"
        for index in layout.uniques
        if not _evicts_only_same_key(layout, index)
    ]
    other = " OR ".join(f"{name} IS NOT OLD.{name} COLLATE BINARY" for name in names)
    bodies = {
        "insert": ("AFTER INSERT", [new]),
        "update": ("AFTER UPDATE", [old, f"{new} WHERE {moved}"]),
        "delete": ("AFTER DELETE", [old]),
        "before_insert": ("BEFORE INSERT", evicted),
        "before_update": ("BEFORE UPDATE", [f"{select} AND ({other})" for select in evicted]),
    }
    return [
        f"CREATE TRIGGER {quote(stem + name)} {event} ON {table} BEGIN {'; '.join(body)}; END"
        for name, (event, body) in bodies.items()
        if body
    ]


def _evicts_only_same_key(layout: Layout, index: Index) -> bool:
    """An untyped column holds 1 and 1.0, which collide but are different keys."""
    exact = {t.column for t in index.terms if t.collation == "BINARY" and t.column and t.column.axis_type}
    return exact.issuperset(layout.key)


def _collides(layout: Layout, index: Index) -> str:
    tests = [f"({t.sql}) COLLATE {quote(t.collation)} = {_on_new_row(layout, t)}" for t in index.terms]
    return " AND ".join([*tests, f"({index.condition})"] if index.condition else tests)


def _on_new_row(layout: Layout, term: Term) -> str:
    if term.column and not term.column.generated:
        return _new_cell(layout, term.column)
    if term.sql in ("rowid", "_rowid_", "oid"):
        return f"NEW.{term.sql}"
    # SQLite computes NEW's generated columns only from the columns that the trigger names.
    cells = [f"{_new_cell(layout, column)} AS {quote(column.name)}" for column in layout.columns_in(term.sql)]
    return f"(SELECT {term.sql} FROM (SELECT {', '.join(cells) or 1}))"


def _new_cell(layout: Layout, column: Column) -> str:
    """OR REPLACE turns a forbidden NULL into the default, after the BEFORE triggers have run."""
    default = dict(layout.defaults).get(column, "")
    if not column.nullable and _LITERAL.fullmatch(default):
        return f"coalesce(NEW.{quote(column.name)}, {default})"
    return f"NEW.{quote(column.name)}"
