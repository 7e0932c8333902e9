from pathlib import Path

import msgpack
import pytest

from syncd.replica.source import MAX_RECORD_BYTES, Write, Written
from syncd.sources.sqlite import reader
from tests.sources.tables import Attached, kinds, pack, run_sql

CELLS = [
    *(
        "0",
        "1",
        "1.0",
        "0.0",
        "-0.0",
        "0.1",
        "9e999",
        "-9e999",
        "9223372036854775807",
        "-9223372036854775808",
    ),
    *("''", "'1'", "x''", "x'31'", "'é😀'", "'a' || char(0) || 'b'", "'a'", "NULL"),
]
INVALID = "CAST(x'61ff' AS TEXT)"
CHINOOK = Path(__file__).parents[4] / "shared/data/chinook.sqlite"


def copy(origin, target):
    records = origin.records()
    outcomes = target.source.write([Write(r.key, None, r.value) for r in records.values()])
    assert outcomes == [Written(record) for record in records.values()]
    assert target.records() == records


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16le", "UTF-16be"])
def test_every_kind_of_value_stays_distinct_and_survives_a_copy(attach, encoding):
    create = "CREATE TABLE t (id INT PRIMARY KEY, v);"
    cells = [*CELLS, INVALID] if encoding == "UTF-8" else CELLS
    origin = attach(f"{create} INSERT INTO t VALUES {', '.join(f'({n}, {c})' for n, c in enumerate(cells))}")
    target = attach(f"PRAGMA encoding = '{encoding}'; {create}")
    copy(origin, target)
    assert len({record.value for record in target.records().values()}) == len(cells)
    assert target.rows("SELECT typeof(v) FROM t") == origin.rows("SELECT typeof(v) FROM t")


def test_utf16_database_refuses_invalid_text(attach):
    table = attach("PRAGMA encoding = 'UTF-16'; CREATE TABLE t (id INT PRIMARY KEY, v)")
    assert "UTF-16" in table.put({1: {"v": msgpack.ExtType(1, b"\xff")}})[0].reason


def test_key_that_is_invalid_text_can_be_tracked_updated_and_deleted(attach):
    table = attach("CREATE TABLE t (k TEXT PRIMARY KEY, v)")
    table.sql(f"INSERT INTO t VALUES ({INVALID}, 1), (x'61ff', 2)")
    assert table.changed() == {"a\\xff", "x'61ff'"}
    key = msgpack.ExtType(1, b"a\xff")
    assert kinds(table.put({key: {"v": key}}) + table.put({key: None})) == ["Written"] * 2
    assert table.rows() == [(b"a\xff", 2)]


def test_column_order_case_numeric_type_and_added_null_columns_change_no_digest(attach):
    one = attach(
        "CREATE TABLE t (a REAL, b, x REAL, y, PRIMARY KEY (b, a)); INSERT INTO t VALUES (1, 2, 3, 4)"
    )
    other = attach(
        "CREATE TABLE T (Y, extra, X NUMERIC, twice AS (y * 2), B, A INT, PRIMARY KEY (B, A));"
        "INSERT INTO t (a, b, x, y) VALUES (1.0, 2, 3.0, 4)"
    )
    assert one.records() == other.records()
    assert list(one.records()) == [pack([2, 1])]
    one.sql("UPDATE t SET x = 5")
    assert one.advance().keys == [pack([2, 1])]


def test_odd_names_work(attach):
    create = (
        'CREATE TABLE "new" ("a""b" TEXT, "select" INT UNIQUE, [x y; --], "rowid", "{0}\\", PRIMARY KEY ("a""b"));'
        'CREATE UNIQUE INDEX "i(" ON "new" (lower([x y; --]) /* ) */ DESC);'
    )
    origin, target = attach(create, table="new"), attach(create, table="NEW")
    origin.sql("INSERT INTO new VALUES ('''; DROP', 1, 'X', 3, 4)")
    copy(origin, target)
    target.sql("REPLACE INTO new VALUES ('b', 2, 'x', 3, 4)")
    assert target.changed() == {"'; DROP", "b"}
    (record,) = target.records().values()
    shown = target.source.show(record.key, record.value)
    assert shown == {'a"b': "b", "select": 2, "x y; --": "x", "rowid": 3, "{0}\\": 4}


