import sqlite3
from contextlib import closing

import pytest

from syncd.replica.source import SourceBusy, SourceUnavailable, Write
from syncd.sources.sqlite import database
from tests.sources.tables import kinds, pack

PLAIN = "CREATE TABLE t (k INTEGER PRIMARY KEY, v); INSERT INTO t VALUES (1, 'a'), (2, 'b');"
TREE = "CREATE TABLE t (k INTEGER PRIMARY KEY, up REFERENCES t {});"
ACTIONS = [
    "",
    "ON DELETE CASCADE",
    "ON DELETE SET NULL",
    "ON DELETE RESTRICT",
    "DEFERRABLE INITIALLY DEFERRED",
]
W, R = "Written", "Refused"


def test_update_is_in_place_and_sets_only_what_changed(attach):
    table = attach(
        "CREATE TABLE t (k TEXT PRIMARY KEY, v, fixed); CREATE TABLE c (k REFERENCES t ON DELETE CASCADE);"
        "CREATE TRIGGER guard BEFORE UPDATE OF fixed ON t BEGIN SELECT RAISE(ABORT, 'fixed'); END;"
        "INSERT INTO t VALUES ('a', 1, 5); INSERT INTO c VALUES ('a')"
    )
    assert kinds(table.put({"a": {"v": 1.0, "fixed": 5}})) == [W]
    assert table.rows("SELECT typeof(v) FROM t JOIN c USING (k)") == [("real",)]


def test_omitted_column_is_null_not_its_default(attach):
    table = attach("CREATE TABLE t (k PRIMARY KEY, v DEFAULT 5)")
    table.put({1: {}})
    assert table.rows() == [(1, None)]


@pytest.mark.parametrize(
    ("column", "row", "reason"),
    [
        ("v UNIQUE", {"v": 1}, "UNIQUE"),
        ("v UNIQUE ON CONFLICT REPLACE", {"v": 1}, "UNIQUE"),
        ("v UNIQUE ON CONFLICT IGNORE", {"v": 1}, "UNIQUE"),
        ("v UNIQUE ON /**/ CONFLICT ROLLBACK", {"v": 1}, "UNIQUE"),
        ("v NOT NULL ON CONFLICT REPLACE DEFAULT 7", {}, "NOT NULL"),
        ("v CHECK (v < 10)", {"v": 10}, "CHECK"),
        ("v", {"note": 1}, "no column 'note'"),
        ("v", {"k": 1}, "no column 'k'"),
        ("v", {"v": float("nan")}, "NaN"),
    ],
)
def test_row_that_does_not_fit_is_refused_and_blocks_no_other(attach, column, row, reason):
    table = attach(f"CREATE TABLE t (k INTEGER PRIMARY KEY, {column}); INSERT INTO t VALUES (1, 1), (2, 2)")
    outcomes = table.put({3: {"v": 3}, 4: row, 2: row, 5: {"v": 5}})
    assert kinds(outcomes) == [W, R, R, W] and reason in outcomes[1].reason and reason in outcomes[2].reason
    assert table.rows() == [(1, 1), (2, 2), (3, 3), (5, 5)]


@pytest.mark.parametrize(
    ("create", "key"),
    [
        ("(k TEXT COLLATE NOCASE PRIMARY KEY, v INT)", "ONE"),
        ("(k TEXT PRIMARY KEY, v INT)", 5),
        ("(k INT PRIMARY KEY, v INT)", "5"),
        ("(k TEXT PRIMARY KEY, v INT) STRICT", b"blob"),
    ],
)
def test_key_that_the_table_would_alter_is_refused(attach, create, key):
    table = attach(f"CREATE TABLE t {create}; INSERT INTO t VALUES ('one', 1)")
    assert kinds(table.put({key: {"v": 2}})) == [R]
    assert table.source.read([pack(key)]) == {pack(key): None}
    assert table.rows() == [("one", 1)]


