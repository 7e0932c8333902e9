"""A generated table of orders, and plain SQL on database files."""

import os
import random
import shutil
import sqlite3
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

from tests.benchmarks.kit.cache import cached

RECORDS = int(os.environ.get("BENCH_RECORDS", "1000000"))
"""The targets are set for 10^6. A smaller number is for working on a benchmark."""

SCHEMA = """CREATE TABLE orders (
    id INTEGER PRIMARY KEY, placed TEXT NOT NULL, customer TEXT, status TEXT, quantity INTEGER, total REAL
)"""
AXIS = "placed:time"
HALF = ("2024-04-01", "2024-10-01")
"""A range that holds half of the orders, which spread over 2024 in no order of their keys."""

_START = datetime(2024, 1, 1, tzinfo=UTC)
_STATES = ("open", "paid", "shipped", "delivered", "returned")


@contextmanager
def database(path):
    """A connection that commits and closes on exit."""
    with closing(sqlite3.connect(path, timeout=60)) as db, db:
        yield db


def make_orders(path, count):
    """Writes a database with the same `count` orders every time."""
    shutil.copyfile(cached(f"orders-{count}.db", lambda new: _generate(new, count)), path)
    return path


def keys_in_half(path):
    with database(path) as db:
        return [key for (key,) in db.execute("SELECT id FROM orders WHERE placed >= ? AND placed < ?", HALF)]


def amend(path, keys):
    with database(path) as db:
        db.executemany("UPDATE orders SET quantity = quantity + 1 WHERE id = ?", zip(sorted(keys)))


def differing_rows(ours, theirs, table, where="true"):
    """How many rows only one of two databases has, by SQL alone."""
    with database(ours) as db:
        db.execute("ATTACH ? AS other", [str(theirs)])
        here, there = (f"SELECT * FROM {side}.{table} WHERE {where}" for side in ("main", "other"))
        (count,) = db.execute(
            f"SELECT (SELECT count(*) FROM ({here} EXCEPT {there})) + (SELECT count(*) FROM ({there} EXCEPT {here}))"
        ).fetchone()
    return count


def _generate(path, count):
    chance = random.Random(count)

    def order(key):
        placed = _START + timedelta(seconds=chance.randrange(366 * 86_400))
        customer = f"customer{chance.randrange(100_000)}@example.com"
        total = chance.randrange(100, 50_000) / 100
        return (
            key,
            placed.isoformat()[:19] + "Z",
            customer,
            chance.choice(_STATES),
            chance.randrange(1, 10),
            total,
        )

    with database(path) as db:
        db.execute(SCHEMA)
        db.executemany("INSERT INTO orders VALUES (?, ?, ?, ?, ?, ?)", map(order, range(count)))
