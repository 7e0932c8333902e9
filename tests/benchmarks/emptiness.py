"""The range filter's size and false positives, for empty ranges anywhere and right next to keys."""

import math

import numpy as np

from syncd.sketch import RangeFilter
from tests.benchmarks.kit.figures import Figure

COUNT, QUERIES = 1_000_000, 300_000


def measure():
    chance = np.random.default_rng(1)
    keys = np.sort(chance.integers(0, 2**63, COUNT, np.uint64))
    for length, error in ((32, 0.01), (1024, 0.01), (2**16, 0.005)):
        made, label = RangeFilter(keys, length, error, 1), f"L = {length}, error {error}"
        bound = math.log2(length / error) + 3
        yield Figure(f"{label}: size", 8 * made.nbytes / COUNT, "bits per key", at_most=bound)
        anywhere = chance.integers(0, 2**63, QUERIES, np.uint64)
        beside = chance.choice(keys, QUERIES, replace=False) + np.uint64(1)
        for where, lows in (("anywhere", anywhere), ("next to keys", beside)):
            highs = lows + np.uint64(length - 1)
            empty = np.searchsorted(keys, lows) == np.searchsorted(keys, highs, "right")
            rate = made.may_hold(lows[empty], highs[empty]).mean()
            yield Figure(f"{label}: false positives {where}", 100 * rate, "%", at_most=100 * error)
