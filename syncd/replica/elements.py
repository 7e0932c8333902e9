"""The index over a collection's elements."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import chain
from operator import and_

import numpy as np
from numpy.typing import NDArray

from syncd.index import Box, Index, KdIndex, SpanIndex, View
from syncd.replica.area import Area
from syncd.replica.axis import MAX_TEXT_BOUND, float_coordinate, int_coordinate
from syncd.replica.ranges import EVERYTHING, Range
from syncd.replica.source import Schema
from syncd.replica.store import Places
from syncd.sketch import Elements

Element = tuple[bytes | None, bytes, int]
"""A revision's place and hash, and the row of its entry."""


def hashed_elements(hashes: bytes, refs: Sequence[int] | NDArray[np.int64]) -> Elements:
    """From 128-bit hashes, big-endian and end to end."""
    highs, ids = np.frombuffer(hashes, ">u8").reshape(-1, 2).T.astype(np.uint64, order="C")
    return Elements(ids, highs, np.asarray(refs, np.uint32))


class _Spans:
    """A span index that takes places, as `Index` does."""

    def __init__(self) -> None:
        self._index = SpanIndex()
        self.view, self.warm, self.sample = self._index.view, self._index.warm, self._index.sample

    def insert(self, places: Places, elements: Elements) -> None:
        self._index.insert(*self._ends(places), elements)

    def remove(self, places: Places, elements: Elements) -> None:
        self._index.remove(*self._ends(places), elements)

    @staticmethod
    def _ends(places: Places) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
        words = _words(places)
        return words[::2], words[1::2]


class _Points:
    """A kd index that takes places and ranges."""

    def __init__(self, axes: int) -> None:
        self._axes = axes
        self._index = KdIndex(axes, np.uint64)
        self.warm, self.sample = self._index.warm, self._index.sample

    def insert(self, places: Places, elements: Elements) -> None:
        self._index.insert(_words(places).reshape(-1, self._axes), elements)

    def remove(self, places: Places, elements: Elements) -> None:
        self._index.remove(_words(places).reshape(-1, self._axes), elements)

    def view(self, scope: Range) -> View:
        if scope.whole:
            return self._index.view(None)
        sides = [(scope.low, scope.high), *scope.others]
        sides += [(None, None)] * (self._axes - len(sides))
        lows, highs = ([int.from_bytes(e) if e else None for e in ends] for ends in zip(*sides, strict=True))
        return self._index.view(reduce(and_, scope.polygons, Box(lows, highs)))


def _words(places: Places) -> NDArray[np.uint64]:
    if isinstance(places, np.ndarray):
        return places
    return np.frombuffer(b"".join(places), ">u8").astype(np.uint64)


def _extent(area: Area) -> Range:
    """The stretch of the first axis that a polygon lies over."""
    least, most = min(area.vertices)[0], max(area.vertices)[0]
    if area.types[0] == "float":
        return Range(float_coordinate(least), float_coordinate(math.nextafter(most, math.inf)))
    return Range(int_coordinate(least), int_coordinate(math.floor(most) + 1))


_Batch = tuple[Index | _Spans | _Points, Places, Elements]


class ElementIndex:
    def __init__(self, schema: Schema) -> None:
        axis, count = schema.axes[0], len(schema.axes)
        self._types = tuple(each.type for each in schema.axes)
        self._bound_width = None if axis.type == "text" else 8
        self.width = 16 if axis.span else 8 * count if count > 1 else self._bound_width
        """The bytes of a place, or None if they vary."""
        self._placed = _Spans() if axis.span else _Points(count) if count > 1 else Index(self.width)
        self._unplaced = Index(8)

    def fits(self, place: bytes | None) -> bool:
        if place is not None and isinstance(self._placed, _Spans):
            return len(place) == self.width and place[:8] < place[8:]
        if place is not None and isinstance(self._placed, _Points):
            return len(place) == self.width
        return self._is_bound(place)

    def admits(self, scope: Range) -> bool:
        """Raises for a polygon that is none."""
        return (
            len(scope.others) < len(self._types)
            and all(map(self._is_bound, chain((scope.low, scope.high), *scope.others)))
            and all(area.types == self._types[:2] and area.polygon() for area in scope.polygons)
        )

    def view(self, scope: Range) -> View:
        index = self._placed
        placed = index.view(scope) if isinstance(index, _Points) else index.view(scope.low, scope.high)
        return placed + self._unplaced.view(None, None) if scope.whole else placed

    def sample(self, scope: Range, size: int) -> list[tuple[bytes, int]]:
        """Along the first axis, whatever the bounds of the others."""
        # An open start is no place on the axis.
        low = scope.low or ((1).to_bytes(8) if isinstance(self._placed, _Spans) else None)
        scope = reduce(Range.overlap, map(_extent, scope.polygons), scope.overlap(Range(low)))
        return self._placed.sample(scope.low, scope.high, size)

    def load(self, places: Places | None, hashes: bytes, rows: Sequence[int] | NDArray[np.int64]) -> None:
        index, coordinates, elements = self._batch(places, hashes, rows)
        index.insert(coordinates, elements)

    def change(self, removed: Sequence[Element], added: Sequence[Element]) -> None:
        for index, places, elements in self._batches(removed):
            index.remove(places, elements)
        for index, places, elements in self._batches(added):
            index.insert(places, elements)

    def catch_up(self) -> None:
        """Does the work that inserts leave to the next view."""
        self.view(EVERYTHING).close()

    def warm(self) -> None:
        self._placed.warm()
        self._unplaced.warm()

    def _is_bound(self, bound: bytes | None) -> bool:
        if bound is None:
            return True
        return len(bound) == self._bound_width if self._bound_width else len(bound) <= MAX_TEXT_BOUND + 1

    def _batches(self, items: Sequence[Element]) -> Iterator[_Batch]:
        for placed in (True, False):
            if some := [item for item in items if (item[0] is not None) is placed]:
                places, hashes, rows = zip(*some, strict=True)
                yield self._batch(places if placed else None, b"".join(hashes), rows)

    def _batch(self, places: Places | None, hashes: bytes, rows: Sequence[int] | NDArray[np.int64]) -> _Batch:
        elements = hashed_elements(hashes, rows)
        if places is None:
            return self._unplaced, elements.ids, elements
        return self._placed, places, elements
