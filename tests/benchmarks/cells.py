"""How many cells of the IBF it takes to list a difference."""

from bisect import bisect_left
from statistics import mean, stdev

import numpy as np

from syncd.sketch import IBF
from tests.benchmarks.kit.figures import Figure

RUNS = {1_000: 200, 3_000: 100, 10_000: 50}
"""For each number of differing elements."""


def cells_needed(ids):
    """The shortest prefix that peels. Shared ids cancel exactly, so there are none."""
    ours, theirs = np.sort(ids[::2]), np.sort(ids[1::2])
    cells = IBF.of(ours, 3 * len(ids)) - IBF.of(theirs, 3 * len(ids))
    needed = bisect_left(
        range(len(cells)), True, len(ids), key=lambda stop: cells.cells(0, stop).peel().complete
    )
    peeled = cells.cells(0, needed).peel()
    assert np.array_equal(peeled.added, ours)
    assert np.array_equal(peeled.removed, theirs)
    return needed


def measure():
    for elements, runs in RUNS.items():
        chance = np.random.default_rng(elements)
        ratios = [
            cells_needed(chance.integers(2**64, size=elements, dtype=np.uint64)) / elements
            for _ in range(runs)
        ]
        at = f"d = {elements:,}:"
        yield Figure(f"{at} cells per 1,000 differences, mean of {runs}", 1000 * mean(ratios), at_most=1300)
        yield Figure(f"{at} standard error of that mean", 1000 * stdev(ratios) / runs**0.5)
        yield Figure(f"{at} worst run", 1000 * max(ratios))
