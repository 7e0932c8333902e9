from collections import Counter

import numpy as np
import pytest

from syncd.index import (
    Box,
    Grid,
    PartitionTree,
    RangeTree,
    Simplex,
    SpanTree,
    estimate,
    exceeds,
    opening,
    overlap,
    report,
)
from syncd.sketch import SketchError
from syncd.sketch.multiset import MultisetIBF, MultisetPeeled


def listed(found):
    return dict(zip(found.ids.tolist(), found.counts.tolist(), strict=True))


def ranges(ids):
    """For each structure, a way to view a slice of the ids. Pairs of them lie on equal points."""
    places = np.arange(len(ids)) // 2
    grid, ranged, kd = Grid(ids), RangeTree(places, ids), PartitionTree(places, ids)
    spans = SpanTree(np.stack((places, places + 1), 1), ids)
    return [
        lambda low, high: grid.view([2 * low], [2 * high]),
        lambda low, high: ranged.view(Box([low], [high])),
        lambda low, high: kd.view(Box([low], [high])),
        spans.view,
    ]


@pytest.mark.parametrize("universe", [6, 2000, 2**64])
def test_every_question_agrees_with_brute_force_across_structures(universe):
    ids = np.random.default_rng(0).integers(0, universe, 6000, np.uint64).repeat(2)
    views = ranges(ids)
    pairs = [(0, 0, 9, 9), (5, 5, 0, 40), (0, 6000, 0, 6000), (0, 5900, 30, 5950), (0, 5500, 200, 6000)]
    for turn, (a, b, c, d) in enumerate([*pairs, (0, 3000, 3000, 6000), (7, 90, 7, 91), (1, 900, 0, 0)]):
        left, right = views[turn % 4](a, b), views[(turn + 1) % 4](c, d)
        ours, theirs = Counter(ids[2 * a : 2 * b].tolist()), Counter(ids[2 * c : 2 * d].tolist())
        expected = {id: ours[id] - theirs[id] for id in ours | theirs if ours[id] != theirs[id]}
        size = len(expected)
        assert listed(report(left, right)) == listed(report(left, right, limit=size)) == expected
        if size:
            assert report(left, right, limit=size - 1) is report(left, right, limit=0) is None
            assert exceeds(left, right, size // 2)
        assert not exceeds(left, right, 2 * size)
        assert estimate(left, right, confidence=0.999) == pytest.approx(size, rel=0.1)
        assert estimate(left, right, error=1e-6) == size
        alike = overlap(left, right, error=1e-6)
        assert (alike.intersection, alike.union) == ((ours & theirs).total(), (ours | theirs).total())


@pytest.mark.parametrize("universe", [50, 2**64])
def test_ids_along_a_boundary_cancel_only_where_both_sides_hold_them_equally_often(universe):
    rng = np.random.default_rng(1)
    points, ids = rng.random((30_000, 2)), rng.integers(0, universe, 30_000, np.uint64)
    shape, rows = Simplex([(0.1, 0), (1, 0.2), (0.4, 1)]), np.r_[40:30_000, 100:130, 100:110]
    ours = Counter(ids[shape.contains(points)].tolist())
    theirs = Counter(ids[rows][shape.contains(points[rows])].tolist())
    left, right = PartitionTree(points, ids).view(shape), PartitionTree(points[rows], ids[rows]).view(shape)
    expected = {id: ours[id] - theirs[id] for id in ours | theirs if ours[id] != theirs[id]}
    assert listed(report(left, right)) == expected != {}
    assert (overlap(left, right).left, overlap(left, right).right) == (ours.total(), theirs.total())


def test_a_peel_that_contradicts_the_fingerprint_is_not_believed(monkeypatch):
    wrong = MultisetPeeled(np.array([2], np.uint64), np.array([2]), True)
    monkeypatch.setattr(MultisetIBF, "peel", lambda _: wrong)
    assert listed(report(Grid([1, 3]).view(), Grid([]).view())) == {1: 1, 3: 1}


@pytest.mark.parametrize("shared", [0, 5000])
def test_ids_whose_hashes_cancel_in_a_bucket_are_still_reported(shared):
    twins = np.array([161488906591990531, 8217289458679211919], np.uint64)
    assert not any(map(len, opening._unshared([twins[:1]], [twins[1:]])[:2]))
    places = np.arange(shared + 1, dtype=np.uint64)
    left, right = (
        PartitionTree(places, np.append(places[1:], id)).view(Box([shared // 3], [None])) for id in twins
    )
    assert listed(report(left, right)) == dict(zip(twins.tolist(), (1, -1), strict=True))
    assert report(left, right, limit=1) is None


def test_a_small_difference_asks_each_range_for_one_sketch():
    asked = []

    class Watched(Plain):
        def sketch(self, sketch):
            asked.append(sketch)
            return super().sketch(sketch)

    assert len(report(Watched(np.arange(9000)), Watched(np.arange(100, 9000))).ids) == 100
    assert len(asked) == 2


class Plain:
    def __init__(self, ids):
        self.ids = ids.astype(np.uint64)

    def sketch(self, sketch):
        return sketch.encode(self)


def trials(size, count, heavy=0):
    """Multisets that differ in `size` consecutive ids, by 1.5 copies each and `heavy` more of one."""
    for ids in np.arange(size * count).reshape(count, size):
        yield Plain(np.append(ids[::2].repeat(2), ids[:1].repeat(heavy))), Plain(ids[1::2])


@pytest.mark.parametrize(
    ("size", "error", "confidence"), [(10, 0.1, 0.95), (90, 0.1, 0.99), (4000, 0.2, 0.9)]
)
def test_estimate_keeps_its_error_and_confidence(size, error, confidence):
    sizes = np.array([estimate(*pair, error=error, confidence=confidence) for pair in trials(size, 200, 500)])
    assert (abs(sizes / size - 1) <= error).mean() >= confidence


@pytest.mark.parametrize(("size", "over"), [(1600, False), (2400, True)])
def test_exceeds_keeps_its_confidence_at_the_edges_of_its_error(size, over):
    answers = [exceeds(*pair, 2000, error=0.2, confidence=0.9) for pair in trials(size, 100)]
    assert answers.count(over) >= 90


@pytest.mark.parametrize("heavy", [0, 5000])
def test_overlap_keeps_its_error_and_confidence_in_copies(heavy):
    found = [overlap(*pair, error=0.3, confidence=0.8) for pair in trials(400, 150, heavy)]
    errors = np.array([each.difference for each in found]) / (600 + heavy) - 1
    assert errors.any() and (abs(errors) <= 0.3).mean() >= 0.8


@pytest.mark.parametrize(
    ("question", "options"),
    [
        (report, {"limit": -1}),
        (report, {"limit": 1.5}),
        (estimate, {"error": 0}),
        (estimate, {"confidence": 1.0}),
        (overlap, {"error": np.nan}),
        (exceeds, {"threshold": -1}),
        (exceeds, {"threshold": 1, "error": "1"}),
    ],
)
def test_parameters_out_of_range_are_refused(question, options):
    with pytest.raises(SketchError):
        question(Grid([1]).view(), Grid([2]).view(), **options)
