"""Whole jobs on real daemons, each beside what one would do without syncd."""

import random
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from hashlib import blake2b
from statistics import median

import msgpack

from tests.benchmarks.kit.cache import debian_tool, scratch
from tests.benchmarks.kit.figures import Figure, timed
from tests.benchmarks.kit.orders import AXIS, RECORDS, amend, differing_rows, make_orders
from tests.chaos.proxy import Proxy
from tests.nodes import Cluster

CHANGED = 1000
PATIENCE = 1800


def measure():
    with scratch() as folder, Cluster(folder) as cluster:
        a, b = [cluster.node(name).start() for name in "ab"]
        paths = make_orders(folder / "a.db", RECORDS), make_orders(folder / "b.db", 0)

        def add(node, path):
            source = ("--sqlite", path, "--table", "orders", "--axis", AXIS)
            node.ok("add", "orders", *source, "--every", "manual", timeout=PATIENCE)

        loops, adds = [], []
        for turn in range(3):  # in turns, because the machine's speed drifts
            if turn:
                a.ok("remove", "orders")
            loops.append(timed(plain_loop, paths[0], folder / f"plain{turn}.db")[1])
            adds.append(timed(add, a, paths[0])[1])
        add(b, paths[1])
        loop, indexing = median(loops), median(adds)
        yield Figure("a plain loop that reads, packs, hashes and stores", loop, "s")
        yield Figure("first indexing", indexing, "s")
        yield Figure("first indexing, against the loop", indexing / loop, "×", at_most=1.5)

        with closing(Proxy(int(b.address.rpartition(":")[2]))) as proxy:
            b.call("peer-add", name="a", id=a.id, share=["orders"])
            a.call("peer-add", name="b", id=b.id, address=f"127.0.0.1:{proxy.port}", share=["orders"])
            copied, seconds = timed(a.json, "sync", timeout=PATIENCE)
            assert copied["sent"] == RECORDS
            yield Figure("first copy", seconds, "s")
            yield Figure("first copy, against the loop", seconds / loop, "×", at_most=3)
            yield from beside_rsync(a, paths, proxy)

        bare = median(timed(subprocess.run, [sys.executable, "-c", "pass"])[1] for _ in range(15))
        status = median(timed(a.ok, "status")[1] for _ in range(15))
        yield Figure("syncd status, beyond python -c pass", 1000 * (status - bare), "ms", at_most=100)


def beside_rsync(node, paths, proxy):
    rsync, times, chance = debian_tool("rsync"), [], random.Random(0)
    for _ in range(7):
        old = shutil.copyfile(paths[0], paths[0].with_suffix(".old"))
        amend(paths[0], chance.sample(range(RECORDS), CHANGED))
        command = [rsync, "--no-whole-file", "--ignore-times", "--compress", "--stats", paths[0], old]
        done, theirs = timed(subprocess.run, command, capture_output=True, text=True, check=True)
        their_bytes = sum(
            int(each.replace(",", "")) for each in re.findall(r"Total bytes \w+: ([\d,]+)", done.stdout)
        )
        before = proxy.carried
        synced, ours = timed(node.json, "sync")
        assert synced["sent"] == CHANGED
        times.append((theirs, their_bytes, ours, proxy.carried - before))
    assert differing_rows(*paths, "orders") == 0
    theirs, their_bytes, ours, our_bytes = map(median, zip(*times, strict=True))
    for name, seconds, count in (("rsync", theirs, their_bytes), ("syncd", ours, our_bytes)):
        yield Figure(f"{CHANGED:,} changed rows: {name}", seconds, "s")
        yield Figure(f"{CHANGED:,} changed rows: {name}", count, "B")
    yield Figure("times fewer bytes than rsync", their_bytes / our_bytes, "×", at_least=20)
    yield Figure("times faster than rsync", theirs / ours, "×", at_least=1)


def plain_loop(source, target):
    with closing(sqlite3.connect(source)) as rows, closing(sqlite3.connect(target)) as store, store:
        store.execute("CREATE TABLE records (key BLOB PRIMARY KEY, digest BLOB)")
        for key, *cells in rows.execute("SELECT * FROM orders"):
            packed = msgpack.packb(key)
            digest = blake2b(packed + msgpack.packb(cells), digest_size=16).digest()
            store.execute("INSERT INTO records VALUES (?, ?)", (packed, digest))
