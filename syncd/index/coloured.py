"""Dynamic indexes of coloured items: points for range queries, and spans and boxes for point enclosure.

`remove` takes what `insert` took: the same places, keys, colours and weights.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from syncd.index.coloured_view import Coloured, ColouredView
from syncd.index.coordinates import GivenCoordinates, IndexInputError, read_bounds
from syncd.index.index import Index
from syncd.index.kd import KdIndex
from syncd.index.points import Points, check_count, read_points
from syncd.index.shapes import Box, Shape
from syncd.index.spans import SpanIndex


class ColouredIndex:
    """Items on one axis, with the coordinates of an `Index` of that width."""

    def __init__(self, width: int | None) -> None:
        self._index = Index(width)

    def insert(self, coordinates: GivenCoordinates, items: Coloured) -> None:
        self._index.insert(coordinates, items._elements)

    def remove(self, coordinates: GivenCoordinates, items: Coloured) -> None:
        self._index.remove(coordinates, items._elements)

    def view(self, low: bytes | None = None, high: bytes | None = None) -> ColouredView:
        """The items at `low` or above and below `high`. A bound of None is open."""
        return ColouredView(self._index.view(low, high))


class ColouredKdIndex:
    """Items at the points of a `KdIndex`."""

    def __init__(self, dimensions: int, dtype: DTypeLike = np.float64) -> None:
        self._index = KdIndex(dimensions, dtype)

    def insert(self, points: ArrayLike, items: Coloured) -> None:
        self._index.insert(points, items._elements)

    def remove(self, points: ArrayLike, items: Coloured) -> None:
        self._index.remove(points, items._elements)

    def view(self, shape: Shape | None = None) -> ColouredView:
        """The items in a shape, or all of them."""
        return ColouredView(self._index.view(shape))


class ColouredSpanIndex:
    """Items on the spans of a `SpanIndex`."""

    def __init__(self) -> None:
        self._index = SpanIndex()

    def insert(self, starts: GivenCoordinates, ends: GivenCoordinates, items: Coloured) -> None:
        self._index.insert(starts, ends, items._elements)

    def remove(self, starts: GivenCoordinates, ends: GivenCoordinates, items: Coloured) -> None:
        self._index.remove(starts, ends, items._elements)

    def stab(self, point: bytes) -> ColouredView:
        """The items whose spans hold a point."""
        if point is None:
            raise IndexInputError("a point cannot be None; give a string of 8 bytes")
        read_bounds(point, None, 8)
        after = int.from_bytes(point) + 1
        return ColouredView(self._index.view(point, after.to_bytes(8) if after < 1 << 64 else None))


class ColouredBoxIndex:
    """Items on boxes, each from a low corner up to but excluding a high one.

    A box is kept as the point made of both corners, so the boxes around a point lie in one box of those.
    """

    def __init__(self, dimensions: int, dtype: DTypeLike = np.float64) -> None:
        KdIndex(dimensions, dtype)  # refuses bad arguments as they were given
        self._index = KdIndex(2 * dimensions, dtype)
        self._dimensions, self._dtype = dimensions, dtype

    def insert(self, lows: ArrayLike, highs: ArrayLike, items: Coloured) -> None:
        self._index.insert(self._corners(lows, highs, len(items)), items._elements)

    def remove(self, lows: ArrayLike, highs: ArrayLike, items: Coloured) -> None:
        self._index.remove(self._corners(lows, highs, len(items)), items._elements)

    def stab(self, point: ArrayLike) -> ColouredView:
        """The items whose boxes hold a point."""
        read = read_points(np.asarray(point, object)[None].tolist(), self._dimensions, self._dtype)
        if np.isinf(read).any():
            raise IndexInputError("the point is infinite; give finite coordinates")
        after = [x + 1 if isinstance(x, int) else math.nextafter(x, math.inf) for x in read[0].tolist()]
        open_ends = [None] * self._dimensions
        return ColouredView(self._index.view(Box([*open_ends, *after], [*after, *open_ends])))

    def _corners(self, lows: ArrayLike, highs: ArrayLike, count: int) -> Points:
        low, high = (read_points(corners, self._dimensions, self._dtype) for corners in (lows, highs))
        check_count(len(low), count)
        check_count(len(high), count)
        if (high < low).any():
            raise IndexInputError("a box ends before it starts; swap its corners")
        return np.hstack((low, high))
