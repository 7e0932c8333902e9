"""Each structure yields random views of a multiset, each with the mask that brute force gives."""

import math

import numpy as np
import pytest

from syncd.index import Box, HalfSpace, IndexInputError, PartitionTree, RangeTree, Simplex, SpanTree
from syncd.sketch import Elements, FingerprintSketch

COUNT, SIDE = 20_000, 40


def boxes(structure, dimensions):
    def views(rng, ids):
        points = rng.integers(0, SIDE, (len(ids), dimensions)) / 2
        tree = structure(points, ids)
        yield tree.view(), np.ones(len(ids), bool)
        yield tree.view(Box([3] * dimensions, [3] * dimensions)), np.zeros(len(ids), bool)
        while True:
            low, high = np.sort(rng.integers(-8, SIDE + 8, (2, dimensions)), 0) / 2
            yield tree.view(Box(low, high)), ((points >= low) & (points < high)).all(1)

    return views


def slanted(rng, ids):
    points = rng.integers(0, SIDE, (len(ids), 3))
    tree = PartitionTree(points, ids)
    while True:
        normal, offset, size = rng.integers(1, 4, 3) * rng.choice([-1, 1], 3), *rng.integers(1, 2 * SIDE, 2)
        yield tree.view(HalfSpace(normal, offset)), points @ normal <= offset
        yield tree.view(Simplex([(0, 0, 0), *(size * np.eye(3))])), points.sum(1) <= size


def spans(rng, ids):
    starts, ends = np.sort(rng.integers(-SIDE, SIDE, (2, len(ids))), 0)
    tree = SpanTree(np.stack((starts, ends), 1), ids)
    yield tree.view(), np.ones(len(ids), bool)
    yield tree.view(3, 3), np.zeros(len(ids), bool)
    yield tree.view(3.25, 3.5), (starts <= 3) & (ends > 3)
    while True:
        low = rng.integers(-2 * SIDE - 4, 2 * SIDE + 4) / 2
        high = low + rng.integers(1, SIDE) / 2
        yield tree.view(low, high), (starts < high) & ((ends > low) | (starts >= low))
        yield tree.stab(low), (starts <= low) & ((ends > low) | (starts == low))


STRUCTURES = {
    **{f"range tree {d}": boxes(RangeTree, d) for d in (1, 2, 3)},
    **{f"partition tree {d}": boxes(PartitionTree, d) for d in (1, 2)},
    "slanted": slanted,
    "spans": spans,
}


@pytest.mark.parametrize("count", [1, COUNT])
@pytest.mark.parametrize("name", STRUCTURES)
def test_views_hold_what_brute_force_selects(name, count):
    rng = np.random.default_rng(0)
    ids = rng.integers(0, 50, count, np.uint64)
    everything, views = Elements(ids, np.arange(count), np.arange(count)), STRUCTURES[name](rng, ids)
    for _ in range(25):
        view, inside = next(views)
        found = Elements.concatenate(list(view.chunks()))
        assert np.array_equal(np.sort(found.refs), np.flatnonzero(inside))
        assert np.array_equal(found.ids, ids[found.refs])
        assert view.fingerprint() == FingerprintSketch().encode(everything[inside])


def test_structures_may_be_empty():
    box = Box((0, 0), (1, 1))
    for view in (RangeTree([], []).view(box), PartitionTree([], []).view(box), SpanTree([], []).stab(0)):
        assert not list(view.chunks())


@pytest.mark.parametrize("structure", [RangeTree, PartitionTree, SpanTree])
def test_every_copy_of_one_id_at_one_place_is_kept(structure):
    view = structure(np.ones((100_000, 2)), np.full(100_000, 7)).view()
    assert len(view.find([7] * 1000)) == sum(map(len, view.chunks())) == 100_000


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: RangeTree([[0, 0], [1]], [1, 2]), "differ in length"),
        (lambda: RangeTree([[0, 0]], [1, 2]), "one each"),
        (lambda: RangeTree([[0, 0]], [1]).view(Box([0], [1])), "dimensions"),
        (lambda: RangeTree([[0, 0]], [1]).view(HalfSpace([1, 1], 0)), "takes a Box"),
        (lambda: PartitionTree([[0, math.nan]], [1]), "NaN"),
        (lambda: PartitionTree([["a", "b"]], [1]), "floats or integers"),
        (lambda: SpanTree([[2, 1]], [1]), "ends before"),
        (lambda: SpanTree([[1, 2]], [1]).stab(math.nan), "NaN"),
    ],
)
def test_bad_input_is_refused_with_the_reason(misuse, message):
    with pytest.raises(IndexInputError, match=message):
        misuse()
