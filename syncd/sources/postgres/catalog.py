"""What the system catalogs say about a table."""

from collections.abc import Sequence

from msgspec import Struct

from syncd.errors import listing, suggest
from syncd.replica.source import SourceUnavailable
from syncd.sources.advice import VANISHED
from syncd.sources.postgres.database import Connection, quote
from syncd.sources.postgres.kinds import Kind, kind_of
from syncd.sources.settings import SourceSettings
from syncd.sources.table import Column, Table, choose_key

SCHEMA = "_syncd"
"""Holds what syncd installs. A schema called `syncd` would head the search path of a role of that name."""

LISTED_NAME = (
    "CASE WHEN pg_table_is_visible(c.oid) THEN c.relname::text ELSE n.nspname || '.' || c.relname END"
)
"""What users call the table `c` in the schema `n`."""

FAMILY = """
    WITH RECURSIVE family(oid, link) AS (
        SELECT to_regclass($1)::oid, ''
        UNION ALL
        SELECT i.inhrelid, i.xmin::text FROM family JOIN pg_inherits i ON i.inhparent = family.oid
        WHERE (SELECT relispartition FROM pg_class WHERE oid = i.inhrelid))
"""
"""The table named by $1 and its partitions."""

DEFINITION = """(
    SELECT concat_ws(' ', c.oid, c.relkind, CASE c.relpersistence WHEN 'u' THEN pg_postmaster_start_time() END,
        (SELECT string_agg(concat_ws(':', a.attnum, a.xmin,
            (SELECT sum(e.xmin::text::bigint) FROM pg_enum e WHERE e.enumtypid = a.atttypid)), ',' ORDER BY a.attnum)
         FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attnum > 0),
        (SELECT string_agg(concat(i.indkey, i.indisprimary), ',' ORDER BY i.indkey::text, i.indisprimary)
         FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid))
    FROM pg_class c WHERE c.oid = to_regclass($1))
"""
"""Text that changes with the columns of the table named by $1. A catalog row's xmin betrays every update."""

_RELATIONS = f"""
    SELECT c.oid, n.nspname::text, c.relname::text, {LISTED_NAME}, c.relkind::text, c.relispartition
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^pg_'
        AND n.nspname NOT IN ('information_schema', '{SCHEMA}')
    ORDER BY NOT pg_table_is_visible(c.oid), 4
"""
_FIELDS = """
    WITH RECURSIVE types(attnum, oid) AS (
        SELECT attnum, atttypid FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT attnum, typbasetype FROM types JOIN pg_type USING (oid) WHERE typtype = 'd')
    SELECT a.attnum, a.attname::text, NOT a.attnotnull, a.attgenerated <> '',
        CASE WHEN t.typtype = 'b' THEN t.typname::text ELSE '' END,
        format_type(a.atttypid, a.atttypmod), format_type(t.oid, -1)
    FROM types JOIN pg_type t USING (oid) JOIN pg_attribute a ON a.attrelid = $1 AND a.attnum = types.attnum
    WHERE t.typtype <> 'd' ORDER BY a.attnum
"""
_UNIQUE_INDEXES = """
    SELECT indisprimary, (indkey::int2[])[0:indnkeyatts - 1] FROM pg_index
    WHERE indrelid = $1 AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL
    ORDER BY NOT indisprimary, indexrelid
"""


class Relation(Struct, frozen=True):
    oid: int
    schema: str
    name: str
    listed: str
    """As `Outline.table`."""
    kind: str
    is_partition: bool

    @property
    def sql(self) -> str:
        return f"{quote(self.schema)}.{quote(self.name)}"

    @property
    def rows(self) -> str:
        """For FROM. A table that merely inherits from this one is a table of its own."""
        return self.sql if self.kind == "p" else f"ONLY {self.sql}"


class Field(Struct, frozen=True):
    """A column, with what only this engine knows of it."""

    column: Column
    kind: Kind
    type: str
    base_type: str
    """Without a domain, length or scale."""

    @property
    def sql(self) -> str:
        return quote(self.column.name)

    def select(self, operand: str, *, key: bool) -> str:
        template = (key and self.kind.key_select) or self.kind.select
        return template.format(f"{operand}::{self.base_type}")


class Layout(Struct, frozen=True):
    relation: Relation
    table: Table
    fields: dict[Column, Field]
    key: tuple[Field, ...]
    order: tuple[Field, ...]
    """The columns of a unique index that lie within the key."""


def relations(db: Connection) -> list[Relation]:
    return [Relation(*row) for row in db.execute(_RELATIONS)]


def find_relation(db: Connection, name: str | None, database: str, attached: bool = False) -> Relation:
    known = relations(db)
    tables = [each.listed for each in known if each.kind in "rp" and not each.is_partition]
    if name is None:
        raise SourceUnavailable(f"no table of {database} is named; give --table, and {suggest('', tables)}")
    for fold in (str, str.lower):
        found = [each for each in known if fold(name) == fold(each.listed)] or [
            each for each in known if fold(name) in (fold(f"{each.schema}.{each.name}"), each.sql)
        ]
        if len(found) > 1:
            choices = listing([each.listed for each in found])
            raise SourceUnavailable(f'"{name}" fits several tables of {database}; write one of {choices}')
        if found and found[0].kind not in "rp":
            raise SourceUnavailable(f'"{name}" in {database} is a view or a foreign table; name a table')
        if found:
            return found[0]
    remedy = VANISHED if attached else suggest(name, tables)
    raise SourceUnavailable(f'{database} has no table "{name}"; {remedy}')


def describe(db: Connection, relation: Relation, settings: SourceSettings, database: str) -> Layout:
    encoding = db.info.parameter_status("server_encoding") or ""
    fields = {}
    for number, name, nullable, generated, base, *types in db.execute(_FIELDS, (relation.oid,)):
        kind = kind_of(base, encoding)
        fields[number] = Field(Column(name, kind.axis_type, nullable, generated, kind.form), kind, *types)
    indexes = [
        (primary, tuple(fields[number] for number in numbers))
        for primary, numbers in db.execute(_UNIQUE_INDEXES, (relation.oid,))
    ]
    by_column = {field.column: field for field in fields.values()}
    primary_key = tuple(field.column for primary, index in indexes if primary for field in index)
    table = Table(relation.listed, f'table "{relation.listed}" of {database}', tuple(by_column), primary_key)
    key = tuple(by_column[column] for column in choose_key(table, settings.key))
    for _, index in indexes:
        if all(field in key for field in index):
            return Layout(relation, table, by_column, key, index)
    raise SourceUnavailable(
        f"no unique index of {table.where} covers its key; "
        f"run CREATE UNIQUE INDEX ON {relation.sql} ({names(key)}), or change --key"
    )


def names(fields: Sequence[Field], alias: str = "") -> str:
    return ", ".join(f"{alias}.{field.sql}" if alias else field.sql for field in fields)
