"""Range structures that give any linear sketch of a range without reading the whole range.

Only the names below are public, not the submodules.
"""

from syncd.index.coloured import ColouredBoxIndex, ColouredIndex, ColouredKdIndex, ColouredSpanIndex
from syncd.index.coloured_view import Coloured, ColouredView
from syncd.index.coordinates import IndexInputError
from syncd.index.grid import Grid
from syncd.index.index import Index
from syncd.index.kd import KdIndex
from syncd.index.questions import Difference, estimate, exceeds, overlap, report
from syncd.index.shapes import Box, HalfSpace, Polygon, Shape, Simplex
from syncd.index.spans import SpanIndex
from syncd.index.static import PartitionTree, RangeTree, SpanTree
from syncd.index.view import Range, View

__all__ = [
    "Box",
    "Coloured",
    "ColouredBoxIndex",
    "ColouredIndex",
    "ColouredKdIndex",
    "ColouredSpanIndex",
    "ColouredView",
    "Difference",
    "Grid",
    "HalfSpace",
    "Index",
    "IndexInputError",
    "KdIndex",
    "PartitionTree",
    "Polygon",
    "Range",
    "RangeTree",
    "Shape",
    "Simplex",
    "SpanIndex",
    "SpanTree",
    "View",
    "estimate",
    "exceeds",
    "overlap",
    "report",
]
