"""The rows of a table in the order of one coordinate."""

import numpy as np

from syncd.index import btree
from syncd.index.coordinates import Coordinates, IndexInputError, RowNumbers, ordered
from syncd.index.leaves import MISPLACED
from syncd.index.stored import Pieces
from syncd.index.table import Table
from syncd.sketch.elements import Words

_LEAST_STEP, _STEP = 1 << 10, 1 << 16
_MAX_WAITING_BATCHES = 256


class Order:
    """A B-tree, and the inserts that wait to go into it. Several orders may share a table."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.places: Words = np.empty(0, np.uint64)
        """Each row's coordinate, unless those are text. It grows in place, because leaves and views read it."""
        self._root: btree.Tree | None = None
        self._count = 0
        self._waiting: list[tuple[Coordinates, RowNumbers]] = []

    def __len__(self) -> int:
        return self._count

    def insert(self, places: Coordinates, rows: RowNumbers) -> None:
        if places.dtype != object:
            self.places.resize(len(self._table.ids), refcheck=False)
            self.places[rows] = places
        self._waiting.append((places, rows))
        self._count += len(rows)
        # A scattered batch rewrites every leaf. Waiting until the tree grows by a share keeps loading linear.
        placed = self._root.count if self._root else 0
        if self._count - placed > max(placed // 2, _STEP) or len(self._waiting) > _MAX_WAITING_BATCHES:
            self._place_waiting()

    def remove(self, places: Coordinates, rows: RowNumbers) -> None:
        """Removes all the rows, or none if one of them is not at its place."""
        if places.dtype != object and not np.array_equal(self.places[rows], places):
            raise IndexInputError(MISPLACED)
        places, rows = ordered(places, rows)
        self._place_waiting()
        for step in _steps(len(rows)):
            try:
                self._change(places[step], rows[step], insert=False)
            except IndexInputError:
                self._place(places[: step.start], rows[: step.start])
                raise
        self._count -= len(rows)

    def between(self, low: int | bytes | None, high: int | bytes | None) -> Pieces:
        self._place_waiting()
        return Pieces(*btree.cover(self._root, low, high))

    def coordinate_at(self, rank: int) -> int | bytes:
        """The coordinate of the entry that has `rank` entries before it."""
        self._place_waiting()
        node = self._root
        while isinstance(node, btree.Branch):
            for child in node.children:
                if rank < child.count:
                    break
                rank -= child.count
            node = child
        assert node
        return node.coordinate_at(rank)

    def _place_waiting(self) -> None:
        if not self._waiting:
            return
        places, rows = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting.clear()
        places, rows = ordered(places, rows)
        self._place(places, rows)

    def _place(self, places: Coordinates, rows: RowNumbers) -> None:
        for step in _steps(len(rows)):
            self._change(places[step], rows[step], insert=True)

    def _change(self, places: Coordinates, rows: RowNumbers, *, insert: bool) -> None:
        self._root = btree.Change(self._table, self.places, places, rows, insert=insert).applied(self._root)


def _steps(count: int) -> list[slice]:
    """Cuts an ordered batch, so that one step's old leaves are freed before the next step copies more."""
    size = min(max(count // 16, _LEAST_STEP), _STEP)
    return [slice(start, start + size) for start in range(0, count, size)]
