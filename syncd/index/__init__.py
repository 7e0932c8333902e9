"""Range structures that give any linear sketch of a range without reading the whole range."""

from syncd.index.coordinates import IndexInputError
from syncd.index.index import Index
from syncd.index.kd import KdIndex
from syncd.index.shapes import Box, HalfSpace, Polygon, Shape, Simplex
from syncd.index.spans import SpanIndex
from syncd.index.static import PartitionTree, RangeTree, SpanTree
from syncd.index.view import View

__all__ = [
    "Box",
    "HalfSpace",
    "Index",
    "IndexInputError",
    "KdIndex",
    "PartitionTree",
    "Polygon",
    "RangeTree",
    "Shape",
    "Simplex",
    "SpanIndex",
    "SpanTree",
    "View",
]
