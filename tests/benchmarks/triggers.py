"""What syncd's triggers cost the application that writes a table, on both engines."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg

from syncd.sources import SourceSettings, open_source
from tests.benchmarks.kit.figures import Figure, timed
from tests.postgres import Server

SINGLE = 2_000
BULK = 100_000
RUNS = 3
TABLES = ("bare", "tracked")


def one_by_one(db, table, mark):
    for number in range(SINGLE):
        db.execute(f"INSERT INTO {table} VALUES ({mark}, 'some text', 1)", (-number,))


def bulk_insert(db, table, mark):
    db.execute(
        f"WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < {BULK}) "
        f"INSERT INTO {table} SELECT n, 'some text', 1 FROM s"
    )


def bulk_update(db, table, mark):
    db.execute(f"UPDATE {table} SET amount = 2 WHERE id > 0")


WORK = (
    ("single-row insert and commit", one_by_one, SINGLE),
    ("bulk insert", bulk_insert, BULK),
    ("bulk update", bulk_update, BULK),
)


def costs(engine, db, location, mark):
    """The best of several runs, without fsync: that flatters neither table, and hides the least."""
    best = {}
    for _ in range(RUNS):
        for table in TABLES:
            db.execute(f"CREATE TABLE {table} (id bigint PRIMARY KEY, note text, amount integer)")
        settings = SourceSettings(kind=engine.lower(), location=location, table="tracked")
        with closing(open_source(settings, "a" * 16)) as source:
            source.changes(None)
            for label, work, rows in WORK:
                for table in TABLES:
                    micros = 1e6 * timed(work, db, table, mark)[1] / rows
                    best[label, table] = min(micros, best.get((label, table), micros))
            source.detach()
        for table in TABLES:
            db.execute(f"DROP TABLE {table}")
    for (label, table), micros in best.items():
        yield Figure(f"{engine}, {label}, per row: {table}", micros, "µs")


def measure():
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "app.db")
        with closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF")
            yield from costs("SQLite", db, path, "?")
    with Server() as server:
        dsn = server.database()
        with psycopg.connect(dsn, autocommit=True) as db:
            yield from costs("Postgres", db, dsn, "%s")
