"""Daemons left running: how fast a change arrives, a ring that is cut and heals, and what idling costs."""

import json
import random
import time
from contextlib import closing
from http.client import HTTPConnection
from statistics import median

from tests.benchmarks.kit.cache import scratch
from tests.benchmarks.kit.figures import Figure, timed
from tests.benchmarks.kit.orders import AXIS, RECORDS, make_orders
from tests.benchmarks.kit.process import cpu_seconds
from tests.nodes import Cluster, wait_until
from tests.sites import Items

RING = 12
WRITES = 600
IDLE_SECONDS = 60


def measure():
    for part in (latency, ring, idle):
        with scratch() as folder, Cluster(folder) as cluster:
            yield from part(cluster)


def attach(cluster, name):
    node, items = cluster.node(name).start(), Items(cluster.folder, name)
    node.call("add", name="items", kind="sqlite", location=str(items.path), table="items", axes=["day"])
    return node, items


def link(a, b, collection="items"):
    a.call("peer-add", name=b.name, id=b.id, address=b.address, share=[collection])
    b.call("peer-add", name=a.name, id=a.id, share=[collection])
    wait_until(lambda: all(peer["linked"] for peer in a.call("peer-list")["peers"]))


def latency(cluster):
    (a, here), (b, there) = attach(cluster, "a"), attach(cluster, "b")
    link(a, b)
    chance, times = random.Random(1), []
    for key in range(40):
        time.sleep(chance.uniform(0.3, 0.5))
        here.put(key, key, "new")
        times.append(timed(wait_until, lambda: key in there.rows())[1])  # noqa: B023
    yield Figure("from a commit to the peer's table, median", median(times), "s", at_most=1)
    yield Figure("from a commit to the peer's table, worst of 40", max(times), "s")


def ring(cluster):
    nodes, tables = zip(*(attach(cluster, f"n{number}") for number in range(RING)), strict=True)
    edges = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
    for edge in edges:
        link(*edge)
    chance, written = random.Random(2), {}

    def write(keys):
        for key in keys:
            written[key] = (chance.randrange(365), f"note {key}")
            chance.choice(tables).put(key, *written[key])
            time.sleep(0.02)

    cuts = edges[0], edges[RING // 2]
    write(range(WRITES // 3))
    for a, b in cuts:
        a.call("peer-remove", name=b.name)
    write(range(WRITES // 3, WRITES))
    assert tables[0].rows() != tables[1].rows()
    healed = time.monotonic()
    for edge in cuts:
        link(*edge)
    wait_until(lambda: all(table.rows() == written for table in tables), 300)
    yield Figure(f"ring of {RING}: from healing to equal", time.monotonic() - healed, "s")
    time.sleep(2)
    moved = sum(map(records_sent, nodes))
    yield Figure(
        "ring: records sent over the minimum", moved / (WRITES * (RING - 1)), "x", at_least=1, at_most=2
    )


def records_sent(node):
    api = json.loads(node.home.api.read_text())
    with closing(HTTPConnection("127.0.0.1", api["port"])) as connection:
        connection.request("GET", "/metrics", headers={"Authorization": f"Bearer {api['token']}"})
        lines = connection.getresponse().read().decode().splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith("syncd_sent_records_total"))


def idle(cluster):
    hub, *peers = nodes = [cluster.node(f"n{number}") for number in range(6)]
    for node in nodes:
        path = make_orders(cluster.folder / f"{node.name}.db", RECORDS)
        node.start().call(
            "add", name="orders", kind="sqlite", location=str(path), table="orders", axes=[AXIS]
        )
    for peer in peers:
        link(peer, hub, "orders")
    wait_until(lambda: all(each["last_sync"] for each in hub.call("status")["collections"][0]["peers"]))
    before = cpu_seconds(hub.process.pid)
    time.sleep(IDLE_SECONDS)
    share = (cpu_seconds(hub.process.pid) - before) / IDLE_SECONDS
    yield Figure(f"idle with {RECORDS:,} records and five peers", 100 * share, "%", at_most=1)
