"""Foreign keys. SQLite tells of a deferred violation only at COMMIT, and never which row caused it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from sqlite3 import Connection

from msgspec import Struct

from syncd.replica.source import Reference
from syncd.sources.rows import Cells, pack_key
from syncd.sources.spellings import spell_float
from syncd.sources.sqlite.catalog import Affinity, affinity
from syncd.sources.sqlite.reader import Reader, fetch_cells
from syncd.sources.sqlite.sql import quote


class Link(Struct, frozen=True):
    child: str
    parent: str
    child_columns: tuple[str, ...]
    parent_columns: tuple[str, ...]
    on_delete: str

    def joins(self, child: str, parent: str) -> str:
        pairs = zip(self.child_columns, self.parent_columns, strict=True)
        return " AND ".join(f"{parent}.{quote(theirs)} = {child}.{quote(ours)}" for ours, theirs in pairs)

    def lacking(self) -> str:
        """The WHERE clause for the rows of `t` whose parent is missing."""
        filled = " AND ".join(f"t.{quote(name)} NOT NULL" for name in self.child_columns)
        parent = f"SELECT 1 FROM {quote(self.parent)} other WHERE {self.joins('+t', 'other')}"
        return f"WHERE {filled} AND NOT EXISTS ({parent})"


class Links:
    """The foreign keys from and to one table, within one transaction."""

    def __init__(self, db: Connection, reader: Reader) -> None:
        self._db = db
        self._reader = reader
        name = reader.layout.table.name
        links = _links(db, name)
        self.to_parents = [link for link in links if link.child == name]
        self._from_children = [link for link in links if link.parent == name]

    def still_needed(self, deletions: Mapping[bytes, Cells]) -> dict[bytes, str]:
        """The rows that may not go, because a row that stays refers to them."""
        reasons: dict[bytes, str] = {}
        parents_of: dict[bytes | None, list[tuple[bytes, str]]] = defaultdict(list)
        for link in self._from_children:
            effect = {"CASCADE": "would also delete", "SET NULL": "would alter", "SET DEFAULT": "would alter"}
            reason = (
                f'deleting it {effect.get(link.on_delete, "would orphan")} rows of "{link.child}" '
                "that refer to it by a foreign key; delete or change those first"
            )
            join = f"JOIN {quote(link.child)} other ON {link.joins('other', 't')}"
            for parent, child in self._pairs(deletions, join, link):
                if child in deletions:
                    parents_of[child].append((parent, reason))
                else:
                    reasons[parent] = reason
        return _spread(reasons, parents_of)

    def orphans(self, link: Link, written: Mapping[bytes, Cells], new: Iterable[bytes]) -> dict[bytes, str]:
        """The written rows whose parent is missing, or is a `new` row that cannot stay itself."""
        reason = (
            f'the foreign key on {", ".join(link.child_columns)} refers to a row that "{link.parent}" '
            "does not have; sync or add that row first"
        )
        parent = f"{quote(link.parent)} other"
        reasons = {key: reason for key, _ in self._pairs(written, link.lacking(), None)}
        if not reasons or link.child != link.parent:
            return reasons
        children_of: dict[bytes | None, list[tuple[bytes, str]]] = {key: [] for key in new}
        for child, key in self._pairs(written, f"JOIN {parent} ON {link.joins('+t', 'other')}", link):
            children_of.get(key, []).append((child, reason))
        return _spread(reasons, children_of)

    def missing_parents(
        self, link: Link, orphans: Mapping[bytes, Cells]
    ) -> Iterator[tuple[bytes, Reference]]:
        """Nothing if the link refers to anything but the parent's primary key."""
        query = "SELECT name, type FROM pragma_table_xinfo(?) WHERE pk ORDER BY pk"
        primary = {name: affinity(kind) for name, kind in self._db.execute(query, (link.parent,))}
        ours = dict(zip(link.parent_columns, link.child_columns, strict=True))
        if primary.keys() != ours.keys():
            return
        key = self._reader.layout.key
        parts = ", ".join(_as_stored(f"t.{quote(ours[name])}", kind) for name, kind in primary.items())
        select = f"SELECT {self._reader.cells_sql('t', key)}, {parts}"
        for tables, parameters in self._reader.rows_of(list(orphans.values())):
            for row in fetch_cells(self._db, f"{select} FROM {tables} {link.lacking()}", parameters):
                cells = zip(row[len(key) :], primary.values(), strict=True)
                parent = tuple(cell if kind == "none" else spell_float(cell) for cell, kind in cells)
                yield pack_key(row[: len(key)]), Reference(link.parent, pack_key(parent))

    def _pairs(
        self, keys: Mapping[bytes, Cells], rest: str, link: Link | None
    ) -> list[tuple[bytes, bytes | None]]:
        """The key of each `t` that the query yields, and that of `other` if it is in the same table."""
        key = self._reader.layout.key
        aliases = ["t", "other"] if link and link.child == link.parent else ["t"]
        select = ", ".join(self._reader.cells_sql(alias, key) for alias in aliases)
        return [
            (pack_key(row[: len(key)]), pack_key(row[len(key) :]) if len(aliases) > 1 else None)
            for tables, parameters in self._reader.rows_of(list(keys.values()))
            for row in fetch_cells(self._db, f"SELECT DISTINCT {select} FROM {tables} {rest}", parameters)
        ]


def _as_stored(sql: str, kind: Affinity) -> str:
    """Converts a value as a column would."""
    if kind == "text":
        return f"CASE WHEN typeof({sql}) = 'blob' THEN {sql} ELSE CAST({sql} AS TEXT) END"
    number = f"CAST({sql} AS NUMERIC)"
    return sql if kind == "none" else f"CASE WHEN {number} = +{sql} THEN {number} ELSE {sql} END"


def _spread(
    reasons: dict[bytes, str], dependents: Mapping[bytes | None, list[tuple[bytes, str]]]
) -> dict[bytes, str]:
    queue = list(reasons)
    while queue:
        for key, reason in dependents.get(queue.pop(), ()):
            if key not in reasons:
                reasons[key] = reason
                queue.append(key)
    return reasons


def _links(db: Connection, table: str) -> list[Link]:
    """Leaves out foreign keys that name a table or column which does not exist."""
    rows = db.execute(
        'SELECT child.name, f.id, parent.name, f.on_delete, f."from", '
        "(SELECT c.name FROM pragma_table_xinfo(parent.name) c "
        ' WHERE c.name = f."to" COLLATE NOCASE OR (f."to" IS NULL AND c.pk = f.seq + 1)) '
        "FROM sqlite_master child CROSS JOIN pragma_foreign_key_list(child.name) f "
        'CROSS JOIN sqlite_master parent ON parent.name = f."table" COLLATE NOCASE '
        "WHERE child.type = 'table' AND parent.type = 'table' AND ? IN (child.name, parent.name) "
        "ORDER BY 1, 2, f.seq",
        (table,),
    ).fetchall()
    links = []
    for (child, _, parent, on_delete), parts in groupby(rows, key=lambda row: row[:4]):
        ours, theirs = zip(*(part[4:] for part in parts), strict=True)
        if None not in theirs:
            links.append(Link(child, parent, ours, theirs, on_delete))
    return links
