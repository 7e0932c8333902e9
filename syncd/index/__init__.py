"""Range structures that give any linear sketch of a range without reading the whole range."""

from syncd.index.coordinates import IndexInputError
from syncd.index.index import Index
from syncd.index.spans import SpanIndex
from syncd.index.view import View

__all__ = ["Index", "IndexInputError", "SpanIndex", "View"]
