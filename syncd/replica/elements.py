"""The index over a collection's elements."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import chain
from operator import and_

import numpy as np
from numpy.typing import NDArray

from syncd.index import Box, Index, KdIndex, SpanIndex, View
from syncd.index.lookup import look_up
from syncd.index.sample import Marks, sample
from syncd.index.view import union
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


class _Line:
    """Places on one axis. `_Spans` and `_Points` give the other kinds of index the same methods."""

    def __init__(self, width: int | None) -> None:
        self.width = width
        self.index = Index(width)

    def fits(self, place: bytes) -> bool:
        return _is_coordinate(place, self.width)

    def insert(self, places: Places, elements: Elements) -> None:
        self.index.insert(places, elements)

    def remove(self, places: Places, elements: Elements) -> None:
        self.index.remove(places, elements)

    def view(self, scope: Range) -> View:
        return self.index.view(scope.low, scope.high)

    def sample(self, scope: Range, size: int) -> Marks:
        return sample(self.index, scope.low, scope.high, size)


class _Spans:
    width = 16

    def __init__(self) -> None:
        self.index = SpanIndex()

    def fits(self, place: bytes) -> bool:
        return len(place) == self.width and place[:8] < place[8:]

    def insert(self, places: Places, elements: Elements) -> None:
        words = _words(places)
        self.index.insert(words[::2], words[1::2], elements)

    def remove(self, places: Places, elements: Elements) -> None:
        words = _words(places)
        self.index.remove(words[::2], words[1::2], elements)

    def view(self, scope: Range) -> View:
        return self.index.view(scope.low, scope.high)

    def sample(self, scope: Range, size: int) -> Marks:
        # An open start is no place on the axis.
        scope = scope.overlap(Range(scope.low or (1).to_bytes(8)))
        return sample(self.index, scope.low, scope.high, size)


class _Points:
    def __init__(self, axes: int) -> None:
        self._axes, self.width = axes, 8 * axes
        self.index = KdIndex(axes, np.uint64)

    def fits(self, place: bytes) -> bool:
        return len(place) == self.width

    def insert(self, places: Places, elements: Elements) -> None:
        self.index.insert(_words(places).reshape(-1, self._axes), elements)

    def remove(self, places: Places, elements: Elements) -> None:
        self.index.remove(_words(places).reshape(-1, self._axes), elements)

    def view(self, scope: Range) -> View:
        if scope.whole:
            return self.index.view(None)
        sides = [(scope.low, scope.high), *scope.others]
        sides += [(None, None)] * (self._axes - len(sides))
        lows, highs = ([int.from_bytes(e) if e else None for e in ends] for ends in zip(*sides, strict=True))
        return self.index.view(reduce(and_, scope.polygons, Box(lows, highs)))

    def sample(self, scope: Range, size: int) -> Marks:
        scope = reduce(Range.overlap, map(_extent, scope.polygons), scope)
        return sample(self.index, scope.low, scope.high, size)


def _is_coordinate(given: bytes, width: int | None) -> bool:
    return len(given) == width if width else len(given) <= MAX_TEXT_BOUND + 1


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


_Kind = _Line | _Spans | _Points
_Batch = tuple[_Kind, Places, Elements]


class ElementIndex:
    def __init__(self, schema: Schema) -> None:
        axis, count = schema.axes[0], len(schema.axes)
        self._types = tuple(each.type for each in schema.axes)
        self._bound_width = None if axis.type == "text" else 8
        self._placed = _Spans() if axis.span else _Points(count) if count > 1 else _Line(self._bound_width)
        self._unplaced = _Line(8)
        self.width = self._placed.width
        """The bytes of a place, or None if they vary."""

    def fits(self, place: bytes | None) -> bool:
        return place is None or self._placed.fits(place)

    def admits(self, scope: Range) -> bool:
        """Raises for a polygon that is none."""
        bounds = chain((scope.low, scope.high), *scope.others)
        return (
            len(scope.others) < len(self._types)
            and all(bound is None or _is_coordinate(bound, self._bound_width) for bound in bounds)
            and all(area.types == self._types[:2] and area.polygon() for area in scope.polygons)
        )

    def view(self, scope: Range) -> View:
        placed = self._placed.view(scope)
        return union(placed, self._unplaced.view(EVERYTHING)) if scope.whole else placed

    def rows_with(self, hashes: bytes) -> list[int]:
        """The rows of the elements whose ids are those of some joined hashes."""
        ids = np.frombuffer(hashes, ">u8")[1::2].astype(np.uint64)
        return [
            row for each in (self._placed, self._unplaced) for row in look_up(each.index, ids).refs.tolist()
        ]

    def sample(self, scope: Range, size: int) -> Marks:
        """Along the first axis, whatever the bounds of the others."""
        return self._placed.sample(scope, size)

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
        self._placed.index.warm()
        self._unplaced.index.warm()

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
