"""The index over a collection's elements."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from syncd.index import Index, View
from syncd.replica.axis import MAX_TEXT_BOUND
from syncd.replica.ranges import EVERYTHING, Range
from syncd.replica.source import Schema
from syncd.replica.store import Places
from syncd.sketch import Elements

Element = tuple[bytes | None, bytes, int]
"""A revision's place and hash, and the row of its entry."""


class ElementIndex:
    def __init__(self, schema: Schema) -> None:
        self.width = None if schema.axes[0].type == "text" else 8
        self._placed = Index(self.width)
        self._unplaced = Index(8)

    def fits(self, place: bytes | None) -> bool:
        if place is None:
            return True
        return len(place) == self.width if self.width else len(place) <= MAX_TEXT_BOUND + 1

    def admits(self, scope: Range) -> bool:
        return self.fits(scope.low) and self.fits(scope.high)

    def view(self, scope: Range) -> View:
        placed = self._placed.view(scope.low, scope.high)
        return placed + self._unplaced.view(None, None) if scope.whole else placed

    def load(self, places: Places | None, hashes: bytes, rows: Sequence[int] | NDArray[np.int64]) -> None:
        index, coordinates, elements = self._batch(places, hashes, rows)
        index.insert(coordinates, elements)

    def change(self, removed: Sequence[Element], added: Sequence[Element]) -> None:
        for items, apply in ((removed, Index.remove), (added, Index.insert)):
            for placed in (True, False):
                if some := [item for item in items if (item[0] is not None) is placed]:
                    places, hashes, rows = zip(*some, strict=True)
                    apply(*self._batch(places if placed else None, b"".join(hashes), rows))

    def catch_up(self) -> None:
        """Does the work that inserts leave to the next view."""
        self.view(EVERYTHING).close()

    def warm(self) -> None:
        self._placed.warm()
        self._unplaced.warm()

    def _batch(
        self, places: Places | None, hashes: bytes, rows: Sequence[int] | NDArray[np.int64]
    ) -> tuple[Index, Places, Elements]:
        highs, ids = np.frombuffer(hashes, ">u8").reshape(-1, 2).T.astype(np.uint64, order="C")
        elements = Elements(ids, highs, np.asarray(rows, np.uint32))
        if places is None:
            return self._unplaced, ids, elements
        return self._placed, places, elements
