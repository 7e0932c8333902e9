"""Range structures that are built once, from plain numbers and ids that may repeat.

In their views, an element's `refs` is its position in the input.
"""

from bisect import bisect_left, bisect_right

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.index import kdtree
from syncd.index.coordinates import IndexInputError, RowNumbers
from syncd.index.layers import Layer
from syncd.index.order import Order
from syncd.index.points import Number, Points, check_count, read_number, read_points, read_range
from syncd.index.shapes import Box, Shape
from syncd.index.spans import overlapping
from syncd.index.stored import Node, Pieces
from syncd.index.table import Table
from syncd.index.view import View, view_of
from syncd.sketch.elements import column

# Nothing changes here, so stored sketches cost no upkeep, and memory buys speed.
_SKETCH_BYTES_PER_ELEMENT = 32


class _Static:
    def __init__(self, ids: ArrayLike, positions: NDArray[np.integer]) -> None:
        """`positions` says which of the ids each row gets."""
        words = column(ids, np.uint64, "ids")
        check_count(len(positions), len(words))
        self._table = Table(_SKETCH_BYTES_PER_ELEMENT)
        self._rows = self._table.add_multiset(words[positions], positions)

    def __len__(self) -> int:
        return len(self._rows)


class RangeTree(_Static):
    """Ids at points, for boxes. A box is O(log^d n) nodes; memory grows with use, up to O(n log^(d-1) n)."""

    def __init__(self, points: ArrayLike, ids: ArrayLike) -> None:
        columns = read_points(points, None).T
        super().__init__(ids, np.arange(columns.shape[1]))
        orders = columns.argsort(axis=1)
        self._sorted = np.take_along_axis(columns, orders, 1)
        ranks = np.empty(columns.shape, np.uint32)
        np.put_along_axis(ranks, orders, self._rows[None], 1)
        self._top = Layer(self._rows, list(ranks))

    def view(self, box: Box | None = None) -> View:
        """The elements in a box, or all of them."""
        if box is not None and not isinstance(box, Box):
            raise IndexInputError("a range tree takes a Box; use a PartitionTree for other shapes")
        if not len(self):
            return view_of(self._table, Pieces((), ()))
        box = box or Box([None] * len(self._sorted), [None] * len(self._sorted))
        box.contains(self._sorted.T[:0])  # refuses wrong dimensions
        ranks = [
            (0 if low is None else _below(values, low), len(self) if high is None else _below(values, high))
            for values, low, high in zip(self._sorted, box.low, box.high, strict=True)
        ]
        nodes: list[Node] = []
        loose: list[RowNumbers] = []
        self._top.cover(np.array(ranks, np.uint32), nodes, loose)
        return view_of(self._table, Pieces(nodes, loose))


class PartitionTree(_Static):
    """Ids at points, for any shape. It is the tree of `KdIndex`, and has the same bounds."""

    def __init__(self, points: ArrayLike, ids: ArrayLike) -> None:
        read = read_points(points, None)
        self._no_points = read[:0].copy()
        positions = np.arange(len(read), dtype=np.uint32)
        self._root = kdtree.built(read.T.copy(), positions) if len(read) else None
        # Numbering the rows leaf by leaf spares a query a cache miss for each id that it reads.
        leaves, start = list(kdtree.leaves([self._root] if self._root else [])), 0
        super().__init__(ids, np.concatenate([positions[:0], *(leaf.rows for leaf in leaves)]))
        for leaf in leaves:
            leaf.rows, start = self._rows[start : start + leaf.count], start + leaf.count

    def view(self, shape: Shape | None = None) -> View:
        """The elements in a shape, or all of them."""
        return view_of(self._table, kdtree.cover(self._root, shape if len(self) else None, self._no_points))


class SpanTree(_Static):
    """Ids on spans, each a row of a start and an excluded end. A span of no length counts as a point."""

    def __init__(self, spans: ArrayLike, ids: ArrayLike) -> None:
        read = read_points(spans, 2)
        super().__init__(ids, np.arange(len(read)))
        if (read[:, 1] < read[:, 0]).any():
            raise IndexInputError("a span ends before it starts; swap its ends")
        # The distinct ends get the odd coordinates, and the gaps around them the even ones.
        self._ends, ranks = np.unique(read.ravel(), return_inverse=True)
        firsts, stops = (2 * ranks.astype(np.uint64) + 1).reshape(-1, 2).T
        lasts = stops - (stops > firsts)
        self._by_first, self._by_last = Order(self._table), Order(self._table)
        if len(read):
            self._by_first.insert(firsts, self._rows)
            self._by_last.insert(lasts, self._rows)

    def view(self, low: Number | None = None, high: Number | None = None) -> View:
        """The elements whose spans overlap the range from `low` up to `high`. A bound of None is open."""
        low, high = read_range(low, high)
        if low is not None and low == high:
            return self._between(0, 0)
        stop = None if high is None else 2 * _below(self._ends, high) + 1
        return self._between(0 if low is None else self._coordinate(low), stop)

    def stab(self, point: Number) -> View:
        """The elements whose spans hold a point."""
        start = self._coordinate(read_number(point))
        return self._between(start, start + 1)

    def _coordinate(self, point: Number) -> int:
        return _below(self._ends, point) + bisect_right(range(len(self._ends)), point, key=self._ends.item)

    def _between(self, start: int, stop: int | None) -> View:
        return view_of(self._table, overlapping(self._by_first, self._by_last, start, stop))


def _below(values: Points, bound: Number) -> int:
    """How many sorted values lie below a bound. Python compares ints with floats exactly; numpy does not."""
    return bisect_left(range(len(values)), bound, key=values.item)
