"""The memory, start-up time and disk space of real daemons."""

import random

from tests.benchmarks.kit.cache import scratch
from tests.benchmarks.kit.figures import Figure, timed
from tests.benchmarks.kit.orders import AXIS, HALF, RECORDS, amend, differing_rows, keys_in_half, make_orders
from tests.benchmarks.kit.process import cpu_seconds, peak_rss, rss
from tests.nodes import Cluster

PATIENCE = 1800
LIMIT_MB = 120 + 80 * RECORDS / 1e6
CHANGED_ROWS = RECORDS // 20
"""Each is two differing elements."""

CONFIG = """
[node]
name = "{node.name}"
listen = "{node.address}"

[peers.{peer.name}]
id = "{peer.id}"
address = "{peer.address}"

[collections.orders]
sqlite = '{path}'
table = "orders"
axis = "{axis}"
peers = ["{peer.name}"]
every = "manual"
"""


def measure():
    with scratch() as folder, Cluster(folder) as cluster:
        a, b = cluster.node("a"), cluster.node("b")
        paths = make_orders(folder / "a.db", RECORDS), make_orders(folder / "b.db", 0)
        for node, peer, path in zip((a, b), (b, a), paths, strict=True):
            node.home.config.write_text(CONFIG.format(node=node, peer=peer, path=path, axis=AXIS))

        yield Figure("records", RECORDS)
        _, indexing = timed(start, a, RECORDS)
        yield Figure("first indexing", indexing, "s")
        yield Figure("first indexing: CPU", cpu_seconds(a.process.pid), "s")
        yield from memory("first indexing", a)
        a.stop()
        state = sum(file.stat().st_size for file in a.home.state.rglob("*") if file.is_file())
        yield Figure("state store, per record", state / RECORDS, "B")
        yield Figure("source database, per record", paths[0].stat().st_size / RECORDS, "B")

        _, restart = timed(start, a, RECORDS)
        yield Figure("restart", restart, "s")
        yield Figure("restart, against first indexing", restart / indexing, "×", at_most=0.25)
        yield from memory("restart", a)

        start(b, 0)
        copied, seconds = timed(b.json, "sync", "orders", timeout=PATIENCE)
        assert copied["received"] == RECORDS, copied
        yield Figure("first copy", seconds, "s")
        yield Figure("first copy: bytes per record", copied["record_bytes"] / RECORDS, "B")
        yield from memory("first copy, sender", a)
        yield from memory("first copy, receiver", b)

        changed = random.Random(0).sample(keys_in_half(paths[0]), CHANGED_ROWS)
        for side, path in enumerate(paths):
            amend(path, changed[side::2])
        synced, seconds = timed(
            a.json, "sync", "orders", "--from", HALF[0], "--to", HALF[1], timeout=PATIENCE
        )
        assert synced["sent"] + synced["received"] == CHANGED_ROWS, synced
        label = f"sync of d = {2 * CHANGED_ROWS:,}"
        yield Figure(label, seconds, "s")
        yield from memory(f"{label}, initiator", a)
        yield from memory(f"{label}, responder", b)
        assert differing_rows(*paths, "orders") == 0


def start(node, records):
    status = node.start(wait=False).json("status", "--wait", PATIENCE, timeout=PATIENCE)
    assert status["running"] and status["collections"][0]["records"] == records, status


def memory(label, node):
    yield Figure(f"{label}: memory afterwards", rss(node.process.pid) / 1e6, "MB")
    yield Figure(f"{label}: peak so far", peak_rss(node.process.pid) / 1e6, "MB", at_most=LIMIT_MB)
