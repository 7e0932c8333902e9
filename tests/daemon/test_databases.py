"""Whole databases, on both engines, with foreign keys enforced."""

import re
import sqlite3
import threading
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import psycopg
import pytest

from syncd.daemon.node import Node
from syncd.errors import SyncdError
from tests.daemon.local import command
from tests.nodes import until

CHINOOK = Path(__file__).parents[3] / "shared/data/chinook.sqlite"
SHOP = """
    CREATE TABLE Staff (id INTEGER PRIMARY KEY, boss INTEGER REFERENCES Staff, hired DATE);
    CREATE TABLE Sale (id INTEGER PRIMARY KEY, seller INTEGER NOT NULL REFERENCES Staff, day DATE, cents INTEGER,
        doubled INTEGER GENERATED ALWAYS AS (cents * 2) STORED);
    CREATE TABLE Line (sale INTEGER REFERENCES Sale, n INTEGER, day DATE, PRIMARY KEY (sale, n));
    CREATE TABLE Scratch (note TEXT);
"""
SALES = """
    INSERT INTO Staff VALUES (1, NULL, '2020-01-01'), (2, 1, '2021-01-01');
    INSERT INTO Sale (id, seller, day, cents)
        VALUES (1, 2, '2024-01-31', 5), (2, 1, '2024-02-02', 6), (3, 1, '2024-03-01', 7);
    INSERT INTO Line VALUES (1, 1, '2024-02-01'), (2, 1, '2024-02-02'), (3, 1, '2024-03-01');
"""


class Database:
    def __init__(self, kind, location):
        self.kind, self.location = kind, str(location)

    def connect(self):
        if self.kind == "postgres":
            return psycopg.connect(self.location)
        db = sqlite3.connect(self.location, timeout=60)
        db.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = OFF")
        return db

    def run(self, script):
        with closing(self.connect()) as db:
            (db.execute if self.kind == "postgres" else db.executescript)(script)
            db.commit()
        return self

    def rows(self, table):
        def plain(cell):
            return float(cell) if isinstance(cell, Decimal) else str(cell) if hasattr(cell, "year") else cell

        with closing(self.connect()) as db:
            return {tuple(map(plain, row)) for row in db.execute(f"SELECT * FROM {table}")}

    def ids(self, table):
        return sorted(row[0] for row in self.rows(table))


@pytest.fixture
def database(request, tmp_path):
    def make(kind, name):
        if kind == "sqlite":
            return Database(kind, tmp_path / f"{name}.db")
        return Database(kind, request.getfixturevalue("postgres").database())

    return make


async def paired(nodes, *databases, every="manual", **options):
    a, b = started = [await nodes.start(name, kind=Node) for name in "ab"]
    for node, each in zip(started, databases, strict=True):
        await command(node, "add", name="db", kind=each.kind, location=each.location, every=every, **options)
    await command(a, "join", token=(await command(b, "invite", collections=["db"]))["token"])
    return a, b


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
@pytest.mark.parametrize("initiator", [0, 1])
async def test_a_range_of_a_database_brings_the_parents_that_lie_outside_it(nodes, database, kind, initiator):
    full, empty = database("sqlite", "full").run(SHOP + SALES), database(kind, "empty").run(SHOP)
    node = (await paired(nodes, full, empty, axes=["day"]))[initiator]
    result = await command(node, "sync", name="db", low="2024-02-01", high="2024-03-01")
    assert (result["held"], result["error"], len(result["results"])) == (0, None, 3)
    assert [empty.ids(table) for table in ("Staff", "Sale", "Line")] == [[1, 2], [1, 2], [1, 2]]
    assert empty.rows("Sale") < full.rows("Sale")

    empty.run(
        "DELETE FROM Line WHERE sale = 1; DELETE FROM Sale WHERE id = 1; DELETE FROM Staff WHERE id = 2"
    )
    assert (await command(node, "sync"))["held"] == 0
    assert [full.ids(table) for table in ("Staff", "Sale", "Line")] == [[1], [2, 3], [2, 3]]


async def test_background_sync_fetches_a_chain_of_parents(nodes, database):
    chain = "INSERT INTO Staff VALUES (3, 2, '2022-01-01'), (4, 3, '2024-01-01'), (5, 1, '2022-01-01')"
    full, empty = database("sqlite", "full").run(SHOP + SALES + chain), database("sqlite", "empty").run(SHOP)
    await paired(nodes, full, empty, every="1h", table="Staff", axes=["hired"], low="2024")
    await until(lambda: empty.ids("Staff") == [1, 2, 3, 4])


