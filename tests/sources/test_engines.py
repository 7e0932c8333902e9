"""SQLite with PostgreSQL, through real replicas. Each database's own SQL judges what arrived."""

import sqlite3
from contextlib import closing

import pytest
from msgspec import msgpack

from syncd.replica.axis import time_coordinate
from syncd.replica.ledger import Ledger
from syncd.replica.ranges import Range
from syncd.replica.replica import Replica
from syncd.replica.state_file import HELD
from syncd.sources import SourceSettings, open_source
from tests import postgres as server
from tests.sites import Site

SAME = ([], [], [])
UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
LONG = "12345678901234567890.000000000000000000001"

# For each column's types in SQLite and in PostgreSQL, literals of equal values. One alone stands for both.
EQUAL = {
    ("REAL", "float8"): ["0.1", "3.0", "0.30000000000000004", "1e300", "1e19", ("-9e999", "'-Infinity'")],
    ("", "float8"): [("-0.0", "'-0'"), "0.0", "1.0"],
    ("REAL", "float4"): ["0.1", "16777216"],
    ("INTEGER", "bigint"): ["0", "9223372036854775807", "-9223372036854775808"],
    ("NUMERIC(10,2)", "numeric(10,2)"): ["0.99", "12.50", "3.00"],
    ("DECIMAL TEXT", "numeric"): [f"'{LONG}'", ("'12.50'", "12.5"), ("'1e2'", "100.0")],
    ("BOOLEAN", "boolean"): ["true", "false"],
    ("DATETIME", "timestamptz"): [
        "'2024-03-01 10:00:00.000001+00:00'",
        ("'2024-03-01T12:00:00.5+02:00'", "'2024-03-01 05:00:00.5-05'"),
        ("'2024-03-01'", "'2024-03-01 00:00Z'"),
    ],
    ("DATETIME", "timestamp"): ["'2024-03-01 00:00:00'", "'0001-01-01 10:00:00.999999'", "'infinity'"],
    ("DATE", "date"): ["'2024-02-29'"],
    ("BLOB", "bytea"): [("x'00ff'", r"'\x00ff'"), ("x''", "''")],
    ("UUID", "uuid"): [f"'{UUID.upper()}'"],
    ("JSON", "jsonb"): [
        ("""'{"b": 1.50, "a": ["é", null]}'""", r"""'{"a":["\u00e9",null],"b":1.5}'"""),
        *(f"'[{LONG}]'", "'7'", "'null'", """'"7"'"""),
    ],
    ("JSON", "json"): [("'[1,2]'", "'[1, 2.0]'")],
    ("TEXT", "text"): ["''", "NULL", "'NULL'", "'Zoë 🙂 ''\\ '", "'1.0'"],
    ("TEXT", "timestamptz"): [("'2024-03-01 10:00:00'", "'2024-03-01 11:00+01'")],
    ("TEXT", "date"): ["'2024-03-01'"],
    ("TEXT", "uuid"): [f"'{UUID}'"],
    ("TEXT", "jsonb"): ["""'{"a":1,"bb":[true]}'"""],
    ("TEXT", "numeric"): [f"'{LONG}'"],
}
TOO_MUCH_FOR_POSTGRES = {
    ("INTEGER", "integer"): ["2147483648", "1.5", "'many'"],
    ("REAL", "float4"): ["0.30000000000000004", "1e300"],
    ("INTEGER", "float8"): ["9007199254740993"],
    ("NUMERIC", "numeric(4,2)"): ["1.005", "100"],
    ("", "numeric"): ["-0.0"],
    ("BOOLEAN", "boolean"): ["2"],
    ("TEXT", "varchar(3)"): ["'four'", "'abc '"],
    ("TEXT", "text"): ["'a' || char(0)", "CAST(x'61ff' AS TEXT)", "x'61'"],
    ("DATETIME", "timestamptz"): ["'2024-03-01 10:00:00.1234567'", "'2024-02-30'", "'now'"],
    ("DATETIME", "timestamp(0)"): ["'2024-03-01 10:00:00.5'"],
    ("DATETIME", "date"): ["'2024-03-01 10:00:00'"],
    ("UUID", "uuid"): ["'nobody'"],
    ("JSON", "jsonb"): ["'{broken'", r"""'"\u0000"'"""],
}
TOO_MUCH_FOR_SQLITE = {
    ("REAL", "float8"): ["'NaN'", "'-0'"],
    ("NUMERIC", "numeric"): [LONG, "'NaN'", "9223372036854775809", "1e400"],
    ("REAL", "bigint"): ["9007199254740993"],
    ("JSON", "jsonb"): [f"'{LONG}'"],
}


