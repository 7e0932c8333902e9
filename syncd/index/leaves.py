"""The leaves of the B-tree, for coordinates that are numbers and for those that are text."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_left
from typing import Any

import numpy as np

from syncd.index.coordinates import Coordinates, IndexInputError, RowNumbers, ordered
from syncd.index.points import Mask
from syncd.index.stored import Node
from syncd.index.text import PackedText
from syncd.sketch.elements import Words

Key = tuple[Any, int]
"""A coordinate, and the row that tells equal coordinates apart."""

MISPLACED = "remove each element once, at the coordinate where it was inserted"
# Up to this many entries are cheaper to handle one by one than by a pass over the whole leaf.
_FEW = 16


class Leaf(Node, ABC):
    """Its entries are not below `first`, and those of earlier leaves are. Batches come ordered."""

    __slots__ = ("first",)
    first: Key

    @abstractmethod
    def coordinates(self) -> Coordinates:
        """One for each of `rows`."""

    @abstractmethod
    def coordinate_at(self, rank: int) -> int | bytes: ...

    @abstractmethod
    def between(self, low: Any, high: Any) -> RowNumbers: ...

    @abstractmethod
    def inserted(self, coordinates: Coordinates, rows: RowNumbers) -> Leaf: ...

    @abstractmethod
    def removed(self, coordinates: Coordinates, rows: RowNumbers) -> Leaf | None: ...

    def _staying(self, going: RowNumbers) -> Mask:
        if len(going) > _FEW:
            return ~np.isin(self.rows, going)
        staying: Mask = self.rows != going[0]
        for at in range(1, len(going)):
            staying &= self.rows != going[at]
        return staying


class NumberLeaf(Leaf):
    """Rows in any order, so that a change neither reads nor copies coordinates. `places` has those by row."""

    __slots__ = ("_places",)

    def __init__(self, places: Words, first: Key, rows: RowNumbers) -> None:
        super().__init__((), rows)
        self._places, self.first = places, first

    def coordinates(self) -> Coordinates:
        return self._places.take(self.rows)

    def coordinate_at(self, rank: int) -> int | bytes:
        return int(np.partition(self.coordinates(), rank)[rank])

    def between(self, low: Any, high: Any) -> RowNumbers:
        held = self.coordinates()
        inside = held >= (low or 0)
        return self.rows[inside if high is None else inside & (held < high)]

    def inserted(self, coordinates: Coordinates, rows: RowNumbers) -> Leaf:
        first = min(self.first, (coordinates.item(0), rows.item(0)))
        return NumberLeaf(self._places, first, np.concatenate((self.rows, rows)))

    def removed(self, coordinates: Coordinates, rows: RowNumbers) -> Leaf | None:
        left = self.rows[self._staying(rows)]
        if len(left) + len(rows) != self.count:
            raise IndexInputError(MISPLACED)
        return NumberLeaf(self._places, self.first, left) if len(left) else None


class TextLeaf(Leaf):
    """Rows in order, beside their coordinates, which pack well because they begin alike."""

    __slots__ = ("_text",)

    def __init__(self, text: PackedText, rows: RowNumbers) -> None:
        super().__init__((), rows)
        self._text, self.first = text, (text.item(0), rows.item(0))

    def coordinates(self) -> Coordinates:
        return self._text.unpacked()

    def coordinate_at(self, rank: int) -> int | bytes:
        return self._text.item(rank)

    def between(self, low: Any, high: Any) -> RowNumbers:
        return self.rows[self._rank((low or b"", 0)) : None if high is None else self._rank((high, 0))]

    def inserted(self, coordinates: Coordinates, rows: RowNumbers) -> Leaf:
        if len(rows) <= _FEW and self._text.admits(texts := coordinates.tolist()):
            ranks = list(map(self._rank, zip(texts, rows.tolist(), strict=True)))
            return TextLeaf(self._text.inserted(ranks, texts), np.insert(self.rows, ranks, rows))
        coordinates, rows = ordered(
            np.concatenate((self.coordinates(), coordinates)), np.concatenate((self.rows, rows))
        )
        return TextLeaf(PackedText.of(coordinates), rows)

    def removed(self, coordinates: Coordinates, rows: RowNumbers) -> Leaf | None:
        staying = self._staying(rows)
        ranks = (~staying).nonzero()[0].tolist()
        if list(map(self._text.item, ranks)) != coordinates.tolist():
            raise IndexInputError(MISPLACED)
        return TextLeaf(self._text.removed(ranks), self.rows[staying]) if len(ranks) < self.count else None

    def _rank(self, key: Key) -> int:
        return bisect_left(range(self.count), key, key=lambda at: (self._text.item(at), self.rows.item(at)))


def leaf_of(places: Words, coordinates: Coordinates, rows: RowNumbers) -> Leaf:
    """From ordered entries. It copies the rows, because a slice would keep its whole batch in memory."""
    if coordinates.dtype == object:
        return TextLeaf(PackedText.of(coordinates), rows.copy())
    return NumberLeaf(places, (coordinates.item(0), rows.item(0)), rows.copy())
