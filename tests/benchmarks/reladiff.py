"""`syncd diff` beside reladiff, on two PostgreSQL tables that differ in 1,000 rows."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from tests.benchmarks.kit.cache import scratch, tool
from tests.benchmarks.kit.figures import Figure, timed
from tests.benchmarks.kit.orders import RECORDS
from tests.nodes import Cluster, pair
from tests.postgres import Server, run_sql

CHANGED = 1000
TABLE = f"""
    CREATE TABLE orders (
        id bigint PRIMARY KEY, placed timestamp, customer text, status text, quantity integer, total numeric(10, 2)
    );
    INSERT INTO orders
    SELECT n, timestamp '2024-01-01' + n * interval '31 seconds', 'customer' || n % 100003 || '@example.com',
        (ARRAY['open', 'paid', 'shipped'])[1 + n % 3], 1 + n % 9, n % 49999 / 100.0
    FROM generate_series(1, {RECORDS}) n
"""
CHOSEN = f"SELECT id FROM orders ORDER BY md5(id::text) LIMIT {CHANGED}"


def measure():
    with Server() as server, scratch() as folder, Cluster(folder) as cluster:
        dsns = [server.database(TABLE) for _ in range(2)]
        keys = sorted(key for (key,) in run_sql(dsns[1], CHOSEN))
        run_sql(dsns[1], f"UPDATE orders SET quantity = quantity + 1 WHERE id IN ({CHOSEN})")
        for dsn in dsns:
            run_sql(dsn, "VACUUM ANALYZE orders")

        command = [tool("reladiff", "reladiff", "psycopg2-binary"), dsns[0], "orders", dsns[1], "orders"]
        command += ["--key-columns", "id", "--columns", "%", "--threads", "2"]
        done, theirs = timed(subprocess.run, command, capture_output=True, text=True, check=True)
        listed = {int(key) for key in re.findall(r"^[-+] (\d+),", done.stdout, re.MULTILINE)}
        yield Figure("reladiff: changed rows that it listed", len(listed.intersection(keys)))
        yield Figure("reladiff: other rows that it listed", len(listed.difference(keys)))
        yield Figure("reladiff", theirs, "s")

        nodes = [cluster.node(name).start() for name in "ab"]

        def attach(node, dsn):
            source = ("--postgres", dsn, "--table", "orders")
            node.ok("add", "orders", *source, "--mode", "audit", "--every", "manual", timeout=600)

        def diff():
            outcome, seconds = timed(nodes[0].run, "diff", "orders", "--json")
            assert outcome.json["changed"] == keys, outcome
            return seconds

        with ThreadPoolExecutor() as both:
            _, indexing = timed(lambda: list(both.map(attach, nodes, dsns)))
        pair(*nodes)
        first, later = diff(), median(diff() for _ in range(5))
        yield Figure("syncd add, on both sides at once", indexing, "s")
        yield Figure("syncd diff, the first time", first, "s")
        yield Figure("syncd diff", later, "s")
        yield Figure("diff: times faster", theirs / later, "x", at_least=50)
        yield Figure(
            "indexing and the first diff, against reladiff", (indexing + first) / theirs, "x", at_most=1
        )
