"""The elements of an index, each in a numbered row, with a lookup by id.

A range structure holds row numbers only. A row keeps its element for as long as any snapshot can see it.
"""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from syncd.index.coordinates import IndexInputError, RowNumbers
from syncd.sketch import Elements
from syncd.sketch.elements import Words, distinct, seeds_of

_ROW_BITS = np.uint64(0xFFFFFFFF)
_SHORT_RUN = 2048
_REBUILD_STEP = 1 << 16


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A bit for each row that held an element at one moment. Dropping the last reference frees the rows."""

    live: NDArray[np.uint8]


class Table:
    def __init__(self, sketch_bytes: int = 1) -> None:
        self.sketch_bytes = sketch_bytes
        """How many bytes of one sketch a node may store for each of its elements."""
        self.ids: Words = np.empty(0, np.uint64)
        self.highs: Words = np.empty(0, np.uint64)
        self.refs: NDArray[np.uint32] = np.empty(0, np.uint32)
        self._used = 0
        self._live = np.zeros(0, np.uint8)
        self._snapshots: WeakSet[Snapshot] = WeakSet()
        self._free: RowNumbers = np.empty(0, np.uint32)
        self._released = 0
        # Sorted runs of `hash << 32 | row`, each several times as long as the next. Removal leaves its
        # entry behind, so a hit is checked against the row.
        self._runs: list[Words] = []

    def read(self, rows: RowNumbers) -> Elements:
        return Elements(self.ids.take(rows), self.highs.take(rows), self.refs.take(rows))

    def snapshot(self) -> Snapshot:
        snapshot = Snapshot(self._live)
        self._snapshots.add(snapshot)
        return snapshot

    def find(self, ids: Words, snapshot: Snapshot) -> Elements:
        return self.read(distinct(self._lookup(distinct(ids), snapshot.live)[1]))

    def rows_of(self, elements: Elements) -> RowNumbers:
        positions, held = self._holding(elements)
        rows = np.full(len(elements), _ROW_BITS, np.uint32)
        rows[positions] = held
        if (rows == _ROW_BITS).any():
            missing = elements.ids[rows.argmax()]
            raise IndexInputError(
                f"the index holds no element with id {missing}; remove only what was inserted"
            )
        return rows

    def add(self, elements: Elements) -> RowNumbers:
        if _repeats(elements) or len(self._holding(elements)[0]):
            raise IndexInputError("an element would be in the index twice; insert each hash once")
        return self._store(elements)

    def add_multiset(self, ids: Words, positions: NDArray[np.integer]) -> RowNumbers:
        """Fills an empty table with ids that may repeat. Their positions tell the copies apart."""
        return self._store(Elements(ids, positions, positions)) if len(ids) else np.empty(0, np.uint32)

    def _store(self, elements: Elements) -> RowNumbers:
        rows = self._allocate(len(elements))
        self.ids[rows], self.highs[rows], self.refs[rows] = elements.ids, elements.highs, elements.refs
        np.add.at(self._own_live(), rows >> 3, _bits(rows))
        self._enter(_hashes(elements.ids) | rows)
        return rows

    def release(self, rows: RowNumbers) -> None:
        np.subtract.at(self._own_live(), rows >> 3, _bits(rows))
        self._released += len(rows)

    def _own_live(self) -> NDArray[np.uint8]:
        if any(snapshot.live is self._live for snapshot in self._snapshots):
            self._live = self._live.copy()
        return self._live

    def _allocate(self, count: int) -> RowNumbers:
        if not len(self._free) and self._released > self._used // 64:
            seen = self._live.copy()
            for snapshot in self._snapshots:
                seen[: len(snapshot.live)] |= snapshot.live
            unseen = np.unpackbits(~seen, count=self._used, bitorder="little")
            self._free, self._released = unseen.nonzero()[0].astype(np.uint32), 0
        reused, self._free = self._free[:count], self._free[count:]
        fresh = np.arange(self._used, self._used + count - len(reused), dtype=np.uint32)
        self._used += len(fresh)
        if self._used > len(self.ids):
            # Resizing in place lets the allocator remap the pages, where a copy would double the peak.
            for column in (self.ids, self.highs, self.refs):
                column.resize(self._used + self._used // 64 + 64, refcheck=False)
            self._live = np.pad(self._live, (0, len(self.ids) // 8 + 1 - len(self._live)))
        return np.concatenate((reused, fresh))

    def _enter(self, run: Words) -> None:
        if sum(map(len, self._runs)) + len(run) > self._used + self._used // 8 + _SHORT_RUN:
            self._runs.clear()
            run = np.empty(self._used, np.uint64)
            for start in range(0, self._used, _REBUILD_STEP):
                rows = np.arange(start, min(start + _REBUILD_STEP, self._used), dtype=np.uint32)
                run[start : start + len(rows)] = _hashes(self.ids[rows]) | rows
        run.sort()
        while self._runs and len(self._runs[-1]) < max(4 * len(run), _SHORT_RUN):
            longer = self._runs.pop()
            longer.resize(len(longer) + len(run), refcheck=False)
            longer[len(longer) - len(run) :] = run
            longer.sort(kind="stable")  # a linear merge of the two
            run = longer
        self._runs.append(run)

    def _holding(self, elements: Elements) -> tuple[NDArray[np.intp], RowNumbers]:
        positions, rows = self._lookup(elements.ids, self._live)
        same = self.highs[rows] == elements.highs[positions]
        return positions[same], rows[same]

    def _lookup(self, ids: Words, live: NDArray[np.uint8]) -> tuple[NDArray[np.intp], RowNumbers]:
        """Pairs of a position in `ids` and a live row with that id. A pair may come more than once."""
        # Searching in order stays in the cache. Sorting with the positions packed in beats an argsort.
        hashes = _hashes(ids) | np.arange(len(ids), dtype=np.uint64)
        hashes.sort()
        order = (hashes & _ROW_BITS).view(np.int64)
        hashes &= ~_ROW_BITS
        asked, entries = [order[:0]], [hashes[:0]]
        for run in self._runs:
            starts = run.searchsorted(hashes)
            hits = (run.take(starts, mode="clip") ^ hashes <= _ROW_BITS).nonzero()[0]
            if len(hits):
                starts = starts[hits]
                counts = run.searchsorted(hashes[hits] | _ROW_BITS, "right") - starts
                asked.append(order[hits].repeat(counts))
                entries.append(
                    run[(starts - counts.cumsum() + counts).repeat(counts) + np.arange(counts.sum())]
                )
        positions, rows = np.concatenate(asked), np.concatenate(entries).astype(np.uint32)
        matching = (self.ids[rows] == ids[positions]) & (rows >> 3 < len(live))
        positions, rows = positions[matching], rows[matching]
        alive = live[rows >> 3] & _bits(rows) != 0
        return positions[alive], rows[alive]


def _hashes(ids: Words) -> Words:
    return seeds_of(ids) & ~_ROW_BITS


def _bits(rows: RowNumbers) -> NDArray[np.uint8]:
    return (1 << (rows & 7)).astype(np.uint8)


def _repeats(elements: Elements) -> bool:
    ids = np.sort(elements.ids)
    if (ids[1:] != ids[:-1]).all():
        return False
    return len(np.unique(np.stack((elements.ids, elements.highs)), axis=1)[0]) < len(elements)
