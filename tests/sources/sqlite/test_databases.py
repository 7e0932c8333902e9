"""Tables among other tables: listing them, their parents, and changes of the schema around them."""

import pytest

from syncd.replica.source import Reference, SourceUnavailable
from syncd.sources import Outline, inspect_source, list_tables, open_source
from tests.sources.tables import Attached, kinds, pack, settings_for

PLAIN = "CREATE TABLE t (k INTEGER PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 1), (2, 2);"
OTHERS = "CREATE TABLE a (k INTEGER PRIMARY KEY, x); CREATE INDEX i ON a (x); CREATE TABLE b (k PRIMARY KEY);"


def test_only_the_applications_own_tables_are_listed(attach):
    table = attach(
        """CREATE TABLE t (Id INTEGER PRIMARY KEY AUTOINCREMENT, up REFERENCES T, gone REFERENCES nowhere);
        CREATE VIRTUAL TABLE docs USING fts5(body); CREATE VIRTUAL TABLE box USING rtree(id, a, b);
        CREATE TABLE docs_archive (t REFERENCES t); CREATE VIEW v AS SELECT 1; ANALYZE"""
    )
    assert list_tables(table.settings) == [
        Outline("docs_archive", ("t",), keyed=False, parents=("t",)),
        Outline("t", ("id", "up", "gone"), keyed=True, parents=("t",)),
    ]


def test_shard_is_refused(database):
    settings = settings_for(database(PLAIN), shard=(1, 2))
    for call in (lambda: inspect_source(settings), lambda: open_source(settings, "a" * 16).changes(None)):
        with pytest.raises(SourceUnavailable, match="only PostgreSQL tables can be sharded"):
            call()


def test_unshared_columns_are_neither_sent_nor_touched(attach):
    table = attach(
        "CREATE TABLE t (k INT PRIMARY KEY, day INT, v, own DEFAULT 'new'); INSERT INTO t VALUES (1, 5, 'a', 'mine')",
        columns=("V", "k"),
        axes=("day",),
    )
    assert table.source.schema.columns == ("day", "v")
    assert table.records()[pack(1)].value == pack({"day": 5, "v": "a"})
    outcomes = table.put({1: {"v": "b"}, 2: {"day": 6}, 3: {"own": "theirs"}})
    assert kinds(outcomes) == ["Written", "Written", "Refused"]
    assert table.rows() == [(1, None, "b", "mine"), (2, 6, None, "new")]


def test_column_list_is_checked_and_a_new_one_brings_a_rescan(attach):
    table = attach("CREATE TABLE t (k INT PRIMARY KEY, note, must NOT NULL)")
    with pytest.raises(SourceUnavailable, match='no column "notes"; did you mean "note"'):
        inspect_source(settings_for(table.path, columns=("notes",)))
    table.settings = settings_for(table.path, columns=("note",))
    assert '"must" is NOT NULL' in inspect_source(table.settings).warnings[0]
    table.restart()
    assert table.advance().rescan


@pytest.mark.parametrize(
    ("parent", "child", "cell"),
    [
        ("INTEGER", "TEXT", "5"),
        ("TEXT", "INT", 5),
        ("REAL", "REAL", 5.0),
        ("", "", 5.0),
        ("INT", "TEXT", "5x"),
        ("BLOB", "BLOB", b"5"),
    ],
)
def test_missing_parent_is_named_by_the_key_that_its_own_source_gives(attach, parent, child, cell):
    table = attach(
        f"CREATE TABLE P (k {parent} PRIMARY KEY); CREATE TABLE t (k INT PRIMARY KEY, p {child} REFERENCES p)"
    )
    (refused,) = table.put({1: {"p": cell}})
    table.sql(f"INSERT INTO P VALUES ({'x' + repr(cell.hex()) if isinstance(cell, bytes) else repr(cell)})")
    (key,) = Attached(table.path, "b" * 16, table="P").records()
    assert refused.needs == (Reference("P", key),)
    assert kinds(table.put({1: {"p": cell}})) == ["Written"]


def test_every_missing_parent_is_named_if_the_link_is_to_its_primary_key(attach):
    table = attach(
        """CREATE TABLE p (a, b, u UNIQUE, PRIMARY KEY (b, a));
        CREATE TABLE t (k INT PRIMARY KEY, x, y, up REFERENCES t, u REFERENCES p (u),
                        FOREIGN KEY (x, y) REFERENCES p (a, b))"""
    )
    both, waiting, unique = table.put({1: {"x": 1, "y": 2, "up": 9}, 2: {"up": 1}, 3: {"u": 1}})
    assert set(both.needs) == {Reference("p", pack([2, 1])), Reference("t", pack(9))}
    assert set(waiting.needs) <= {Reference("t", pack(1))} and unique.needs == ()


