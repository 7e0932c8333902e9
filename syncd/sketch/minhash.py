"""Bottom-k MinHash, which tells the overlap of two sets even where that is small."""

from __future__ import annotations

import struct

import numpy as np
from numpy.typing import ArrayLike

from syncd.sketch.elements import Words, column, seeds_of
from syncd.sketch.linear import SketchError

_HEADER = struct.Struct("<II")
_MAX_SIZE = 1 << 24


class MinHash:
    """The `size` smallest seeds of a set's ids. It merges, but it is not linear: nothing can be taken out."""

    def __init__(self, size: int) -> None:
        if not 1 <= size <= _MAX_SIZE:
            raise SketchError(f"a MinHash keeps 1 to {_MAX_SIZE:,} hashes, not {size}")
        self._size = size
        self._smallest: Words = np.zeros(0, np.uint64)

    def add(self, ids: ArrayLike) -> None:
        self._take(seeds_of(column(ids, np.uint64, "ids")))

    def __or__(self, other: MinHash) -> MinHash:
        if self._size != other._size:
            raise SketchError(f"MinHashes of {self._size} and {other._size} hashes differ; make both alike")
        union = MinHash(self._size)
        union._take(np.concatenate([self._smallest, other._smallest]))
        return union

    def jaccard(self, other: MinHash) -> float:
        """The share J of the union that both sets hold, with a standard error of √(J(1 - J) / size)."""
        sample = (self | other)._smallest
        both = np.isin(sample, self._smallest) & np.isin(sample, other._smallest)
        return float(both.mean()) if len(sample) else 1.0

    def to_bytes(self) -> bytes:
        return _HEADER.pack(self._size, len(self._smallest)) + self._smallest.astype("<u8").tobytes()

    @staticmethod
    def from_bytes(data: bytes) -> MinHash:
        size, count = _HEADER.unpack_from(data) if len(data) >= _HEADER.size else (0, 0)
        if len(data) != _HEADER.size + 8 * count:
            raise SketchError(f"a MinHash of {len(data)} bytes is cut short")
        made = MinHash(size)
        made._take(np.frombuffer(data, "<u8", offset=_HEADER.size))
        return made

    def _take(self, seeds: Words) -> None:
        if len(self._smallest) == self._size:
            seeds = seeds[seeds < self._smallest[-1]]
        self._smallest = np.union1d(self._smallest, seeds)[: self._size]