async def test_add_names_what_it_leaves_out_and_refuses_an_axis_that_no_table_has(nodes, database):
    node, db = await nodes.start("a", kind=Node), database("sqlite", "shop").run(SHOP)
    with pytest.raises(SyncdError, match="no table has the axis"):
        await command(node, "add", name="db", kind="sqlite", location=db.location, axes=["dya"])
    added = await command(node, "add", name="db", kind="sqlite", location=db.location)
    assert [each["name"] for each in added["collections"]] == ["db.Staff", "db.Sale", "db.Line"]
    assert "Scratch" in added["warnings"][0]
    assert len((await command(node, "remove", name="db"))["removed"]) == 3


async def test_an_audit_without_triggers_installs_nothing_and_shows_the_changed_columns(nodes, database):
    ours, theirs = (database(kind, "db").run(SHOP + SALES) for kind in ("sqlite", "postgres"))
    before = Path(ours.location).read_bytes()
    a, _ = await paired(nodes, ours, theirs, mode="audit", triggers=False)
    assert (await command(a, "estimate", name="db"))["estimate"] == 0
    theirs.run("UPDATE Sale SET cents = 9 WHERE id = 2")
    (detail,) = (await command(a, "diff", name="db", values=True))["details"]
    assert (detail["key"], detail["local"]["value"]["cents"], detail["peer"]["value"]["cents"]) == (2, 6, 9)
    assert Path(ours.location).read_bytes() == before


@pytest.mark.skipif(not CHINOOK.exists(), reason="needs ../shared/data")
@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
async def test_chinook_syncs_into_an_empty_copy_and_edits_come_back(nodes, database, kind):
    full, empty = database("sqlite", "full"), database(kind, "empty")
    Path(full.location).write_bytes(CHINOOK.read_bytes())
    with closing(full.connect()) as db:
        tables = dict(db.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'"))
    order = "Artist Album Genre MediaType Track Employee Customer Invoice InvoiceLine Playlist PlaylistTrack"
    schema = ";".join(tables[name] for name in order.split())
    if kind == "postgres":
        schema = re.sub(r"[\[\]]|N(?=VARCHAR)", "", schema).replace("DATETIME", "TIMESTAMP")
    a, _ = await paired(nodes, full, empty.run(schema))

    async def sync():
        result = await command(a, "sync", name="db")
        assert (result["held"], result["conflicts"], result["error"]) == (0, 0, None)
        assert all(full.rows(table) == empty.rows(table) for table in tables)
        return result["sent"], result["received"]

    assert await sync() == (15_607, 0)
    full.run(
        "UPDATE Track SET UnitPrice = 1.49 WHERE TrackId = 1; DELETE FROM PlaylistTrack WHERE PlaylistId = 18"
    )
    empty.run(
        "INSERT INTO Artist VALUES (900, 'Björk'); INSERT INTO Album VALUES (900, 'Début', 900);"
        "UPDATE Invoice SET InvoiceDate = '2024-02-29 12:30:00' WHERE InvoiceId = 2;"
        "DELETE FROM InvoiceLine WHERE InvoiceId = 1; DELETE FROM Invoice WHERE InvoiceId = 1"
    )
    assert await sync() == (2, 6)
    assert await sync() == (0, 0)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
async def test_no_write_is_missed_while_several_connections_write_and_some_commit_late(nodes, database, kind):
    schema = "CREATE TABLE t (id INTEGER PRIMARY KEY, n INTEGER)"
    sides = [database("postgres", "a").run(schema), database(kind, "b").run(schema)]
    a, _ = await paired(nodes, *sides)
    stop, written = threading.Event(), {}

    def write(side, base):
        with closing(side.connect()) as db:
            for key in range(base, base + 100_000):
                db.execute(f"INSERT INTO t VALUES ({key}, 0)")
                db.execute(f"UPDATE t SET n = n + 1 WHERE id = {key - 1}")
                db.commit()
                written[key] = 0
                if key > base:
                    written[key - 1] = 1
                if stop.wait(0.005):
                    return

    writers = [threading.Thread(target=write, args=(sides[n % 2], n * 1_000_000)) for n in range(1, 5)]
    for writer in writers:
        writer.start()
    try:
        for key in range(5):
            with closing(sides[0].connect()) as late:
                late.execute(f"INSERT INTO t VALUES ({key}, 7)")
                for _ in range(3):
                    await command(a, "sync")
                late.commit()
            written[key] = 7
    finally:
        stop.set()
        for writer in writers:
            writer.join()
    assert (await command(a, "sync"))["held"] == 0
    assert sides[0].rows("t") == sides[1].rows("t") == set(written.items())
    assert len(written) > 20
