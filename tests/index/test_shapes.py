import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from syncd.index import Box, HalfSpace, IndexInputError, Polygon, Simplex

LATTICE = np.array(list(product(range(-1, 8), repeat=2)))
TRIANGLE = [(0, 0), (6, 0), (0, 6)]


@pytest.mark.parametrize(
    "shape",
    [
        Simplex(TRIANGLE),
        Simplex(TRIANGLE[::-1]),
        Polygon(TRIANGLE),
        Polygon(np.array(TRIANGLE[::-1])),
        Polygon([(0, 0), (3, 0), (6, 0), (6, 0), (0, 6), (0, 0)]),
        HalfSpace((1, 1), 6) & Box((0, 0), (None, None)),
    ],
)
def test_a_triangle_includes_its_boundary_however_it_is_given(shape):
    assert shape.contains(LATTICE).tolist() == [x >= 0 and y >= 0 and x + y <= 6 for x, y in LATTICE]


def test_a_simplex_has_any_dimension():
    points = np.array(list(product(range(-1, 5), repeat=4)))
    simplex = Simplex([*(3 * np.eye(4)), np.zeros(4)])
    assert np.array_equal(simplex.contains(points), (points >= 0).all(1) & (points.sum(1) <= 3))


@pytest.mark.parametrize("scale", [1, 1e-320, 1e-160, 1e160, 1e308])
def test_points_within_rounding_of_a_plane_are_decided_exactly(scale):
    x = np.random.default_rng(0).random(300) * scale
    points, offset = np.stack((x, (0.3 * scale - 0.1 * x) / 0.7), 1), 0.3 * scale
    exact = [Fraction(0.1) * Fraction(x) + Fraction(0.7) * Fraction(y) <= offset for x, y in points.tolist()]
    assert 0 < sum(exact) < len(exact)
    assert HalfSpace((0.1, 0.7), offset).contains(points).tolist() == exact


def test_integers_beyond_the_precision_of_floats_are_compared_exactly():
    points = np.array([[2**63 + step, 2**63] for step in range(4)], np.uint64)
    assert Box((2**63 + 1, -1), (2**63 + 3, 2**64)).contains(points).tolist() == [False, True, True, False]
    assert HalfSpace((1, -1), 1).contains(points).tolist() == [True, True, False, False]
    assert Box([2**53 + 1], [math.inf]).contains([2.0**53, 2.0**53 + 2]).tolist() == [False, True]
    assert Box([0.5], [2.0]).contains([0, 1, 2]).tolist() == [False, True, False]


def test_an_infinite_point_lies_in_no_half_space_and_its_box_is_unsure():
    shape, low, high = HalfSpace((1, 0), 5), np.array([[-math.inf, 0]]), np.array([[1.0, 1.0]])
    assert not shape.contains(low).any()
    assert not np.any(shape.classify(low, high))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box((0, 0), (1,)), "dimensions"),
        (lambda: Box((0, math.nan), (1, 1)), "NaN"),
        (lambda: Box((2,), (1,)), "ends before"),
        (lambda: Box(0, 1), "sequence"),
        (lambda: Box(["a"], ["b"]), "not a number"),
        (lambda: Box((0,), (1,)).contains(LATTICE), "dimensions"),
        (lambda: Box((0,), (1,)).contains([math.nan]), "NaN"),
        (lambda: Box((0,), (1,)) & 3, "not a shape"),
        (lambda: HalfSpace((0, 0), 1), "zero"),
        (lambda: HalfSpace((1, math.inf), 1), "infinite"),
        (lambda: Simplex([(0, 0), (1, 1), (2, 2)]), "flat"),
        (lambda: Simplex([(0, 0), (1, 1)]), "vertices"),
        (lambda: Polygon([(0, 0), (1, 1), (2, 2)]), "no area"),
        (lambda: Polygon([(0, 0, 0), (1, 0, 0), (0, 1, 0)]), "two dimensions"),
        (lambda: Polygon([(0, 0), (4, 0), (1, 1), (0, 4)]), "not convex"),
        (lambda: Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "crosses"),
        (lambda: Polygon([(0, 10), (6, -8), (-10, 3), (10, 3), (-6, -8)]), "crosses"),
        (lambda: Polygon(TRIANGLE * 2), "crosses"),
    ],
)
def test_a_bad_shape_is_refused_with_the_reason(make, message):
    with pytest.raises(IndexInputError, match=message):
        make()


def test_a_polygon_is_accepted_exactly_when_each_side_has_every_vertex_on_one_hand():
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(600):
        corners = rng.permutation(LATTICE)[: rng.integers(3, 6)]
        steps = np.roll(corners, -1, 0) - corners
        normals = steps[:, ::-1] * [1, -1]
        offsets = (normals * corners).sum(1)
        hands = set(np.sign(corners @ normals.T - offsets).ravel().tolist()) - {0}
        if len(hands) != 1:
            with pytest.raises(IndexInputError):
                Polygon(corners)
            continue
        accepted += 1
        inside = (hands.pop() * (LATTICE @ normals.T - offsets) >= 0).all(1)
        assert np.array_equal(Polygon(corners).contains(LATTICE), inside)
    assert accepted > 100
