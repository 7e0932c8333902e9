"""How right `stats` is on the flights, and how fast it is against SQL."""

import random
import shutil
from datetime import date, timedelta
from statistics import median

from tests.benchmarks.flights import load
from tests.benchmarks.kit.cache import cached, scratch
from tests.benchmarks.kit.figures import Figure, timed
from tests.benchmarks.kit.orders import AXIS, RECORDS, database, make_orders
from tests.nodes import Cluster

RANGES = 100


def measure():
    with scratch() as folder, Cluster(folder) as cluster:
        node = cluster.node("a").start()
        yield from accuracy(node, folder)
        yield from speed(node, folder)


def ranges(year, count):
    chance = random.Random(year)
    for _ in range(count):
        yield [str(date(year, 1, 1) + timedelta(day)) for day in sorted(chance.sample(range(366), 2))]


def ask(node, name, bounds):
    return node.call("stats", name=name, **dict(zip(("from", "to"), bounds, strict=True)))


def accuracy(node, folder):
    path = shutil.copyfile(cached("flights.db", load), folder / "flights.db")
    source = ("--sqlite", path, "--table", "flights", "--axis", "time_hour:time")
    for column in ("tailnum", "carrier"):
        node.ok("add", column, *source, "--columns", column, "--category", column, timeout=600)
    errors, missed = [], 0
    with database(path) as db:
        db.execute("CREATE INDEX covering ON flights (time_hour, tailnum, carrier)")
        inside = "FROM flights WHERE time_hour >= ? AND time_hour < ?"
        for bounds in ranges(2013, RANGES):
            (true,) = db.execute(f"SELECT count(DISTINCT tailnum) {inside}", bounds).fetchone()
            errors.append(abs(ask(node, "tailnum", bounds)["distinct"] / true - 1))
            counts = dict(db.execute(f"SELECT carrier, count(*) {inside} GROUP BY carrier", bounds))
            heavy = {name for name, count in counts.items() if 10 * count >= sum(counts.values())}
            missed += len(heavy - {each["category"] for each in ask(node, "carrier", bounds)["heavy"]})
    within = 100 * sum(error <= 0.05 for error in errors) / RANGES
    yield Figure("flights: ranges with distinct tailnum within 5%", within, "%", at_least=95)
    yield Figure("flights: worst error of distinct tailnum", 100 * max(errors), "%")
    yield Figure("flights: heavy carriers missed", missed, at_most=0)


def speed(node, folder):
    path = make_orders(folder / "orders.db", RECORDS)
    with database(path) as db:
        db.execute("CREATE INDEX covering ON orders (placed, customer)")
    source = ("--sqlite", path, "--table", "orders", "--axis", AXIS)
    _, seconds = timed(node.ok, "add", "orders", *source, "--category", "customer", timeout=600)
    yield Figure(f"add with a category, {RECORDS:,} orders", seconds, "s")
    query = """WITH groups AS MATERIALIZED (
        SELECT customer, count(*) AS n FROM orders WHERE placed >= ? AND placed < ? GROUP BY customer
    ) SELECT sum(n), count(*), (
        SELECT group_concat(customer) FROM groups WHERE 10 * n >= (SELECT sum(n) FROM groups)
    ) FROM groups"""
    ours, theirs = [], []
    with database(path) as db:
        for bounds in ranges(2024, 15):
            result, seconds = timed(ask, node, "orders", bounds)
            ours.append(seconds)
            rows, seconds = timed(lambda bounds: db.execute(query, bounds).fetchall(), bounds)
            theirs.append(seconds)
            assert result["count"] == rows[0][0]
    yield Figure("stats through the local API, median", 1000 * median(ours), "ms")
    yield Figure("the same in SQL on a covering index, median", 1000 * median(theirs), "ms")
    yield Figure("times faster than SQL", median(theirs) / median(ours), at_least=10)
