"""A range of an index as it was at one moment, and the sketches of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from syncd.index.coordinates import IndexInputError, RowNumbers
from syncd.index.stored import Pieces
from syncd.index.table import Snapshot, Table
from syncd.sketch import (
    IBF,
    Elements,
    Estimator,
    EstimatorSketch,
    Fingerprint,
    FingerprintSketch,
    IBFSketch,
    Sketch,
    cells_for,
    more_cells,
)
from syncd.sketch.elements import Words, column
from syncd.sketch.ibf import check_cells
from syncd.sketch.linear import Value
from syncd.sketch.mapping import LEVEL_EDGES

# Each level is a sketch of its own, so that small levels are stored on small nodes. The first few go
# together, because they all fit on a node just above the leaves.
_LEVELS = [IBFSketch(*cells) for cells in pairwise([0, *(edge for edge in LEVEL_EDGES if edge >= 128)])]
_SYNC_COUNTERS = 512
_WARM_CELLS = more_cells(cells_for(1000))


class Range(Protocol):
    """A view of any structure."""

    def sketch(self, sketch: Sketch[Value]) -> Value: ...


class Selection(Protocol):
    """The rows that a range structure finds in a range."""

    def sketch(self, sketch: Sketch[Value], table: Table) -> Value: ...

    def rows(self) -> Iterator[RowNumbers]: ...


@dataclass(frozen=True, slots=True)
class Cover:
    """The rows of one table that make up a range, narrowed to `id % n == i` for each part."""

    table: Table
    snapshot: Snapshot
    selection: Selection
    parts: tuple[tuple[int, int], ...] = ()

    def sketch(self, sketch: Sketch[Value]) -> Value:
        if not self.parts:
            return self.selection.sketch(sketch, self.table)
        return reduce(add, map(sketch.encode, self.chunks()), sketch.encode(Elements.concatenate([])))

    def chunks(self) -> Iterator[Elements]:
        for rows in self.selection.rows():
            if len(kept := self.narrowed(self.table.read(rows))):
                yield kept

    def narrowed(self, elements: Elements) -> Elements:
        for i, n in self.parts:
            elements = elements[elements.ids % np.uint64(n) == i]
        return elements


class View:
    """Made by an index's `view`. It stays the same while the index changes, and holds memory until closed."""

    def __init__(self, covers: Sequence[Cover], members: Sequence[View] = ()) -> None:
        self._covers, self._members = covers, members

    def sketch(self, sketch: Sketch[Value]) -> Value:
        """Any linear sketch of the elements. The index stores what makes the next such call fast."""
        first, *others = (cover.sketch(sketch) for cover in self._open())
        return sum(others, first)

    def fingerprint(self) -> Fingerprint:
        return self.sketch(FingerprintSketch())

    def estimator(self, width: int = 2048) -> Estimator:
        """Counters of 32 bits. Asking for fewer equals folding, and is faster once that width is stored."""
        return self.sketch(EstimatorSketch(width))

    def ibf(self, start: int, stop: int) -> IBF:
        """The cells from `start` up to `stop`."""
        check_cells(start, stop)
        if any(cover.parts for cover in self._open()):
            return self.sketch(IBFSketch(start, stop))  # nothing is stored for a part, so read it only once
        cells = IBF.of([], start, start=start)
        for level in _LEVELS:
            if cells.stop < min(level.stop, stop):
                cells = cells.extended(self.sketch(level).cells(cells.stop, min(level.stop, stop)))
        return cells

    def chunks(self) -> Iterator[Elements]:
        """Every element once, in no set order, a few ten thousand at most at a time."""
        for cover in self._open():
            yield from cover.chunks()

    def find(self, ids: ArrayLike) -> Elements:
        """The elements with these ids, in no set order. They may lie outside the range."""
        wanted = column(ids, np.uint64, "ids")
        return Elements.concatenate(
            [cover.narrowed(cover.table.find(wanted, cover.snapshot)) for cover in self._open()]
        )

    def close(self) -> None:
        for member in self._members:
            member.close()
        self._covers = self._members = ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _split(self, sketch: Sketch[Value]) -> tuple[Value, list[Words]]:
        """As `Pieces.split`. Any but a plain view encodes everything."""
        cover, *others = self._open()
        if others or cover.parts or not isinstance(cover.selection, Pieces):
            return self.sketch(sketch), []
        return cover.selection.split(sketch, cover.table)

    def _open(self) -> Sequence[Cover]:
        if not self._covers:
            raise IndexInputError("this view is closed; ask the index for a new one")
        return self._covers


def view_of(table: Table, selection: Selection) -> View:
    return View([Cover(table, table.snapshot(), selection)])


def part_of(view: View, i: int, n: int) -> View:
    """The elements with `id % n == i`, in a view of their own. Each of its sketches reads the range."""
    if not 0 <= i < n < 1 << 64:
        raise IndexInputError(f"there is no part {i} of {n}; number the parts from 0")
    parts = ((i, n),) if n > 1 else ()
    return View([replace(cover, parts=cover.parts + parts) for cover in view._open()])


def union(left: View, right: View) -> View:
    """The elements of two views that share none. Closing it closes both."""
    return View([*left._open(), *right._open()], (left, right))


def warm(table: Table, selection: Selection) -> None:
    """Asks for the sketches of a usual sync, which makes the nodes store them."""
    with view_of(table, selection) as view:
        view.fingerprint()
        view.estimator()
        view.estimator(_SYNC_COUNTERS)
        view.ibf(0, _WARM_CELLS)