def test_key_can_change_its_case_in_one_batch(attach):
    table = attach("CREATE TABLE t (k TEXT COLLATE NOCASE PRIMARY KEY); INSERT INTO t VALUES ('a')")
    assert kinds(table.put({"A": {}, "a": None})) == [W, W]
    assert table.rows() == [("A",)]


def test_altered_value_is_read_back(attach):
    table = attach(
        "CREATE TABLE t (k INTEGER PRIMARY KEY, n INT, seen);"
        "CREATE TRIGGER stamp AFTER INSERT ON t BEGIN UPDATE t SET seen = 1 WHERE k = NEW.k; END"
    )
    assert table.put({1: {"n": "7"}})[0].record.value == pack({"n": 7, "seen": 1})
    assert table.changed() == set()


def test_own_writes_leave_the_log_but_their_side_effects_stay(attach):
    table = attach(PLAIN)
    table.sql("UPDATE t SET v = 'by the application' WHERE k = 1")
    table.put({1: {"v": "x"}, 3: {}})
    assert table.changed() == {1}
    table.sql("CREATE TRIGGER tally AFTER INSERT ON t BEGIN UPDATE t SET v = NEW.k WHERE k = 2; END")
    table.advance()
    table.put({4: {}})
    assert table.changed() == {2}


def test_conflict_clause_in_a_users_trigger_keeps_working(attach):
    table = attach(
        f"{PLAIN} CREATE TABLE last (id PRIMARY KEY, k);"
        "CREATE TRIGGER note AFTER INSERT ON t BEGIN INSERT OR REPLACE INTO last VALUES (1, NEW.k); END"
    )
    assert kinds(table.put({3: {}, 4: {}})) == [W, W]


@pytest.mark.parametrize("action", ["IGNORE", "FAIL, 'no'", "ABORT, 'no'", "ROLLBACK, 'no'"])
def test_veto_of_a_trigger_refuses_only_its_rows_and_leaves_no_trace(attach, action):
    veto = f"BEGIN INSERT INTO audit VALUES (1); SELECT RAISE({action}); END;"
    table = attach(
        f"{PLAIN} CREATE TABLE audit (a); CREATE TRIGGER i BEFORE INSERT ON t WHEN NEW.k % 2 {veto}"
        f"CREATE TRIGGER u BEFORE UPDATE ON t {veto} CREATE TRIGGER d BEFORE DELETE ON t {veto}"
    )
    outcomes = table.put({1: None, 2: {"v": "x"}} | {k: {} for k in range(3, 25)})
    assert kinds(outcomes) == [R, R] + [R, W] * 11
    assert table.rows() == [(1, "a"), (2, "b")] + [(k, None) for k in range(4, 25, 2)]
    assert table.rows("SELECT * FROM audit") == []


@pytest.mark.parametrize(
    "create",
    [
        "(k INT PRIMARY KEY, v INT NOT NULL UNIQUE CHECK (v BETWEEN 0 AND 9)) STRICT",
        "(k INT PRIMARY KEY, v TEXT) WITHOUT ROWID; CREATE UNIQUE INDEX i ON t (lower(v))",
        "(k INT PRIMARY KEY, v INT, g AS (v || 'x') UNIQUE)",
    ],
)
def test_rows_can_trade_unique_values_beside_a_real_collision(attach, create):
    table = attach(f"CREATE TABLE t {create}; INSERT INTO t VALUES (1, 1), (2, 2), (3, 3), (4, 4), (5, 5)")
    assert kinds(table.put({1: {"v": 2}, 2: {"v": 3}, 3: {"v": 1}, 4: {"v": 5}})) == [W, W, W, R]
    assert table.rows("SELECT v + 0 FROM t ORDER BY k") == [(2,), (3,), (1,), (4,), (5,)]