@pytest.mark.parametrize(
    "migration",
    [
        "CREATE TABLE s (a); CREATE INDEX j ON s (a); CREATE VIEW w AS SELECT 1",
        "DROP TABLE a; DROP TABLE b",
        "ALTER TABLE a ADD y; ALTER TABLE b ADD y; VACUUM",
        "ALTER TABLE a RENAME TO c",
    ],
)
def test_change_to_other_tables_brings_no_rescan(attach, migration):
    table = attach(PLAIN + OTHERS)
    table.sql(f"{migration}; DELETE FROM t WHERE k = 1")
    other = Attached(table.path, "b" * 16)
    assert table.changed() == {1}
    other.source.detach()
    table.restart()
    assert table.changed() == set()


def test_attaching_and_removing_tables_leaves_the_others_alone(database):
    path = database("".join(f"CREATE TABLE t{n} (k INT PRIMARY KEY, u UNIQUE);" for n in range(11)))
    tables = [Attached(path, f"{n:016}", table=f"t{n}") for n in range(11)]
    tables.pop(5).source.detach()
    assert [table.changed() for table in tables] == [set()] * 10


@pytest.mark.parametrize(
    "cover",
    [
        "",
        "CREATE TABLE s (a)",
        "DROP TABLE a",
        "ALTER TABLE a RENAME TO c",
        "DROP TABLE f",
        "ALTER TABLE t ADD w",
    ],
)
@pytest.mark.parametrize(
    "hidden",
    [
        "DROP TRIGGER {name}; UPDATE t SET v = 9; {create}",
        "CREATE UNIQUE INDEX u ON t (v); REPLACE INTO t VALUES (3, 1); DROP INDEX u",
        "ALTER TABLE t DROP v; ALTER TABLE t ADD v INT",
    ],
)
def test_other_changes_do_not_cover_for_unlogged_writes(attach, hidden, cover):
    table = attach(f"{PLAIN} {OTHERS} CREATE VIRTUAL TABLE f USING fts5(body)")
    ((name, create),) = table.rows("SELECT name, sql FROM sqlite_master WHERE name LIKE '%_update'")
    table.sql(f"{hidden.format(name=name, create=create)}; {cover}")
    changes = table.advance()
    assert changes.rescan and not changes.complete


def test_added_columns_bring_a_complete_rescan_with_the_edited_keys(attach):
    table = attach(PLAIN + OTHERS)
    table.sql(
        "UPDATE t SET v = 5 WHERE k = 1; ALTER TABLE t ADD w DEFAULT 7; ALTER TABLE t ADD x; ALTER TABLE a ADD y"
    )
    table.sql("INSERT INTO t (k) VALUES (3)")
    for _ in range(2):
        changes = table.source.changes(table.position)
        assert (changes.rescan, changes.complete, changes.keys) == (True, True, [pack(1), pack(3)])
        table.restart()
    table.advance()
    assert table.changed() == set()


def test_rescan_is_not_complete_after_a_rebuild_or_a_new_unique_index(attach):
    table = attach(PLAIN)
    triggers = ";".join(sql for (sql,) in table.rows("SELECT sql FROM sqlite_master WHERE type = 'trigger'"))
    for migration in (
        f"DROP TABLE t; CREATE TABLE t (k INTEGER PRIMARY KEY, v INT, a, b, c, d, e, f); {triggers}",
        "CREATE UNIQUE INDEX u ON t (v)",
    ):
        table.sql(migration)
        changes = table.advance()
        assert changes.rescan and not changes.complete


@pytest.mark.parametrize(
    ("declared", "cell", "stored"),
    [
        ("", float("nan"), None),
        ("REAL", -0.0, None),
        ("REAL", 2**53 + 1, None),
        ("NUMERIC", "0.10000000000000000001", None),
        ("NUMERIC", "1e999", None),
        ("INT", "9223372036854775809", None),
        ("JSON", "12345678901234567890123", None),
        ("NUMERIC", "12.50", 12.5),
        ("TEXT", 0.1 + 0.2, "0.30000000000000004"),
        ("DECIMAL TEXT", "0.10000000000000000001", "0.10000000000000000001"),
    ],
)
def test_number_is_stored_whole_or_refused(attach, declared, cell, stored):
    table = attach(f"CREATE TABLE t (k INT PRIMARY KEY, v {declared})")
    outcome, _ = table.put({1: {"v": cell}, 2: {}})
    assert table.rows() == [(1, stored)] * (stored is not None) + [(2, None)]
    assert stored or "column 'v' cannot hold" in outcome.reason
