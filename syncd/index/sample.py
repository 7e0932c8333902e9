"""Where along its first axis an index's elements lie."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from syncd.index import kdtree
from syncd.index.coordinates import read_bounds
from syncd.index.index import Index
from syncd.index.kd import KdIndex
from syncd.index.shapes import Box
from syncd.index.spans import SpanIndex

Marks = list[tuple[bytes, int]]

_END_RANKS = (*range(16), *(1 << power for power in range(4, 32)))


def sample(index: Index | SpanIndex | KdIndex, low: bytes | None, high: bytes | None, size: int) -> Marks:
    """Rising coordinates in a range, each with the number of elements from it up to the next.

    `size` of them are evenly spaced. More lie near the ends, where they tell outliers from the rest. Spans count
    by their starts. A kd index must hold uint64, and the first coordinate of all its points is read.
    """
    start, stop = read_bounds(low, high, index._width if isinstance(index, Index) else 8)
    if isinstance(index, KdIndex):
        return _of_points(index._placed(), start, stop, size)
    order = index._order if isinstance(index, Index) else index._by_first
    before = 0 if start is None else len(order.between(None, start))
    return _marks(lambda rank: order.coordinate_at(before + rank), len(order.between(start, stop)), size)


def _of_points(root: kdtree.Tree | None, start: Any, stop: Any, size: int) -> Marks:
    if root is None:
        return []
    places = np.concatenate([leaf.columns[0] for leaf in kdtree.leaves([root])])
    places = np.sort(places[Box([start], [stop]).contains(places)])
    return _marks(places.item, len(places), size)


def _marks(coordinate_at: Callable[[int], int | bytes], count: int, size: int) -> Marks:
    ends = [rank for rank in _END_RANKS if rank < count]
    ranks = {*ends, *(count - 1 - rank for rank in ends), *(count * at // size for at in range(size))}
    marks = [(coordinate_at(rank), later - rank) for rank, later in pairwise(sorted({*ranks, count}))]
    return [(place.to_bytes(8) if isinstance(place, int) else place, share) for place, share in marks]