@pytest.mark.parametrize("action", ACTIONS)
def test_children_may_come_first_and_only_orphans_are_refused(attach, action):
    table = attach(TREE.format(action))
    rooted, rootless = ({k: {"up": k + 1} for k in range(start, start + 30)} for start in (0, 100))
    outcomes = table.put(rootless | rooted | {30: {"up": 0}})
    assert kinds(outcomes) == [R] * 30 + [W] * 31 and "foreign key on up" in outcomes[0].reason
    assert kinds(table.put({5: {"up": 999}, 6: {}})) == [R, W]
    assert table.rows("PRAGMA foreign_key_check") == []


@pytest.mark.parametrize("action", ACTIONS)
def test_deletion_touches_no_row_outside_the_batch(attach, action):
    table = attach(f"{TREE.format(action)} INSERT INTO t VALUES (1, NULL), (2, 1), (3, 2), (4, NULL), (5, 4)")
    outcomes = table.put({1: None, 2: None, 4: None, 5: None})
    assert kinds(outcomes) == [R, R, W, W] and 'rows of "t"' in outcomes[0].reason
    assert table.rows() == [(1, None), (2, 1), (3, 2)]
    assert kinds(table.put({1: None, 2: None, 3: {"up": 6}, 6: {}})) == [W] * 4
    assert table.rows() == [(3, 6), (6, None)]


@pytest.mark.parametrize("action", ACTIONS)
def test_row_that_another_table_refers_to_is_not_deleted(attach, action):
    table = attach(f"{PLAIN} CREATE TABLE c (t REFERENCES T (K) {action}); INSERT INTO c VALUES (1)")
    assert kinds(table.put({1: None, 2: None})) == [R, W]
    assert table.rows("SELECT * FROM c") == [(1,)]


def test_update_that_would_orphan_rows_elsewhere_is_refused(attach):
    table = attach(f"{PLAIN} CREATE UNIQUE INDEX i ON t (v); CREATE TABLE c (v REFERENCES t (v))")
    table.sql("INSERT INTO c VALUES ('a')")
    assert kinds(table.put({1: {"v": "x"}, 2: {"v": "y"}, 3: {}})) == [R, W, W]
    assert table.rows() == [(1, "a"), (2, "y"), (3, None)]


def test_foreign_key_to_a_missing_table_does_not_block_writes(attach):
    table = attach("CREATE TABLE t (k PRIMARY KEY, v REFERENCES elsewhere (id), up REFERENCES t)")
    assert kinds(table.put({1: {"v": 1}, 2: {"up": 9}})) == [W, R]


def test_lock_held_by_another_program_is_busy_and_passes(attach, monkeypatch):
    monkeypatch.setattr(database, "LOCK_WAIT_SECONDS", 0.01)
    table, writes = attach(PLAIN), [Write(pack(3), None, pack({}))]
    for lock in ("BEGIN IMMEDIATE", "BEGIN EXCLUSIVE", "BEGIN; SELECT * FROM t"):
        with closing(sqlite3.connect(table.path)) as db:
            db.executescript(lock)
            with pytest.raises(SourceBusy, match="locked"):
                table.source.write(writes)
    assert table.changed() == set()
    assert kinds(table.source.write(writes)) == [W]


def test_read_only_database_can_be_read_but_not_written(attach):
    table = attach(PLAIN)
    with table.path.open("r+b") as file:
        file.seek(18)
        file.write(b"\x03")  # a newer write version makes it read-only even for root
    with pytest.raises(SourceUnavailable, match="read-only"):
        table.put({1: None})
    assert table.changed() == set() and len(table.records()) == 2


def test_full_database_is_reported_and_unchanged(attach, monkeypatch):
    table, connect = attach(PLAIN), sqlite3.connect

    def cramped(*arguments, **options):
        db = connect(*arguments, **options)
        db.execute("PRAGMA max_page_count = 10")
        return db

    monkeypatch.setattr(sqlite3, "connect", cramped)
    with pytest.raises(SourceUnavailable, match="disk is full"):
        table.put({1: None, 3: {"v": bytes(10**6)}})
    assert table.rows() == [(1, "a"), (2, "b")]