@pytest.mark.parametrize(
    ("create", "key"),
    [
        ("(a, b, PRIMARY KEY (a, b))", ()),
        ("(a, b, PRIMARY KEY (b DESC, a)) WITHOUT ROWID", ()),
        ("(a INT, b TEXT, PRIMARY KEY (a, b COLLATE NOCASE)) STRICT", ("b", "a")),
        ("(a REAL, b TEXT COLLATE NOCASE)", ("a", "b")),
    ],
)
def test_scan_yields_each_row_once_while_the_application_writes(attach, monkeypatch, create, key):
    monkeypatch.setattr(reader, "BATCH_ROWS", 4)
    rows = ", ".join(f"({a}, {b})" for a in (3, 1, 2) for b in ("'a'", "'B'", "'c'", INVALID, "''"))
    table = attach(f"CREATE TABLE t {create}; INSERT INTO t VALUES {rows}", key=key)
    keys = []
    for batch in table.source.scan():
        keys += [record.key for record in batch]
        table.sql(
            "CREATE TEMP TABLE u AS SELECT * FROM t; DELETE FROM t; INSERT INTO t SELECT * FROM u; VACUUM"
        )
    assert len(keys) == len(set(keys)) == 15
    assert all(table.source.read(keys).values())


def test_large_rows_come_in_small_batches_and_an_oversized_one_is_reported(attach):
    sizes = [3 << 20, 3 << 20, MAX_RECORD_BYTES, 3 << 20]
    rows = ", ".join(f"({n}, zeroblob({size}))" for n, size in enumerate(sizes))
    table = attach(f"CREATE TABLE t (id INTEGER PRIMARY KEY, v); INSERT INTO t VALUES {rows}")
    assert [len(batch) for batch in table.source.scan()] == [2, 1]
    assert table.source.read([pack(2)]) == {}
    assert "key 2 belongs to a row larger than 32 MiB" in table.source.problems()[0]
    assert kinds(table.put({9: {"v": bytes(MAX_RECORD_BYTES)}})) == ["Refused"]


def test_null_and_duplicate_keys_are_reported_across_a_restart_until_mended(attach):
    table = attach(
        "CREATE TABLE t (k TEXT COLLATE NOCASE, v); INSERT INTO t VALUES ('a', 1), ('A', 2)", key=("k",)
    )
    table.sql("INSERT INTO t VALUES ('a', 3), (NULL, 4), (NULL, 5)")
    assert table.changed() == {"a"}
    assert table.source.read([pack("a")]) == {}
    assert list(table.records()) == [pack("A")]
    assert kinds(table.put({"a": None, "A": {"v": 9}})) == ["Refused", "Written"]
    table.source.close()
    table.restart()
    nulls, twins = table.source.problems()
    assert "2 rows have NULL" in nulls and 'key "a" is shared' in twins
    table.sql("DELETE FROM t WHERE v IN (3, 4, 5)")
    assert table.source.read(table.advance().keys)[pack("a")]
    assert table.source.problems() == []


def test_key_wider_than_a_unique_column_is_still_matched_whole(attach):
    table = attach("CREATE TABLE t (id INTEGER PRIMARY KEY, site)", key=("site", "id"))
    table.sql("INSERT INTO t VALUES (1, 'a'), (2, NULL)")
    assert list(table.records()) == [pack(["a", 1])]
    assert kinds(table.put({("b", 1): None, ("c", 1): {}})) == ["Written", "Refused"]
    assert table.rows() == [(1, "a"), (2, None)]


def test_generated_column_can_be_the_axis(attach):
    table = attach("CREATE TABLE t (k PRIMARY KEY, v, g TEXT AS (upper(v)))", axes=("g",))
    (outcome,) = table.put({1: {"v": "a"}})
    assert (outcome.record.place, outcome.record.value) == (b"A", pack({"v": "a"}))


@pytest.mark.skipif(not CHINOOK.exists(), reason="needs the Chinook sample database")
def test_chinook_copies_into_its_empty_schema(tmp_path):
    names = ["Artist", "Album", "Genre", "MediaType", "Track", "Employee", "Customer", "Invoice"]
    full, empty = tmp_path / "full.db", tmp_path / "empty.db"
    for path in (full, empty):
        path.write_bytes(CHINOOK.read_bytes())
    run_sql(empty, "".join(f"DELETE FROM {name};" for name in names))
    for number, name in enumerate(names):
        origin, target = (Attached(path, f"{number:016}", table=name) for path in (full, empty))
        copy(origin, target)
        assert target.rows(f"SELECT * FROM {name}") == origin.rows(f"SELECT * FROM {name}")