class Table(Site):
    """Table `t` on either engine, with the replica that watches it."""

    def __init__(self, folder, kind, location, create, axes):
        self.name, self.location, self.now = kind, location, 1_700_000_000_000
        self.sql(create)
        ledger = Ledger(folder / f"{kind}.state")
        settings = SourceSettings(kind=kind, location=location, table="t", axes=axes)
        self.replica = Replica(ledger, open_source(settings, ledger.meta.attachment), self.tick)
        self.replica.take_in()

    def sql(self, statement):
        if self.name == "postgres":
            return server.run_sql(self.location, statement)
        with closing(sqlite3.connect(self.location, isolation_level=None)) as db:
            db.execute("PRAGMA synchronous = OFF")
            return db.execute(statement).fetchall()

    def fill(self, cases):
        for key, (column, literal) in enumerate(literals(cases, self.name)):
            self.sql(f"INSERT INTO t (id, {column}) VALUES ({key}, {literal})")

    def held(self):
        store = self.replica.ledger.store
        return {msgpack.decode(entry.key): entry.hold.reason for entry in store.by_row(store.flagged(HELD))}


def literals(cases, engine):
    """A column and a literal for each row."""
    return [
        (f"c{at}", each if isinstance(each, str) else each[engine == "postgres"])
        for at, values in enumerate(cases.values())
        for each in values
    ]


def columns_for(cases):
    return [
        "id INT PRIMARY KEY, " + ", ".join(f"c{at} {types[side]}" for at, types in enumerate(cases))
        for side in (0, 1)
    ]


@pytest.fixture
def pair(tmp_path, postgres):
    made = []

    def make(ours, theirs, axes=()):
        made.append(Table(tmp_path, "sqlite", str(tmp_path / "data.db"), f"CREATE TABLE t ({ours})", axes))
        made.append(Table(tmp_path, "postgres", postgres.database(), f"CREATE TABLE t ({theirs})", axes))
        return made

    yield make
    for table in made:
        table.replica.close()


def test_separately_loaded_equal_values_do_not_differ(pair):
    lite, central = pair(*columns_for(EQUAL))
    lite.fill(EQUAL)
    central.fill(EQUAL)
    assert lite.diff(central) == SAME


def test_values_that_are_nearly_equal_differ(pair):
    cases = {
        ("", "float8"): [("0.0", "'-0'"), ("0.3", "0.30000000000000004")],
        ("TEXT", "text"): [("''", "NULL"), ("'a'", "'a '"), ("'2024-03-01'", "'2024-03-01 00:00:00'")],
        ("DECIMAL TEXT", "numeric"): [(f"'{LONG}'", f"{LONG}1")],
        ("DATETIME", "timestamptz"): [("'2024-03-01 10:00:00'", "'2024-03-01 10:00:00.000001Z'")],
        ("JSON", "jsonb"): [("'[0.1]'", "'[0.10000000000000000001]'"), ("NULL", "'null'")],
    }
    lite, central = pair(*columns_for(cases))
    lite.fill(cases)
    central.fill(cases)
    assert lite.diff(central) == ([], [], list(range(9)))


def test_every_value_arrives_in_postgres(pair):
    lite, central = pair(*columns_for(EQUAL))
    lite.fill(EQUAL)
    lite.sync(central)
    assert central.held() == {} and lite.diff(central) == SAME
    types = {f"c{at}": kind for at, (_, kind) in enumerate(EQUAL)}
    for key, (column, literal) in enumerate(literals(EQUAL, "postgres")):
        cast = {"json": "::jsonb", "float8": "::text"}.get(types[column], "")
        test = f"{column}{cast} IS NOT DISTINCT FROM ({literal})::{types[column]}{cast}"
        assert central.sql(f"SELECT {test} FROM t WHERE id = {key}") == [(True,)], literal


def test_every_value_arrives_in_sqlite_and_comes_back_unchanged(pair):
    lite, central = pair(*(f"{columns}, note TEXT" for columns in columns_for(EQUAL)))
    central.fill(EQUAL)
    central.sql("UPDATE t SET note = 'edited'")
    expected = central.sql("SELECT t::text FROM t ORDER BY id")
    central.sql("UPDATE t SET note = NULL")
    lite.sync(central)
    assert lite.held() == {} and lite.diff(central) == SAME
    assert repr(lite.sql("SELECT c1 FROM t WHERE c1 NOT NULL ORDER BY id")) == "[(-0.0,), (0,), (1,)]"
    assert lite.sql("SELECT c5 FROM t WHERE c5 NOT NULL ORDER BY id") == [(LONG,), ("12.5",), ("100",)]
    assert lite.sql("SELECT c7 FROM t WHERE c7 NOT NULL ORDER BY id")[0] == (
        "2024-03-01 10:00:00.000001+00:00",
    )
    lite.sql("UPDATE t SET note = 'edited'")
    lite.sync(central)
    assert central.sql("SELECT t::text FROM t ORDER BY id") == expected


