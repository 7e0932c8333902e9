import math

import numpy as np
import pytest

from syncd.index import Box, HalfSpace, Index, IndexInputError, KdIndex, Polygon
from syncd.index.sample import sample
from syncd.sketch import Elements, FingerprintSketch, IBFSketch


def some_elements(count):
    return Elements(*np.random.default_rng(1).integers(0, 2**64, (2, count), np.uint64), np.arange(count))


def assert_holds(view, elements):
    assert np.array_equal(np.sort(Elements.concatenate(list(view.chunks())).refs), elements.refs)
    assert view.fingerprint() == FingerprintSketch().encode(elements)
    assert view.ibf(0, 128).to_bytes() == IBFSketch(0, 128).encode(elements).to_bytes()


def depth(node):
    return 1 + max(map(depth, node.children), default=0)


@pytest.mark.parametrize(("side", "dtype"), [(1, np.float64), (12, np.int64), (500, np.uint64)])
def test_views_match_brute_force_and_outlive_changes(side, dtype):
    rng = np.random.default_rng(side)
    points, elements = rng.integers(0, side, (12_000, 2)), some_elements(12_000)
    x, y = points.T
    index, held, views = KdIndex(2, dtype), np.zeros(len(points), bool), []
    for _ in range(25):
        a, b = rng.integers(1, side + 1, 2).tolist()
        adding = rng.random() < 0.6
        which = rng.permutation(np.flatnonzero((held != adding) & (x < a)))[: rng.choice([1, 40, 9000])]
        (index.insert if adding else index.remove)(points[which], elements[which])
        held[which] = adding
        assert len(index) == held.sum()
        for shape, inside in [
            (None, True),
            (Box((a // 2, None), (a, b)), (x >= a // 2) & (x < a) & (y < b)),
            (Box((a, 0), (a, b)), False),
            (Polygon([(0, 0), (a, 0), (0, b)]), b * x + a * y <= a * b),
        ]:
            views.append((index.view(shape), elements[held & inside]))
            assert_holds(*views[-1])
    for view, expected in views[::3]:
        assert_holds(view, expected)


@pytest.mark.parametrize("step", [0, 1])
def test_sorted_appends_and_equal_points_keep_the_tree_shallow(step):
    points, elements, index = step * np.arange(80_000).reshape(-1, 2), some_elements(40_000), KdIndex(2)
    for start in range(0, 40_000, 200):
        index.insert(points[start : start + 200], elements[start : start + 200])
        index.view().close()
    assert depth(index._root) <= 14
    index.remove(points[:39_500], elements[:39_500])
    assert depth(index._root) <= 4
    assert_holds(index.view(), elements[39_500:])


def test_a_sample_is_that_of_an_index_of_the_first_dimension():
    points = np.random.default_rng(0).integers(2**63, 2**63 + 900, (3000, 2), np.uint64)
    tree, line = KdIndex(2, np.uint64), Index(8)
    tree.insert(points, some_elements(3000))
    line.insert(points[:, 0], some_elements(3000))
    for bounds in [(None, None), ((2**63 + 7).to_bytes(8), (2**63 + 500).to_bytes(8)), (None, bytes(8))]:
        assert sample(tree, *bounds, 20) == sample(line, *bounds, 20)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda index, e: index.insert([[1, 2, 3]], e[2:]), "dimensions"),
        (lambda index, e: index.insert([[1, math.nan]], e[2:]), "NaN"),
        (lambda index, e: index.insert([[0.5, 2**53 + 1]], e[2:]), "exactly"),
        (lambda index, e: index.insert([[1, 2], [3, 4]], e[2:]), "one each"),
        (lambda index, e: index.insert([[1, 2]], e[:1]), "twice"),
        (lambda index, e: index.remove([[0, 0], [1, 2]], e[:2]), "where it was inserted"),
        (lambda index, e: index.remove([[0, 0], [0, 0]], e[np.array([0, 0])]), "once"),
        (lambda index, e: index.view(HalfSpace([1], 0)), "dimensions"),
        (lambda index, e: index.view((0, 1)), "not a shape"),
        (lambda index, e: KdIndex(0), "dimensions"),
        (lambda index, e: KdIndex(2, np.int8), "float64"),
        (lambda index, e: KdIndex(1, np.uint64).insert([-1], e[2:]), "exactly"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(misuse, message):
    index, elements = KdIndex(2), some_elements(3)
    index.insert([[0, 0], [1, 1]], elements[:2])
    with pytest.raises(IndexInputError, match=message):
        misuse(index, elements)
    assert_holds(index.view(), elements[:2])
