"""Reads a table's shape from SQLite's catalog."""

from itertools import pairwise
from sqlite3 import Connection
from typing import Literal

from msgspec import Struct

from syncd.errors import listing, suggest
from syncd.replica.axis import AxisType
from syncd.replica.source import SourceUnavailable
from syncd.sources.advice import VANISHED
from syncd.sources.settings import SourceSettings
from syncd.sources.sqlite.sql import PREFIX, generating_names, index_parts, names_in, quote, words
from syncd.sources.table import Column, Form, Table, choose_key

Affinity = Literal["numeric", "real", "text", "none"]

_FORMS: dict[str, Form] = {
    "DATE": "time",
    "TIMESTAMP": "time",
    "JSON": "json",
    "UUID": "uuid",
    "GUID": "uuid",
    "DECIMAL": "decimal",
    "NUMERIC": "decimal",
}


class Term(Struct, frozen=True):
    """One part of an index."""

    sql: str
    collation: str
    column: Column | None = None
    """None for an expression, or for a rowid that has no column."""
    descending: bool = False


class Index(Struct, frozen=True):
    terms: tuple[Term, ...]
    unique: bool
    condition: str | None = None


class Layout(Struct, frozen=True):
    table: Table
    key: tuple[Column, ...]
    order: tuple[Term, ...]
    """The index that finds rows by key: the key's columns, or some of them that are unique."""
    needs_index: bool
    """The table has no such index, so syncd adds one."""
    key_is_unique: bool
    uniques: tuple[Index, ...]
    """Everything through which one row can evict another, the rowid included."""
    rowid_column: Column | None
    real: frozenset[Column]
    """The columns that turn whole numbers into floats."""
    text: frozenset[Column]
    """The columns that turn numbers into text."""
    generating: frozenset[Column]
    defaults: tuple[tuple[Column, str], ...]
    has_conflict_clause: bool

    def columns_in(self, sql: str) -> list[Column]:
        """The columns that an expression reads, also by way of generated ones."""
        names = names_in(sql)
        named = [column for column in self.table.columns if column.label in names]
        if any(column.generated for column in named):
            return [column for column in self.table.columns if column in named or column in self.generating]
        return named


def describe(db: Connection, settings: SourceSettings, *, attached: bool = False) -> Layout:
    if settings.shard:
        raise SourceUnavailable(
            f"{settings.location} is a SQLite database, and only PostgreSQL tables can be sharded; leave out --shard"
        )
    name, create = _find_table(db, settings, attached)
    facts = db.execute(
        'SELECT name, type, "notnull", hidden, pk, dflt_value FROM pragma_table_xinfo(?)', (name,)
    ).fetchall()
    columns = tuple(
        Column(f[0], _axis_type(f[1].upper()), not f[2], f[3] > 0, _form(f[1].upper())) for f in facts
    )
    described = list(zip(columns, facts, strict=True))
    primary_key = tuple(c for c, f in sorted(described, key=lambda pair: pair[1][4]) if f[4])
    table = Table(name, f'table "{name}" in {settings.location}', columns, primary_key)
    key = choose_key(table, settings.key)
    table.values(key, settings.columns)  # names a chosen column that is missing

    indexes = _indexes(db, table)
    indexed_key = db.execute("SELECT 1 FROM pragma_index_list(?) WHERE origin = 'pk'", (name,)).fetchone()
    rowid_column = primary_key[0] if primary_key and not indexed_key else None
    pairs = set(pairwise(words(create)))
    if rowid_column:
        indexes.insert(0, Index((Term(quote(rowid_column.name), "BINARY", rowid_column),), unique=True))
    elif ("without", "rowid") not in pairs:
        free = [n for n in ("rowid", "_rowid_", "oid") if all(n != column.label for column in columns)]
        indexes += [Index((Term(alias, "BINARY"),), unique=True) for alias in free[:1]]
    order = next((index.terms[: len(key)] for index in indexes if _finds(index, key)), None)
    uniques = tuple(index for index in indexes if index.unique)
    generating = generating_names(create)
    return Layout(
        table=table,
        key=key,
        order=order or tuple(Term(quote(column.name), "BINARY", column) for column in key),
        needs_index=order is None,
        key_is_unique=any(not u.condition and all(t.column in key for t in u.terms) for u in uniques),
        uniques=uniques,
        rowid_column=rowid_column,
        real=frozenset(column for column, fact in described if affinity(fact[1]) == "real"),
        text=frozenset(column for column, fact in described if affinity(fact[1]) == "text"),
        generating=frozenset(column for column in columns if column.label in generating),
        defaults=tuple((column, fact[5]) for column, fact in described if fact[5]),
        has_conflict_clause=("on", "conflict") in pairs,
    )


