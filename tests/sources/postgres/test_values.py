import math

import msgpack
import pytest

from syncd.replica.axis import COORDINATE, span_place
from syncd.replica.source import Write, Written
from syncd.sources import batch
from tests.postgres import run_sql
from tests.sources.tables import kinds, pack

CELLS = [
    ("boolean", "true", 1),
    ("bigint", "-9223372036854775808", -(2**63)),
    ("float4", "0.1", 0.1),
    ("float8", "3", 3),
    ("float8", "-0", -0.0),
    ("float8", "NaN", math.nan),
    ("float8", "-Infinity", -math.inf),
    ("numeric(10, 2)", "1.50", 1.5),
    ("numeric", "9007199254740993.000", 9007199254740993),
    ("numeric", "10000000000000000000", 1e19),
    ("numeric", "0.12345678901234567890", "0.1234567890123456789"),
    ("numeric", "NaN", math.nan),
    ("date", "2024-03-01", "2024-03-01"),
    ("date", "infinity", "infinity"),
    ("timestamp", "2024-03-01 10:00:00.5", "2024-03-01 10:00:00.500000"),
    ("timestamp", "0044-03-15 12:00 BC", "0044-03-15 12:00:00 BC"),
    ("timestamptz", "2024-03-01 02:00+02", "2024-03-01 00:00:00+00:00"),
    ("timestamptz", "-infinity", "-infinity"),
    ("uuid", "A0EEBC999C0B4EF8BB6D6BB9BD380A11", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
    ("json", '{"b":1,  "a":2}', '{"b":1,  "a":2}'),
    ("jsonb", '{"b":1,"a":null}', '{"a": null, "b": 1}'),
    ("bytea", "\\x00ff", b"\x00\xff"),
    ("text", "", ""),
    ("text", 'NULL "é" \\ %s $1', 'NULL "é" \\ %s $1'),
    ("char(4)", "ab", "ab"),
    ("price", "2.5", 2.5),
    ("int[]", "{1, NULL}", "{1,NULL}"),
    ("mood", "glad", "glad"),
    ("pair", "(,)", "(,)"),
    ("interval", "36 hours", "36:00:00"),
    ("tstzrange", "[2024-03-01 02:00+02,)", '["2024-03-01 00:00:00+00",)'),
    ("inet", "10.0.0.1", "10.0.0.1"),
    ("bit(3)", "101", "101"),
    ("point", "(1, 2)", "(1,2)"),
]
TYPES = """
    CREATE DOMAIN amount AS numeric(5, 2); CREATE DOMAIN price AS amount CHECK (VALUE > 0);
    CREATE TYPE mood AS ENUM ('glad'); CREATE TYPE pair AS (a int, b int);
"""


def test_every_type_reads_as_its_cell_and_writes_back_the_same(attach):
    columns = ", ".join(f"c{at:02} {declared}" for at, (declared, _, _) in enumerate(CELLS))
    literals = ", ".join(f"'{literal}'" for _, literal, _ in CELLS)
    app = attach(
        f"{TYPES} CREATE TABLE t (id int PRIMARY KEY, {columns}); INSERT INTO t VALUES (1, {literals})"
    )
    [record] = app.records().values()
    assert list(map(repr, msgpack.unpackb(record.value).values())) == [repr(cell) for _, _, cell in CELLS]
    [emptied] = app.put({1: {}})
    assert app.values() == {1: {}}
    assert app.source.write([Write(record.key, emptied.record.digest, record.value)]) == [Written(record)]
    app.sql("DELETE FROM t")
    assert app.source.write([Write(record.key, None, record.value)]) == [Written(record)]


def test_value_that_would_be_cut_or_rounded_is_refused_and_blocks_no_other(attach):
    losses = [
        ("varchar(3)", "abcd"),
        ("varchar(3)", "abc "),
        ("numeric(5, 2)", 1.005),
        ("numeric(5, 2)", 1000),
        ("price", -1),
        ("int", 1.5),
        ("int", "007"),
        ("smallint", 40000),
        ("boolean", 2),
        ("float4", 0.1 + 0.2),
        ("float8", 2**53 + 1),
        ("date", "2024-03-01 10:00:00"),
        ("date", "today"),
        ("timestamp", "2024-03-01 10:00:00.1234567"),
        ("timestamp(0)", "2024-03-01 10:00:00.5"),
        ("text", "a\0b"),
        ("text", msgpack.ExtType(1, b"\xff")),
        ("text", b"blob"),
        ("bytea", "text"),
        ("jsonb", "{"),
        ("mood", "sad"),
    ]
    columns = ", ".join(f"c{at} {declared}" for at, (declared, _) in enumerate(losses))
    app = attach(f"{TYPES} CREATE TABLE t (id int PRIMARY KEY, {columns})")
    outcomes = app.put({at: {f"c{at}": cell} for at, (_, cell) in enumerate(losses)} | {99: {"c0": "abc"}})
    assert kinds(outcomes) == ["Refused"] * len(losses) + ["Written"]
    assert (
        outcomes[0].reason == "column \"c0\" (character varying(3)) cannot hold 'abcd'; it would become 'abc'"
    )
    assert app.values() == {99: {"c0": "abc"}}


def test_other_spellings_of_a_value_are_written(attach):
    app = attach("CREATE TABLE t (id int PRIMARY KEY, a timestamp, d date, j jsonb, n numeric, s text)")
    app.put(
        {1: {"a": "2024-03-01T12:00+02:00", "d": "2024-03-01 00:00:00", "j": '{"a":1}', "n": "1.50", "s": 5}}
    )
    assert app.values() == {
        1: {"a": "2024-03-01 10:00:00", "d": "2024-03-01", "j": '{"a": 1}', "n": 1.5, "s": "5"}
    }


@pytest.mark.parametrize(
    ("declared", "key"),
    [("int", "1"), ("int", 2**40), ("varchar(1)", "12"), ("date", "soon"), ("date", "2024/3/1"), ("uuid", 1)],
)
def test_key_that_the_column_would_change_is_absent_and_refused(attach, declared, key):
    stored = {"date": "2024-03-01", "uuid": "0" * 32}.get(declared, "1")
    app = attach(f"CREATE TABLE t (id {declared} PRIMARY KEY); INSERT INTO t VALUES ('{stored}')")
    records = app.records()
    assert app.source.read([pack(key), *records]) == {pack(key): None} | records
    assert kinds(app.put({key: {}}) + app.put({key: None})) == ["Refused", "Refused"]
    assert app.records() == records


def test_text_that_is_not_utf8_syncs_where_the_database_holds_it(attach, postgres):
    dsn = postgres.database(options="ENCODING 'SQL_ASCII' TEMPLATE template0")
    app = attach("CREATE TABLE t (id text PRIMARY KEY, v text)", dsn=dsn)
    app.sql(r"INSERT INTO t SELECT n || E'\xff', E'\xfe' FROM generate_series(1, 40) n")
    keys, records = app.advance().keys, app.records()
    assert len(keys) == 40 and app.source.read(keys) == records
    assert {record.value for record in records.values()} == {pack({"v": msgpack.ExtType(1, b"\xfe")})}
    app.sql("DELETE FROM t")
    assert app.source.write([Write(r.key, None, r.value) for r in records.values()]) == [
        Written(record) for record in records.values()
    ]


def test_odd_names_are_quoted_and_matched_in_any_case(attach):
    app = attach(
        'CREATE SCHEMA other; CREATE TABLE other."My ""t"" %s" ("select" text, "K$1 {0}\'" int PRIMARY KEY)',
        table='OTHER.my "t" %s',
    )
    assert kinds(app.put({1: {"select": "'; --"}})) == ["Written"]
    app.sql('INSERT INTO other."My ""t"" %s" VALUES (NULL, 2)')
    assert app.changed() == {2}
    assert app.values() == {1: {"select": "'; --"}, 2: {}}


def test_scan_pages_through_a_composite_key_and_places_text_by_its_bytes(attach, dsn):
    [(collation,)] = run_sql(
        dsn, "SELECT max(collname) FROM pg_collation WHERE collname IN ('und-x-icu', 'C')"
    )
    app = attach(
        f'CREATE TABLE t (a text COLLATE "{collation}", b timestamptz, PRIMARY KEY (a, b));'
        "INSERT INTO t SELECT chr(65 + n % 50), to_timestamp(n / 7.0) FROM generate_series(1, 6000) n"
    )
    records = app.records()
    assert len(records) == app.source.count() == 6000
    assert all(record.place == msgpack.unpackb(key)[0].encode() for key, record in records.items())


def test_span_axis_may_end_in_a_generated_column(attach):
    app = attach(
        "CREATE TABLE t (id int PRIMARY KEY, a int, b int GENERATED ALWAYS AS (a + 5) STORED)", axes=("a..b",)
    )
    [outcome] = app.put({1: {"a": 2}})
    assert outcome.record.place == span_place(*map(COORDINATE["int"], (2, 7)))


def test_rows_that_cannot_sync_are_reported_and_not_taken_for_absent(attach, monkeypatch):
    monkeypatch.setattr(batch, "MAX_RECORD_BYTES", 100)
    app = attach(
        "CREATE TABLE t (id float8 UNIQUE, v text);"
        "INSERT INTO t VALUES (1, 'a'), (2, repeat('x', 200)), ('NaN', 'c'), (NULL, 'd')",
        key=("id",),
    )
    assert app.values() == {1: {"v": "a"}}
    assert app.source.read([pack(2)]) == {}
    large, nan, null = app.source.problems()
    assert "larger than" in large and "NaN" in nan and "NULL in the key" in null
    app.sql("DELETE FROM t WHERE id IS NULL OR id = 2")
    app.source.read(app.advance().keys)
    assert app.source.problems() == [nan]


def test_table_that_inherits_is_not_part_of_its_parent(attach):
    app = attach(
        "CREATE TABLE t (id int PRIMARY KEY); CREATE TABLE c () INHERITS (t); INSERT INTO c VALUES (1)"
    )
    assert app.values() == {}
