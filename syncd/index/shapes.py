"""Ranges in several dimensions. Every test of a point is exact, so all machines agree on a boundary."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from operator import mul
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from syncd.index.coordinates import IndexInputError
from syncd.index.points import Mask, Number, Points, at_least, read_number, read_points, read_range

_Vector = list[Fraction]
_Numbers = Iterable[Number]
_ROUNDING, _UNDERFLOW, _NO_OVERFLOW = 2.0**-51, 2.0**-500, 2.0**500


class Shape(Protocol):
    """What a partition tree asks of a range. Arrays have a row per point or box, in the tree's dtype."""

    def contains(self, points: Points, /) -> Mask:
        """Which points lie in the range."""

    def classify(self, lows: Points, highs: Points, /) -> tuple[Mask, Mask]:
        """Which boxes surely lie inside, and which surely outside. A box includes both of its corners.

        Neither is always a safe answer: the box's points are then tested one by one.
        """


class _Intersectable(Shape):
    def __and__(self, other: Shape) -> _Intersection:
        return _Intersection(self, other)

    def __rand__(self, other: Shape) -> _Intersection:
        return _Intersection(other, self)


class _Intersection(_Intersectable):
    def __init__(self, first: Shape, second: Shape) -> None:
        self._first, self._second = checked(first), checked(second)

    def contains(self, points: Points, /) -> Mask:
        return self._first.contains(points) & self._second.contains(points)

    def classify(self, lows: Points, highs: Points, /) -> tuple[Mask, Mask]:
        first, second = self._first.classify(lows, highs), self._second.classify(lows, highs)
        return first[0] & second[0], first[1] | second[1]


def checked(shape: Shape) -> Shape:
    if not (hasattr(shape, "contains") and hasattr(shape, "classify")):
        raise IndexInputError(f"a {type(shape).__name__} is not a shape; give a Box or a Polygon, say")
    return shape


class Box(_Intersectable):
    """The points from `low` up to but excluding `high` on every axis. A coordinate of None is an open end."""

    def __init__(self, low: Iterable[Number | None], high: Iterable[Number | None]) -> None:
        lows, highs = _listed(low), _listed(high)
        if len(lows) != len(highs):
            raise IndexInputError(
                f"a box has corners of {len(lows)} and {len(highs)} dimensions; make them agree"
            )
        self.low, self.high = zip(*map(read_range, lows, highs), strict=True)

    def contains(self, points: ArrayLike, /) -> Mask:
        read = read_points(points, len(self.low))
        return self._between(read, read)

    def classify(self, lows: Points, highs: Points, /) -> tuple[Mask, Mask]:
        lows, highs = read_points(lows, len(self.low)), read_points(highs, len(self.low))
        return self._between(lows, highs), ~self._between(highs, lows)

    def _between(self, above_low: Points, below_high: Points) -> Mask:
        mask = np.ones(len(above_low), bool)
        for axis, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            if low is not None:
                mask &= at_least(above_low[:, axis], low)
            if high is not None:
                mask &= ~at_least(below_high[:, axis], high)
        return mask


