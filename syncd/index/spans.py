"""The dynamic index of spans on one axis."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from syncd.index.coordinates import (
    GivenCoordinates,
    IndexInputError,
    RowNumbers,
    read_bounds,
    read_coordinates,
)
from syncd.index.order import Order
from syncd.index.stored import Node, Pieces, rows_in
from syncd.index.table import Table
from syncd.index.view import Selection, View, view_of, warm
from syncd.sketch import Elements, Sketch
from syncd.sketch.elements import Words
from syncd.sketch.linear import Value

# About how many rows can be tested for overlap in the time that it takes to encode one.
_TESTS_PER_ENCODING = 8


class SpanIndex:
    """Elements on spans, each from a start up to but excluding an end. Use it from one thread.

    Coordinates are those of `Index(8)`. A span of no length counts as the point at its start.
    """

    def __init__(self) -> None:
        self._table = Table()
        self._by_first, self._by_last = Order(self._table), Order(self._table)

    def __len__(self) -> int:
        return len(self._by_first)

    def insert(self, starts: GivenCoordinates, ends: GivenCoordinates, elements: Elements) -> None:
        """Adds elements that the index does not hold yet."""
        firsts, lasts = _read_spans(starts, ends, len(elements))
        if not len(elements):
            return
        rows = self._table.add(elements)
        self._by_first.insert(firsts, rows)
        self._by_last.insert(lasts, rows)

    def remove(self, starts: GivenCoordinates, ends: GivenCoordinates, elements: Elements) -> None:
        """Takes out elements that the index holds on these spans. Their `refs` are ignored."""
        firsts, lasts = _read_spans(starts, ends, len(elements))
        if not len(elements):
            return
        rows = self._table.rows_of(elements)
        # Checked first, so that the second order cannot refuse what the first has already given up.
        if not np.array_equal(self._by_last.places[rows], lasts):
            raise IndexInputError("remove each element with the end that it was inserted with")
        self._by_first.remove(firsts, rows)
        self._by_last.remove(lasts, rows)
        self._table.release(rows)

    def view(self, low: bytes | None = None, high: bytes | None = None) -> View:
        """The elements whose spans now overlap the range from `low` up to `high`. A bound of None is open."""
        _, stop = read_bounds(low, high, 8)
        start = int.from_bytes(low or b"")
        return view_of(self._table, overlapping(self._by_first, self._by_last, start, stop))

    def warm(self) -> None:
        """Stores the sketches that small differences need now, instead of when a view first needs them."""
        for order in (self._by_first, self._by_last):
            warm(self._table, order.between(None, None))
        for node in self._by_first.between(None, None).nodes:
            _reach(node, self._by_last.places)


def overlapping(by_first: Order, by_last: Order, start: int, stop: int | bytes | None) -> Selection:
    if start == stop:
        return Pieces((), ())
    begun, over = by_first.between(None, stop), by_last.between(None, start)
    return _Overlap(begun, over, start, by_last.places) if len(over) else begun


@dataclass(frozen=True, slots=True)
class _Overlap:
    """The spans that have begun before a range ends, less those that are over when it starts at `low`."""

    begun: Pieces
    over: Pieces
    low: int
    lasts: Words

    def sketch(self, sketch: Sketch[Value], table: Table) -> Value:
        begun = len(self.begun)
        # Either side of the subtraction encodes about `nbytes` loose rows, which may be more than the overlap.
        if begun - len(self.over) + begun // _TESTS_PER_ENCODING < sketch.nbytes:
            return Pieces((), list(self.rows())).sketch(sketch, table)
        return self.begun.sketch(sketch, table) - self.over.sketch(sketch, table)

    def rows(self) -> Iterator[RowNumbers]:
        """Reads only the leaves that hold a span which reaches the range."""
        waiting, leaves = list(self.begun.nodes), []
        while waiting:
            node = waiting.pop()
            if _reach(node, self.lasts) >= self.low:
                waiting += node.children
                if not node.children:
                    leaves.append(node)
        for rows in rows_in(leaves, self.begun.loose):
            yield rows[self.lasts.take(rows) >= np.uint64(self.low)]


def _reach(node: Node, lasts: Words) -> int:
    if node.reach is None:
        below = [_reach(child, lasts) for child in node.children]
        node.reach = max(below) if below else int(lasts.take(node.rows).max())
    return node.reach


def _read_spans(starts: GivenCoordinates, ends: GivenCoordinates, count: int) -> tuple[Words, Words]:
    """The first and the last coordinate inside each span."""
    firsts, lasts = read_coordinates(starts, 8, count), read_coordinates(ends, 8, count)
    if (lasts < firsts).any():
        raise IndexInputError("a span ends before it starts; swap its ends")
    lasts -= lasts > firsts
    return firsts, lasts
