"""What the application keeps in a database, apart from SQLite's own objects and syncd's."""

from sqlite3 import Connection

from syncd.sources.settings import Outline, SourceSettings
from syncd.sources.sqlite.database import Database
from syncd.sources.sqlite.sql import PREFIX, words

Census = dict[str, int]
"""For each table the number of its columns, and 0 for each index, view and trigger."""

_STATEMENTS_TO_REBUILD = 5
"""DROP TABLE, CREATE TABLE, and syncd's three triggers."""
_FULL_TEXT = ("content", "segments", "segdir", "docsize", "stat")
_TREE = ("node", "parent", "rowid")
_SHADOWS = {
    "fts3": _FULL_TEXT,
    "fts4": _FULL_TEXT,
    "fts5": ("config", "content", "data", "docsize", "idx"),
    "rtree": _TREE,
    "rtree_i32": _TREE,
    "geopoly": _TREE,
}
"""The endings of the tables in which each module keeps a virtual table's data."""


def list_tables(settings: SourceSettings) -> list[Outline]:
    with Database(settings.location).connect(writing=False) as db:
        db.execute("BEGIN")
        tables = _tables(db)
        return [_outline(db, table, tables) for table in tables]


def take_census(db: Connection) -> Census:
    others = db.execute("SELECT type, name FROM sqlite_master WHERE type != 'table'")
    count = "SELECT count(*) FROM pragma_table_xinfo(?)"
    census = {f"{kind} {name}": 0 for kind, name in others if _is_users(name)}
    return census | {f"table {name}": db.execute(count, (name,)).fetchone()[0] for name in _tables(db)}


def fewest_statements(before: Census, after: Census, kept: str) -> int:
    """How many statements it takes at least to get from one to the other, if table `kept` is not rebuilt.

    If it is, triggers and all, then at least two more statements have run than this counts.
    """
    # One statement can rename a table, or drop it with all its indexes and triggers.
    created = len(after.keys() - before.keys())
    dropped = sum(before[name] > 0 for name in before.keys() - after.keys())
    widened = {name: abs(after[name] - before[name]) for name in before.keys() & after.keys()}
    added = min(widened.pop(f"table {kept}", 0), _STATEMENTS_TO_REBUILD - 2)
    return max(created, dropped) + added + sum(map(bool, widened.values()))


def _is_users(name: str) -> bool:
    return not name.startswith((PREFIX, "sqlite_"))


def _tables(db: Connection) -> list[str]:
    found = db.execute("SELECT name, sql, rootpage FROM sqlite_master WHERE type = 'table'").fetchall()
    virtual = {name: words(create) for name, create, page in found if not page}

    def is_shadow(name: str) -> bool:
        for owner, create in virtual.items():
            endings = _SHADOWS.get(create[create.index("using") + 1].strip("\"'`[]"))
            if name.startswith(f"{owner}_") and (endings is None or name[len(owner) + 1 :] in endings):
                return True
        return False

    return sorted(name for name, _, page in found if page and _is_users(name) and not is_shadow(name))


def _outline(db: Connection, table: str, tables: list[str]) -> Outline:
    columns = db.execute("SELECT name, pk FROM pragma_table_xinfo(?)", (table,)).fetchall()
    named = db.execute('SELECT "table" FROM pragma_foreign_key_list(?)', (table,))
    parents = {name.lower() for (name,) in named}
    return Outline(
        table,
        tuple(name.lower() for name, _ in columns),
        keyed=any(position for _, position in columns),
        parents=tuple(name for name in tables if name.lower() in parents),
    )