class _Polytope(_Intersectable):
    """The finite points x with `normal · x <= offset` for every plane, given as `[*normal, offset]`."""

    def __init__(self, planes: Sequence[_Vector]) -> None:
        self._dimensions = len(planes[0]) - 1
        self._planes = planes
        scaled = np.array([[float(term / max(map(abs, plane))) for term in plane] for plane in planes])
        self._normals, self._offsets = scaled[:, None, :-1], scaled[:, None, -1:]
        # Several times what converting, multiplying and adding in any order can lose.
        slack = abs(scaled) * (_ROUNDING * (self._dimensions + 4)) + _UNDERFLOW
        self._normal_slack, self._offset_slack = slack[:, None, :-1], slack[:, None, -1:]
        self._most_slack = float(slack.sum(1).max())
        self._rising = np.array([[[term > 0] for term in plane[:-1]] for plane in planes])
        # With a box as its two corners in a row: each plane's nearest corner, and then its farthest.
        normals = scaled[:, :-1]
        up, down = np.maximum(normals, 0), np.minimum(normals, 0)
        self._of_points, self._of_boxes = normals, np.block([[up, down], [down, up]])

    def contains(self, points: ArrayLike, /) -> Mask:
        columns = read_points(points, self._dimensions).T
        # In steps, so that a polygon of many sides needs no array of sides times points.
        step = max(1, (1 << 16) // len(self._planes))
        masks = []
        for at in range(0, max(1, columns.shape[1]), step):
            some = columns[:, at : at + step]
            within = self._within(self._of_points, some)
            masks.append(self._satisfied(some[None]).all(0) if within is None else within[0])
        return np.concatenate(masks)

    def classify(self, lows: Points, highs: Points, /) -> tuple[Mask, Mask]:
        lows, highs = read_points(lows, self._dimensions), read_points(highs, self._dimensions)
        if (within := self._within(self._of_boxes, np.concatenate((lows.T, highs.T)))) is not None:
            return within[1], ~within[0]
        count = len(lows)
        corners = np.concatenate((lows, highs)).T
        swapped = np.concatenate((corners[:, count:], corners[:, :count]), axis=1)
        # For each plane, the corner of each box that lies deepest inside, and then the one farthest out.
        satisfied = self._satisfied(np.where(self._rising, corners, swapped))
        inside, outside = satisfied[:, count:].all(0), ~satisfied[:, :count].all(0)
        finite = np.asarray(np.isfinite(corners).all(0))
        finite = finite[:count] & finite[count:]
        return inside & finite, outside & finite

    def _within(self, normals: Points, columns: Points) -> Mask | None:
        """For each set of normals, which columns satisfy all planes. None if rounding could change an answer."""
        floats = columns.astype(np.float64, copy=False)
        largest = max(floats.max(initial=0), -floats.min(initial=0))
        if largest >= _NO_OVERFLOW:
            return None
        excess = (normals @ floats).reshape(len(normals) // len(self._planes), len(self._planes), -1)
        excess -= self._offsets[:, 0]
        worst: Points = excess.max(1)
        return worst < 0 if abs(worst).min(initial=math.inf) > self._most_slack * (largest + 1) else None

    def _satisfied(self, columns: Points) -> Mask:
        """A row per plane. `columns` has a matrix of points for each plane, or one for all."""
        floats = columns.astype(np.float64, copy=False)
        with np.errstate(all="ignore"):
            excess: Points = (self._normals @ floats - self._offsets)[:, 0]
            clear = abs(excess) > (self._normal_slack @ abs(floats) + self._offset_slack)[:, 0]
        clear &= np.isfinite(excess)
        satisfied: Mask = excess < 0
        if not clear.all():
            for at in np.flatnonzero((~clear).any(1)).tolist():
                close = columns[at % len(columns)][:, ~clear[at]].T
                distinct, which = np.unique(close, axis=0, return_inverse=True)
                verdicts = np.array([_satisfies(self._planes[at], point) for point in distinct.tolist()])
                satisfied[at, ~clear[at]] = verdicts[which.ravel()]
        return satisfied


class HalfSpace(_Polytope):
    """The points x with `normal · x <= offset`."""

    def __init__(self, normal: _Numbers, offset: Number) -> None:
        direction = _vector(normal)
        if not any(direction):
            raise IndexInputError("a half-space's normal is zero; give it a direction")
        super().__init__([direction + _vector([offset])])


class Simplex(_Polytope):
    """A triangle, a tetrahedron or their like in d dimensions, from d + 1 vertices, with its boundary."""

    def __init__(self, vertices: Iterable[_Numbers]) -> None:
        corners = [_vector(vertex) for vertex in _listed(vertices)]
        if any(len(corner) != len(corners) - 1 for corner in corners):
            raise IndexInputError("a simplex in d dimensions needs d + 1 vertices of d coordinates each")
        # Each row of the inverse gives one barycentric coordinate, which must not be negative.
        weights = _inverse([*map(list, zip(*corners, strict=True)), [Fraction(1)] * len(corners)])
        super().__init__([[*(-term for term in row[:-1]), row[-1]] for row in weights])


class Polygon(_Polytope):
    """A convex polygon with its boundary. Its vertices go round either way, and may end on the first."""

    def __init__(self, vertices: Iterable[_Numbers]) -> None:
        given = [_vector(vertex) for vertex in _listed(vertices)]
        if any(len(corner) != 2 for corner in given):
            raise IndexInputError("a polygon has two dimensions; give each vertex two coordinates")
        sides = [(a, b[0] - a[0], b[1] - a[1]) for a, b in _round(given) if a != b]
        steps = [(x, y) for _, x, y in sides]
        turns = [a[0] * b[1] - a[1] * b[0] for a, b in _round(steps)]
        if not any(turns):
            raise IndexInputError("the polygon has no area; give three vertices that are not on one line")
        doubles_back = any(
            not turn and a[0] * b[0] + a[1] * b[1] < 0
            for turn, (a, b) in zip(turns, _round(steps), strict=True)
        )
        # A star turns one way too, but heads right and then left more than once.
        reversals = sum(a != b for a, b in _round([step > (0, 0) for step in steps]))
        if min(turns) < 0 < max(turns) or doubles_back or reversals != 2:
            raise IndexInputError(
                "the polygon is not convex, or crosses itself; "
                "list its vertices in order, or split it into convex parts"
            )
        sign = 1 if max(turns) > 0 else -1
        super().__init__([[sign * y, -sign * x, sign * (y * a[0] - x * a[1])] for a, x, y in sides])


def _round(items: list[Any]) -> list[tuple[Any, Any]]:
    return list(zip(items, items[1:] + items[:1], strict=True))


def _listed(given: Iterable[Any]) -> list[Any]:
    if not isinstance(given, Iterable) or not (items := list(given)):
        raise IndexInputError(f"a shape cannot be made from {given!r}; give a sequence of coordinates")
    return items


def _vector(given: _Numbers) -> _Vector:
    numbers = [read_number(number) for number in _listed(given)]
    if math.inf in map(abs, numbers):
        raise IndexInputError("a shape has an infinite coordinate; only a box may have open ends")
    return [Fraction(number) for number in numbers]


def _satisfies(plane: _Vector, point: list[Any]) -> bool:
    return all(map(math.isfinite, point)) and sum(map(mul, plane, map(Fraction, point))) <= plane[-1]


def _inverse(matrix: list[_Vector]) -> list[_Vector]:
    size = len(matrix)
    rows = [row + [Fraction(at == other) for other in range(size)] for at, row in enumerate(matrix)]
    for at in range(size):
        found = next((other for other in range(at, size) if rows[other][at]), None)
        if found is None:
            raise IndexInputError("the simplex is flat; give vertices that do not share a line or plane")
        pivot = [term / rows[found][at] for term in rows[found]]
        rows[found] = rows[at]
        rows = [[term - row[at] * step for term, step in zip(row, pivot, strict=True)] for row in rows]
        rows[at] = pivot
    return [row[size:] for row in rows]
