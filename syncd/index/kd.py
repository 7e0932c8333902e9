"""The dynamic index of points in several dimensions."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from syncd.index import kdtree
from syncd.index.coordinates import IndexInputError, RowNumbers
from syncd.index.points import DTYPES, Points, check_count, read_points
from syncd.index.shapes import Shape
from syncd.index.stored import Pieces
from syncd.index.table import Table
from syncd.index.view import View, view_of, warm
from syncd.sketch import Elements

_MAX_WAITING_BATCHES = 256
_LEAST_WAITING = 1 << 16


class KdIndex:
    """Elements at points, whose `dtype` is float64, int64 or uint64. Use it from one thread.

    A change takes O(log² n) amortised time. A query visits the nodes that the shape's boundary crosses: about
    n^(1 - 1/d) for evenly spread points, but all of them if the points line a slanted boundary.
    """

    def __init__(self, dimensions: int, dtype: DTypeLike = np.float64) -> None:
        if not isinstance(dimensions, int | np.integer) or dimensions < 1:
            raise IndexInputError(f"an index cannot have {dimensions!r} dimensions; give 1 or more")
        if dtype not in DTYPES:
            raise IndexInputError(f"an index cannot hold {dtype}; use float64, int64 or uint64")
        self._no_points = np.empty((0, dimensions), dtype)
        self._table = Table()
        self._root: kdtree.Tree | None = None
        self._count = 0
        self._waiting: list[tuple[Points, RowNumbers]] = []

    def __len__(self) -> int:
        return self._count

    def insert(self, points: ArrayLike, elements: Elements) -> None:
        """Adds elements that the index does not hold yet. `points` has a row for each."""
        columns = self._columns(points, len(elements))
        if not len(elements):
            return
        self._waiting.append((columns, self._table.add(elements)))
        self._count += len(elements)
        # A scattered batch rewrites every leaf. Waiting until the tree doubles keeps loading near linear.
        placed = self._root.count if self._root else 0
        if self._count - placed > max(placed, _LEAST_WAITING) or len(self._waiting) > _MAX_WAITING_BATCHES:
            self._placed()

    def remove(self, points: ArrayLike, elements: Elements) -> None:
        """Takes out elements that the index holds at these points. Their `refs` are ignored."""
        columns = self._columns(points, len(elements))
        rows = self._table.rows_of(elements)
        if len(rows) and (root := self._placed()):
            order = rows.argsort()
            self._root = kdtree.removed(root, columns.take(order, 1), rows[order], self._table)
            self._count -= len(rows)
            self._table.release(rows)

    def view(self, shape: Shape | None = None) -> View:
        """The elements that are now in a shape, or all of them."""
        return view_of(self._table, self._cover(shape))

    def warm(self) -> None:
        """Stores the sketches that small differences need now, instead of when a view first needs them."""
        warm(self._table, self._cover(None))

    def _cover(self, shape: Shape | None) -> Pieces:
        return kdtree.cover(self._placed(), shape, self._no_points)

    def _columns(self, points: ArrayLike, count: int) -> Points:
        read = read_points(points, self._no_points.shape[1], self._no_points.dtype)
        check_count(len(read), count)
        return read.T.copy()

    def _placed(self) -> kdtree.Tree | None:
        if self._waiting:
            columns, rows = kdtree.joined(self._waiting)
            self._waiting.clear()
            self._root = kdtree.inserted(self._root, columns, rows, self._table)
        return self._root
