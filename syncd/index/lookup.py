"""Elements by id. Unlike a view, this does not make the index place what it has just been given."""

from syncd.index.index import Index
from syncd.index.kd import KdIndex
from syncd.index.spans import SpanIndex
from syncd.sketch import Elements
from syncd.sketch.elements import Words


def look_up(index: Index | SpanIndex | KdIndex, ids: Words) -> Elements:
    return index._table.find(ids, index._table.snapshot())
