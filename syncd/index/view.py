"""A range of an index as it was at one moment, and the sketches of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from syncd.index.coordinates import IndexInputError, RowNumbers
from syncd.index.stored import Node, rows_in, sketch_of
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
)
from syncd.sketch.elements import column
from syncd.sketch.ibf import check_cells
from syncd.sketch.linear import Value
from syncd.sketch.mapping import LEVEL_EDGES

# Each level is a sketch of its own, so that small levels are stored on small nodes. The first few go
# together, because they all fit on a node just above the leaves.
_LEVELS = [IBFSketch(*cells) for cells in pairwise([0, *(edge for edge in LEVEL_EDGES if edge >= 128)])]


@dataclass(frozen=True, slots=True)
class Cover:
    """The nodes and loose rows of one table that make up a range, narrowed to `id % n == i` for each part."""

    table: Table
    snapshot: Snapshot
    nodes: Sequence[Node]
    loose: Sequence[RowNumbers]
    parts: tuple[tuple[int, int], ...] = ()

    def sketch(self, sketch: Sketch[Value]) -> Value:
        if not self.parts:
            return sketch_of(sketch, self.nodes, self.loose, self.table)
        return reduce(add, map(sketch.encode, self.chunks()), sketch.encode(Elements.concatenate([])))

    def chunks(self) -> Iterator[Elements]:
        for rows in rows_in(self.nodes, self.loose):
            if len(kept := self.narrowed(self.table.read(rows))):
                yield kept

    def narrowed(self, elements: Elements) -> Elements:
        for i, n in self.parts:
            elements = elements[elements.ids % np.uint64(n) == i]
        return elements


class View:
    """Made by `Index.view`. It stays the same while the index changes, and holds memory until closed."""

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

    def part(self, i: int, n: int) -> View:
        """The elements with `id % n == i`, in a view of their own. Each of its sketches reads the range."""
        if not 0 <= i < n < 1 << 64:
            raise IndexInputError(f"there is no part {i} of {n}; number the parts from 0")
        return View(
            [replace(cover, parts=(*cover.parts, (i, n)) if n > 1 else cover.parts) for cover in self._open()]
        )

    def __add__(self, other: View) -> View:
        """The elements of two views that share none. Closing it closes both."""
        return View([*self._open(), *other._open()], (self, other))

    def close(self) -> None:
        for member in self._members:
            member.close()
        self._covers = self._members = ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self) -> Sequence[Cover]:
        if not self._covers:
            raise IndexInputError("this view is closed; open a new one with Index.view")
        return self._covers
