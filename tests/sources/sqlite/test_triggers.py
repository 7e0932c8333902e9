import random
import shutil
import sqlite3
import subprocess
from contextlib import closing, suppress

import pytest

from tests.sources.tables import pack

PLAIN = (
    "CREATE TABLE t (k INTEGER PRIMARY KEY, u TEXT, v INT); INSERT INTO t VALUES (1, 'a', 1), (2, 'b', 2);"
)
SCHEMAS = [
    "(k INTEGER PRIMARY KEY, u TEXT UNIQUE, v INT)",
    "(k INT PRIMARY KEY, u TEXT, v INT, UNIQUE (u COLLATE NOCASE, v)) STRICT",
    "(k TEXT COLLATE NOCASE PRIMARY KEY, u TEXT UNIQUE ON CONFLICT REPLACE, v INT) WITHOUT ROWID",
    "(k PRIMARY KEY, u TEXT NOT NULL DEFAULT 'a' UNIQUE, v INT)",
    "(k INT, u TEXT, v INT, PRIMARY KEY (k, v))",
    "(k INT PRIMARY KEY, u TEXT, v INT); CREATE UNIQUE INDEX i ON t (u) WHERE t.v > 1 -- note\n",
    "(k INT PRIMARY KEY, u TEXT, v INT); CREATE UNIQUE INDEX i ON t (trim(u) COLLATE NOCASE DESC, v % 2)",
    "(k INT PRIMARY KEY, u TEXT, v INT, g AS (lower(u) || v) UNIQUE)",
]
CHOICES = {
    "k": [1, 2, 3, 1.0, "a", "A", None],
    "u": ["a", "A", "b", None],
    "v": [1, 2, 3],
    "rowid": [1, 2, 3],
}


def random_statement(chance):
    clause = chance.choice(["", "OR REPLACE", "OR REPLACE", "OR REPLACE", "OR IGNORE", "OR FAIL"])
    column, where = chance.choice(list(CHOICES)), chance.choice("kuv")
    cell = {name: chance.choice(values) for name, values in CHOICES.items()}
    insert = f"INSERT {clause} INTO t (k, u, v) VALUES (:k, :u, :v)"
    statements = [
        *[insert] * 3,
        *[f"UPDATE {clause} t SET {column} = :{column} WHERE {where} = :{where}"] * 3,
        f"{insert} ON CONFLICT DO UPDATE SET v = 3",
        f"INSERT {clause} INTO t (rowid, k, u, v) VALUES (:rowid, :k, :u, :v)",
        f"DELETE FROM t WHERE {where} = :{where}",
    ]
    return chance.choice(statements), cell


def attempt(db, statement, cells):
    with suppress(sqlite3.IntegrityError, sqlite3.OperationalError):
        return db.execute(statement, cells).rowcount
    return "failed"


@pytest.mark.parametrize("recursive", ["ON", "OFF"])
@pytest.mark.parametrize("schema", SCHEMAS)
def test_log_names_every_changed_key_and_statements_behave_as_without_it(attach, schema, recursive):
    table, chance = attach(f"CREATE TABLE t {schema}"), random.Random(schema + recursive)
    with (
        closing(sqlite3.connect(table.path, isolation_level=None)) as db,
        closing(sqlite3.connect(":memory:", isolation_level=None)) as bare,
    ):
        bare.executescript(f"CREATE TABLE t {schema}; PRAGMA recursive_triggers = {recursive}")
        db.executescript(f"PRAGMA recursive_triggers = {recursive}; PRAGMA synchronous = OFF")
        known = {}
        for _ in range(20):
            for _ in range(3):
                statement = random_statement(chance)
                assert attempt(db, *statement) == attempt(bare, *statement)
            known |= table.source.read(table.advance().keys)
            assert {key: record for key, record in known.items() if record} == table.records()
        assert len(known) > 1


@pytest.mark.parametrize(
    ("schema", "statement"),
    [
        (SCHEMAS[0], "REPLACE INTO t VALUES (NULL, 'a', 5)"),
        (SCHEMAS[1], "REPLACE INTO t VALUES (3, 'A', 2)"),
        (SCHEMAS[3], "REPLACE INTO t VALUES (3, NULL, 5)"),
        (SCHEMAS[3], "REPLACE INTO t VALUES (1.0, 'c', 5)"),
        (SCHEMAS[3], "REPLACE INTO t (rowid, k, u) VALUES (1, 3, 'c')"),
        (SCHEMAS[3], "UPDATE OR REPLACE t SET rowid = 1 WHERE k = 2"),
        (SCHEMAS[5], "UPDATE OR REPLACE t SET u = 'a' WHERE k = 2"),
        (SCHEMAS[6], "REPLACE INTO t VALUES (3, ' A ', 4)"),
        (SCHEMAS[7], "UPDATE OR REPLACE t SET v = 2 WHERE k = 2"),
    ],
)
def test_row_evicted_by_replace_is_logged(attach, schema, statement):
    second = "(2, 'A', 3)" if "g AS" in schema else "(2, 'b', 3)"
    table = attach(f"CREATE TABLE t {schema}; INSERT INTO t VALUES (1, 'a', 2), {second}")
    table.sql(statement)
    assert table.source.read(table.advance().keys)[pack(1)] is None


@pytest.mark.parametrize(
    ("statement", "keys"),
    [
        ("UPDATE t SET k = 7 WHERE k = 1", {1, 7}),
        ("UPDATE t SET rowid = 7 WHERE k = 1", {1, 7}),
        ("INSERT INTO t (u) VALUES ('automatic id')", {3}),
        ("DELETE FROM t", {1, 2}),
        ("BEGIN; DELETE FROM t; ROLLBACK", set()),
    ],
)
def test_statement_logs_exactly_its_keys(attach, statement, keys):
    table = attach(PLAIN)
    table.sql(statement)
    assert table.changed() == keys


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="needs the sqlite3 shell")
def test_sqlite3_shell_can_write_and_is_tracked(attach):
    table = attach(f"{PLAIN} CREATE UNIQUE INDEX i ON t (lower(u))")
    script = "PRAGMA trusted_schema = OFF; REPLACE INTO t VALUES (3, 'A', 3); SELECT last_insert_rowid(), changes()"
    assert subprocess.check_output(["sqlite3", table.path, script], text=True) == "3|1\n"
    assert table.changed() == {1, 3}


def test_incremental_blob_write_is_seen_by_a_scan_only(attach):
    table = attach("CREATE TABLE t (k INTEGER PRIMARY KEY, v); INSERT INTO t VALUES (1, x'00')")
    with closing(sqlite3.connect(table.path)) as db, db.blobopen("t", "v", 1) as blob:
        blob.write(b"!")
    assert table.changed() == set()
    assert table.records()[pack(1)].value == pack({"v": b"!"})
