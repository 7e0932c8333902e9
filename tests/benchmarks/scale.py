"""How the costs grow from a tenth of the usual table to ten times its size."""

import random
import shutil
from statistics import mean, median

from tests.benchmarks.kit.cache import scratch
from tests.benchmarks.kit.figures import Figure, timed
from tests.benchmarks.kit.orders import AXIS, HALF, RECORDS, amend, make_orders
from tests.benchmarks.kit.process import cpu_seconds, peak_rss
from tests.nodes import Cluster, pair

SIZES = (RECORDS // 10, RECORDS, RECORDS * 10)
UNITS = {
    "indexing, CPU": "s",
    "peak memory": "MB",
    "state per record": "B",
    "diff": "ms",
    "write and sync": "ms",
}


def measure():
    # The usual size runs before and after the large one, because the machine's speed drifts.
    small, before, large, after = (costs(count) for count in (*SIZES, RECORDS))
    usual = {name: mean((before[name], after[name])) for name in UNITS}
    for count, found in zip(SIZES, (small, usual, large), strict=True):
        for name, unit in UNITS.items():
            yield Figure(
                f"{count:,} records: {name}", found[name], unit, at_most=150 if unit == "B" else None
            )
    for name, limit in (("indexing, CPU", 11), ("peak memory", 11), ("diff", 1.5)):
        yield Figure(f"ten times the records: {name}", large[name] / usual[name], "×", at_most=limit)
    ratio = large["write and sync"] / small["write and sync"]
    yield Figure("a hundred times the records: write and sync", ratio, "×", at_most=1.5)


def costs(count):
    with scratch() as folder, Cluster(folder) as cluster:
        a, b = cluster.node("a").start(), cluster.node("b")
        path, before = make_orders(folder / "a.db", count), cpu_seconds(a.process.pid)
        a.call(
            "add",
            name="orders",
            kind="sqlite",
            location=str(path),
            table="orders",
            axes=[AXIS],
            every="manual",
        )
        found = {
            "indexing, CPU": cpu_seconds(a.process.pid) - before,
            "peak memory": peak_rss(a.process.pid) / 1e6,
        }
        a.stop()
        found["state per record"] = sum(file.stat().st_size for file in a.home.state.iterdir()) / count

        # The second node starts from copies, which spares a second indexing.
        shutil.copyfile(path, folder / "b.db")
        shutil.copytree(a.home.state, b.home.state, dirs_exist_ok=True)
        collection = a.home.config.read_text().partition("[collections")[2].replace("a.db", "b.db")
        b.home.config.write_text(f"{b.home.config.read_text()}[collections{collection}")
        for node in (a.start(), b.start()):
            node.call("status", wait=1800)
        pair(b, a)

        chance = random.Random(0)

        def write_and_sync():
            amend(path, [chance.randrange(count)])
            assert a.call("sync")["sent"] == 1

        found["write and sync"] = 1000 * median(timed(write_and_sync)[1] for _ in range(31))
        amend(path, chance.sample(range(count), 1000))
        runs = [timed(a.call, "diff", name="orders", low=HALF[0], high=HALF[1]) for _ in range(21)]
        assert all(400 < len(result["changed"]) < 600 for result, _ in runs)
        return found | {"diff": 1000 * median(seconds for _, seconds in runs)}