@pytest.mark.parametrize("cases", [TOO_MUCH_FOR_POSTGRES, TOO_MUCH_FOR_SQLITE], ids=["postgres", "sqlite"])
def test_value_that_the_other_engine_cannot_hold_is_held_and_blocks_no_other(pair, cases):
    sender, receiver = pair(*columns_for(cases))[:: 1 if cases is TOO_MUCH_FOR_POSTGRES else -1]
    sender.fill(cases)
    sender.sql("INSERT INTO t (id) VALUES (99)")
    before = list(sender.replica.source.scan())
    for _ in range(2):
        sender.sync(receiver)
    held, sent = receiver.held(), literals(cases, sender.name)
    assert [case for key, case in enumerate(sent) if not held.get(key)] == []
    assert receiver.sql("SELECT id FROM t") == [(99,)]
    assert list(sender.replica.source.scan()) == before
    sender.sql("UPDATE t SET c0 = 1 WHERE id = 0")
    sender.sync(receiver)
    assert receiver.sql("SELECT c0 FROM t WHERE id = 0") == [(1,)] and 0 not in receiver.held()


@pytest.mark.parametrize(
    ("ours", "theirs", "key", "keys"),
    [
        ("a INT, b TEXT", "b text, a bigint", "b, a", ["1, 'x'", "1, 'X'", "2, 'é'"]),
        ("a TEXT, b BOOLEAN", "a uuid, b boolean", "a, b", [f"'{UUID[:-1]}{n}', true" for n in range(3)]),
        ("a DATE, b REAL", "a date, b numeric", "a, b", [f"'2024-03-01', {n}" for n in (1.0, 1.5, -2)]),
        *(
            (
                "a DATETIME, b INT",
                f"a {kind}, b int",
                "a, b",
                [f"'2024-03-01 {clock}', 1" for clock in clocks],
            )
            for kind in ("timestamp", "timestamptz")
            for clocks in [("00:00:00", "10:00:00", "10:00:00.000001")]
        ),
    ],
    ids=["composite", "uuid", "date and number", "timestamp", "timestamptz"],
)
def test_keys_name_the_same_rows_on_both_engines(pair, ours, theirs, key, keys):
    lite, central = pair(*(f"{columns}, v INT, PRIMARY KEY ({key})" for columns in (ours, theirs)))
    insert = "INSERT INTO t (a, b, v) VALUES ({}, 1), ({}, {})"
    lite.sql(insert.format(keys[0], keys[1], 2))
    central.sql("SET TimeZone = 'UTC';" + insert.format(keys[0], keys[2], 3))
    assert tuple(map(len, lite.diff(central))) == (1, 1, 0)
    lite.sync(central)
    lite.sql("UPDATE t SET v = 30 WHERE v = 3")
    central.sql("DELETE FROM t WHERE v = 2")
    lite.sync(central)
    assert (
        lite.sql("SELECT v FROM t ORDER BY v") == central.sql("SELECT v FROM t ORDER BY v") == [(1,), (30,)]
    )


def test_key_that_postgres_would_respell_is_held(pair):
    lite, central = pair("id TEXT PRIMARY KEY", "id uuid PRIMARY KEY")
    lite.sql(f"INSERT INTO t VALUES ('{UUID.upper()}')")
    lite.sync(central)
    assert UUID in central.held()[UUID.upper()] and central.sql("SELECT * FROM t") == []


def test_columns_match_by_name_in_any_order_and_case(pair):
    lite, central = pair(
        'Id INT PRIMARY KEY, "Order" TEXT, b TEXT', '"B" text, "order" text, id int PRIMARY KEY'
    )
    lite.sql("INSERT INTO t VALUES (1, 'order', 'b')")
    central.sql("INSERT INTO t VALUES ('B', 'ORDER', 2)")
    lite.sync(central)
    assert lite.sql("SELECT * FROM t ORDER BY id") == [(1, "order", "b"), (2, "ORDER", "B")]
    assert central.sql("SELECT * FROM t ORDER BY id") == [("b", "order", 1), ("B", "ORDER", 2)]


def test_text_on_a_time_axis_is_placed_and_compared_by_its_instant(pair):
    lite, central = pair("id INT PRIMARY KEY, at TEXT", "id int PRIMARY KEY, at timestamptz", ("at:time",))
    lite.sql("INSERT INTO t VALUES (1, '2024-03-02T01:00+02:00'), (2, '2024-03-01T23:00-02:00')")
    central.sql("INSERT INTO t VALUES (1, '2024-03-01 23:00Z'), (3, '2024-03-01 12:00Z')")
    first_of_march = Range(time_coordinate("2024-03-01"), time_coordinate("2024-03-02"))
    assert lite.diff(central, first_of_march) == ([], [3], [])
