"""The dynamic index over one axis."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from syncd.index import btree
from syncd.index.coordinates import (
    Coordinates,
    IndexInputError,
    RowNumbers,
    ordered,
    read_bound,
    read_coordinates,
)
from syncd.index.table import Table
from syncd.index.view import Cover, View
from syncd.sketch import Elements, cells_for, more_cells

_LEAST_STEP, _STEP = 64, 1 << 16
_MAX_WAITING_BATCHES = 256
_SYNC_COUNTERS = 512
_WARM_CELLS = more_cells(cells_for(1000))


class Index:
    """Elements at coordinates, which are byte strings compared bytewise. Use it from one thread.

    `width` is 8 if every coordinate has eight bytes, and None if their lengths vary. With a width of 8, a
    uint64 array may stand for the coordinates' big-endian readings. An element is known by its 128-bit hash.
    """

    def __init__(self, width: int | None) -> None:
        if width not in (8, None):
            raise IndexInputError(f"an index cannot have width {width}; use 8, or None for any length")
        self._width = width
        self._table = Table()
        self._root: btree.Tree | None = None
        self._count = 0
        self._waiting: list[tuple[Coordinates, RowNumbers]] = []

    def __len__(self) -> int:
        return self._count

    def insert(self, coordinates: Sequence[bytes] | NDArray[np.uint64], elements: Elements) -> None:
        """Adds elements that the index does not hold yet."""
        places = self._read(coordinates, elements)
        if not len(elements):
            return
        self._waiting.append((places, self._table.add(elements)))
        self._count += len(elements)
        # A scattered batch rewrites every leaf. Waiting until the tree grows by a share keeps loading linear.
        placed = self._root.count if self._root else 0
        if self._count - placed > max(placed // 2, _STEP) or len(self._waiting) > _MAX_WAITING_BATCHES:
            self._place_waiting()

    def remove(self, coordinates: Sequence[bytes] | NDArray[np.uint64], elements: Elements) -> None:
        """Takes out elements that the index holds at these coordinates. Their `refs` are ignored."""
        places = self._read(coordinates, elements)
        if not len(elements):
            return
        places, rows = ordered(places, self._table.rows_of(elements))
        self._place_waiting()
        for step in _steps(len(rows)):
            try:
                self._root = btree.changed(self._root, places[step], rows[step], self._table, insert=False)
            except IndexInputError:
                self._place(places[: step.start], rows[: step.start])
                raise
        self._table.release(rows)
        self._count -= len(rows)

    def view(self, low: bytes | None = None, high: bytes | None = None) -> View:
        """The elements that are now at `low` or above and below `high`. A bound of None is open."""
        bounds = read_bound(low, self._width), read_bound(high, self._width)
        if low is not None and high is not None and low > high:
            raise IndexInputError("the range ends before it starts; swap its bounds")
        self._place_waiting()
        return View([Cover(self._table, self._table.snapshot(), *btree.cover(self._root, *bounds))])

    def warm(self) -> None:
        """Stores the sketches for differences of up to 1,000 now, instead of when a view first needs them."""
        with self.view() as everything:
            everything.fingerprint()
            everything.estimator()
            everything.estimator(_SYNC_COUNTERS)
            everything.ibf(0, _WARM_CELLS)

    def _read(self, coordinates: Sequence[bytes] | NDArray[np.uint64], elements: Elements) -> Coordinates:
        if len(coordinates) != len(elements):
            raise IndexInputError(
                f"{len(elements)} elements have {len(coordinates)} coordinates; give one each"
            )
        return read_coordinates(coordinates, self._width)

    def _place_waiting(self) -> None:
        if not self._waiting:
            return
        places, rows = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting.clear()
        places, rows = ordered(places, rows)
        self._place(places, rows)

    def _place(self, places: Coordinates, rows: RowNumbers) -> None:
        for step in _steps(len(rows)):
            self._root = btree.changed(self._root, places[step], rows[step], self._table, insert=True)


def _steps(count: int) -> list[slice]:
    """Cuts an ordered batch, so that one step's old leaves are freed before the next step copies more."""
    size = min(max(count // 16, _LEAST_STEP), _STEP)
    return [slice(start, start + size) for start in range(0, count, size)]
