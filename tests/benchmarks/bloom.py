"""Would a Bloom pass before the IBF pay, between replicas that share little?"""

import numpy as np

from syncd.replica.ranges import EVERYTHING
from syncd.sketch import Bloom, cells_for
from syncd.sketch.ibf import CELL_BYTES
from tests.benchmarks.kit.cache import scratch
from tests.benchmarks.kit.figures import Figure
from tests.benchmarks.kit.orders import database, make_orders
from tests.sites import Site

COUNT = 50_000
SHARES = (0.1, 0.5, 0.9)


def measure():
    for share in SHARES:
        with scratch() as folder:
            with database(make_orders(folder / "orders.db", 2 * COUNT)) as db:
                rows = db.execute(
                    "SELECT id, unixepoch(placed), customer || status || total FROM orders"
                ).fetchall()
            start = round(COUNT * (1 - share))
            a, b = Site(folder, "a", rows[:COUNT]), Site(folder, "b", rows[start : start + COUNT])
            with_bloom = min(bloom_bytes(ids(a), ids(b), error) for error in (0.1, 0.03, 0.01, 0.003))
            cost = a.sync(b).cost
            assert a.rows() == b.rows()
            for site in (a, b):
                site.replica.close()
        label, saved = f"{share:.0%} shared", cost.sketch_bytes - with_bloom
        yield Figure(f"{label}: saved of the finding bytes", 100 * saved / cost.sketch_bytes, "%")
        # The exchange has no Bloom pass for as long as this stays below 20%.
        total = cost.sketch_bytes + cost.record_bytes
        yield Figure(f"{label}: saved of the whole sync", 100 * saved / total, "%", at_most=20)


def ids(site):
    with site.replica.view(EVERYTHING) as view:
        return np.concatenate([chunk.ids for chunk in view.chunks()])


def bloom_bytes(ours, theirs, error):
    """Our filter, the peer's filter of what passed it, and an IBF for what passed both."""
    first = Bloom.sized(len(ours), error)
    first.add(ours)
    theirs = theirs[first.contains(theirs)]
    second = Bloom.sized(len(theirs), error)
    second.add(theirs)
    left = len(np.setxor1d(ours[second.contains(ours)], theirs))
    return len(first.to_bytes()) + len(second.to_bytes()) + CELL_BYTES * cells_for(left)
