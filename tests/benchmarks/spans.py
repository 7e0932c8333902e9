"""The span index beside the point index, as a library: loading, memory, finding and changing."""

import time
import tracemalloc
from statistics import median

import numpy as np

from syncd.index import Index, SpanIndex
from syncd.sketch import Elements, cells_for, more_cells
from tests.benchmarks.kit.figures import Figure
from tests.benchmarks.kit.orders import RECORDS

AXIS = 10**12
BATCH = 50_000
RUNS = 15
CHANGES = 1_000


class Pair:
    """Two equal indexes. `ends` is the column of places for points, or those of starts and ends for spans."""

    def __init__(self, make, ends, elements):
        self.make, self.ends, self.elements = make, ends, elements
        self.load_seconds, self.here = cpu(self.load)
        tracemalloc.start()
        self.there = self.load()
        self.bytes = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()

    def batch(self, which):
        return *(column[which] for column in self.ends), self.elements[which]

    def load(self):
        index = self.make()
        for start in range(0, RECORDS, BATCH):
            index.insert(*self.batch(slice(start, start + BATCH)))
        index.warm()
        return index

    def finding(self, missing, bounds):
        self.there.remove(*self.batch(missing))
        seconds, found = cpu(self.find, bounds)
        assert np.array_equal(np.sort(found.refs), np.sort(missing))
        self.there.insert(*self.batch(missing))
        self.there.view().close()
        return seconds

    def find(self, bounds):
        with self.here.view(*bounds) as ours, self.there.view(*bounds) as theirs:
            assert ours.fingerprint() != theirs.fingerprint()
            count = cells_for((ours.estimator(512) - theirs.estimator(512)).estimate())
            difference = ours.ibf(0, count) - theirs.ibf(0, count)
            while not (peeled := difference.peel()).complete:
                have, count = count, more_cells(count)
                difference = difference.extended(ours.ibf(have, count) - theirs.ibf(have, count))
            return ours.find(peeled.added)

    def change(self, which):
        self.here.remove(*self.batch(which))
        self.here.insert(*self.batch(which))
        self.here.view().close()


def cpu(action, *arguments):
    began = time.process_time()
    result = action(*arguments)
    return time.process_time() - began, result


def compared(label, unit, points, spans):
    yield Figure(f"{label}: points", points, unit)
    yield Figure(f"{label}: spans", spans, unit)
    yield Figure(f"{label}: spans against points", spans / points, "×")


def measure():
    rng = np.random.default_rng(0)
    elements = Elements(*rng.integers(0, 2**64, (2, RECORDS), np.uint64), np.arange(RECORDS))
    starts = rng.integers(0, AXIS, RECORDS, np.uint64)
    ends = starts + (AXIS * 10 ** rng.uniform(-7, -1, RECORDS)).astype(np.uint64)
    pairs = Pair(lambda: Index(8), [starts], elements), Pair(SpanIndex, [starts, ends], elements)
    yield Figure("elements", RECORDS)
    yield from compared("load and warm, CPU", "s", *(pair.load_seconds for pair in pairs))
    yield from compared("memory per element", "B", *(pair.bytes / RECORDS for pair in pairs))
    for size in (100, 1_000):
        runs = []
        for _ in range(RUNS):
            low = int(rng.integers(AXIS // 2))
            inside = np.flatnonzero((starts >= low) & (starts < low + AXIS // 2))
            missing, bounds = (
                rng.choice(inside, size, False),
                (low.to_bytes(8), (low + AXIS // 2).to_bytes(8)),
            )
            runs.append([1000 * pair.finding(missing, bounds) for pair in pairs])
        yield from compared(f"finding d = {size:,}, median CPU", "ms", *map(median, zip(*runs, strict=True)))
    batches = [rng.choice(RECORDS, CHANGES, False) for _ in range(5)]
    times = (1000 * median(cpu(pair.change, which)[0] for which in batches) for pair in pairs)
    yield from compared(f"replacing {CHANGES:,} elements, median CPU", "ms", *times)
