"""Every range structure in two dimensions: the three questions, memory, and numpy's direct comparison."""

import gc
import math
import sys
import time
from statistics import median
from types import FunctionType, ModuleType

import numpy as np

from syncd.index import (
    Box,
    Grid,
    HalfSpace,
    PartitionTree,
    RangeTree,
    Simplex,
    SpanTree,
    estimate,
    report,
)
from tests.benchmarks.kit.figures import Figure

SIZES = (10**4, 10**5, 10**6)
DIFFERENCE, RANGES, REPEATS, ROUNDS = 100, 3, 3, 5
QUESTIONS = {
    "report": report,
    "report up to 128": lambda left, right: report(left, right, limit=128),
    "estimate": lambda left, right: estimate(left, right, error=0.25, confidence=0.9),
}


def cases(points, rng):
    """A name, a builder, and ranges as the arguments of `view` with numpy's way to select them."""
    x, y = points.T.copy()
    ends = x + 10 ** rng.uniform(-7, -1, len(x))
    side = math.isqrt(len(x))

    def box(a, b, c, d):
        return [Box((a, b), (c, d))], lambda ids: ids[(x >= a) & (x < c) & (y >= b) & (y < d)]

    def half(a, b, c, d):
        return [HalfSpace((c, d), 1 + a)], lambda ids: ids[c * x + d * y <= 1 + a]

    def triangle(a, b, c, d):
        corners = [(a, 0), (1, b), (c - 0.4, 1)]
        sides = list(zip(corners, corners[1:] + corners[:1], strict=True))

        def select(ids):
            tests = [(v - q) * x + (p - u) * y <= (v - q) * p + (p - u) * q for (p, q), (u, v) in sides]
            return ids[tests[0] & tests[1] & tests[2]]

        return [Simplex(corners)], select

    def overlap(a, b, c, d):
        return [a, c], lambda ids: ids[(x < c) & (ends > a)]

    def cells(*bounds):
        a, b, c, d = (int(bound * side) for bound in bounds)
        return [(a, b), (c, d)], lambda ids: ids.reshape(side, side)[a:c, b:d].ravel()

    yield "range tree", lambda ids: RangeTree(points, ids), box
    yield "kd, half-space", lambda ids: PartitionTree(points, ids), half
    yield "kd, triangle", lambda ids: PartitionTree(points, ids), triangle
    yield "spans", lambda ids: SpanTree(np.stack((x, ends), 1), ids), overlap
    yield "grid", lambda ids: Grid(ids.reshape(side, side)), cells


def milliseconds(action, *arguments):
    began = time.process_time()
    action(*arguments)
    return 1000 * (time.process_time() - began)


def reachable_bytes(root):
    seen, waiting, total = set(), [root], 0
    while waiting:
        each = waiting.pop()
        if id(each) not in seen and not isinstance(each, type | ModuleType | FunctionType):
            seen.add(id(each))
            total += sys.getsizeof(each)
            waiting += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
    return total


def figures(label, build, ranges, ids, rng, targets):
    shared = set.intersection(*(set(select(np.arange(len(ids))).tolist()) for _, select in ranges))
    changed = ids.copy()
    changed[rng.choice(sorted(shared), DIFFERENCE // 2, False)] += np.uint64(1)
    left, right = build(ids), build(changed)

    def ask(question, bounds):
        return question(left.view(*bounds), right.view(*bounds))

    def direct(select):
        return np.setxor1d(select(ids), select(changed), assume_unique=True)

    yield Figure(f"{label}: first report", milliseconds(ask, report, ranges[0][0]), "ms")
    for bounds, select in ranges:
        assert np.array_equal(np.sort(ask(report, bounds).ids), direct(select))
    samples = {name: [] for name in (*QUESTIONS, "numpy")}
    for _ in range(ROUNDS):  # in turns, because the machine's speed drifts
        for name, question in QUESTIONS.items():
            for bounds, _ in ranges:
                ask(question, bounds)
            samples[name] += [milliseconds(ask, question, bounds) for bounds, _ in ranges * REPEATS]
        samples["numpy"] += [milliseconds(direct, select) for _, select in ranges * REPEATS]
    times = {name: median(some) for name, some in samples.items()}
    for name in QUESTIONS:
        yield Figure(f"{label}: {name}", times[name], "ms")
    plain = times["numpy"]
    yield Figure(f"{label}: numpy", plain, "ms")
    speedup, megabytes = plain / times["report"], reachable_bytes(left) / 1e6
    yield Figure(f"{label}: numpy against report", speedup, "×", at_least=10 if targets else None)
    yield Figure(f"{label}: memory", megabytes, "MB", at_most=1000 if targets else None)


def measure():
    rng = np.random.default_rng(0)
    for size in SIZES:
        count = math.isqrt(size) ** 2
        ids = rng.integers(0, 2**63, count, np.uint64)
        for name, build, make_range in cases(rng.random((count, 2)), rng):
            bounds = rng.uniform(0, 0.2, (RANGES, 4)) + np.array([0.05, 0.05, 0.75, 0.75])
            ranges = [make_range(*each) for each in bounds.tolist()]
            yield from figures(f"{name}, n = {size:,}", build, ranges, ids, rng, size == SIZES[-1])