def _find_table(db: Connection, settings: SourceSettings, attached: bool) -> tuple[str, str]:
    found = db.execute("SELECT name, sql, type, rootpage FROM sqlite_master WHERE type IN ('table', 'view')")
    entries = [entry for entry in found if not entry[0].startswith((PREFIX, "sqlite_"))]
    tables = sorted(name for name, _, _, page in entries if page)
    if settings.table is None:
        choice = f"name one with --table: {listing(tables)}" if tables else "it has none, so create one first"
        raise SourceUnavailable(f"no table of {settings.location} was chosen; {choice}")
    for name, create, kind, page in sorted(entries, key=lambda entry: entry[0] != settings.table):
        if name.lower() == settings.table.lower():
            if page:
                return name, create
            raise SourceUnavailable(
                f'"{name}" in {settings.location} is a {"view" if kind == "view" else "virtual table"}, '
                "whose changes cannot be tracked; attach the table that holds its data"
            )
    hint = VANISHED if attached else suggest(settings.table, tables)
    raise SourceUnavailable(f'{settings.location} has no table "{settings.table}"; {hint}')


def _indexes(db: Connection, table: Table) -> list[Index]:
    indexes = []
    listed = db.execute(
        'SELECT i.name, i."unique", m.sql FROM pragma_index_list(?) i '
        "LEFT JOIN sqlite_master m ON m.name = i.name AND m.type = 'index' ORDER BY 2 DESC, 1",
        (table.name,),
    )
    for name, unique, create in listed.fetchall():
        if name.startswith(PREFIX):
            continue
        expressions, condition = index_parts(create) if create else ([], None)
        parts = db.execute('SELECT seqno, cid, coll, "desc" FROM pragma_index_xinfo(?) WHERE key', (name,))
        terms = tuple(
            Term(quote(table.columns[cid].name), collation.upper(), table.columns[cid], bool(descending))
            if cid >= 0
            else Term(expressions[at], collation.upper())
            for at, cid, collation, descending in parts
        )
        indexes.append(Index(terms, bool(unique), condition))
    return indexes


def _finds(index: Index, key: tuple[Column, ...]) -> bool:
    """Whether the index can page through the keys, with no tie between two different ones."""
    leading = index.terms[: len(key)]
    if index.condition or len({term.descending for term in leading}) > 1:
        return False
    if index.unique and all(term.column in key for term in index.terms):
        return leading == index.terms
    return {term.column for term in leading} == set(key) and all(t.collation == "BINARY" for t in leading)


def _axis_type(declared: str) -> AxisType | None:
    if "DATE" in declared or "TIMESTAMP" in declared:
        return "time"
    if "INT" in declared or "BOOL" in declared:
        return "int"
    if any(word in declared for word in ("CHAR", "CLOB", "TEXT", "UUID")):
        return "text"
    return "float" if affinity(declared) == "real" or declared.startswith(("NUM", "DEC")) else None


def _form(declared: str) -> Form | None:
    return next((form for word, form in _FORMS.items() if word in declared), None)


def affinity(declared: str) -> Affinity:
    """SQLite's rule for what a column converts its values to."""
    declared = declared.upper()
    if "INT" in declared:
        return "numeric"
    if any(word in declared for word in ("CHAR", "CLOB", "TEXT")):
        return "text"
    if "BLOB" in declared or declared in ("", "ANY"):
        return "none"
    return "real" if any(word in declared for word in ("REAL", "FLOA", "DOUB")) else "numeric"
