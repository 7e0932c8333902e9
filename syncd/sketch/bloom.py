"""Bloom filters: membership with false positives, but no false negatives."""

from __future__ import annotations

import math
import struct
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.sketch.elements import column, seeds_of
from syncd.sketch.linear import SketchError

_HEADER = struct.Struct("<QB")
_MAX_CELLS, _MAX_HASHES = 1 << 34, 64
_FULL = 255


class _Filter:
    _CELL_BITS: ClassVar[int]

    def __init__(self, cells: int, hashes: int) -> None:
        if not (1 <= cells <= _MAX_CELLS and 1 <= hashes <= _MAX_HASHES):
            raise SketchError(
                f"a filter takes 1 to 2^34 cells and 1 to {_MAX_HASHES} hashes, not {cells} and {hashes}"
            )
        self.cells, self.hashes = cells, hashes
        self._bytes = np.zeros(self._size(cells), np.uint8)

    @classmethod
    def sized(cls, capacity: int, error: float) -> Self:
        """About the smallest filter whose false positives stay at `error` with `capacity` ids in it."""
        if capacity < 1 or not 1e-15 <= error < 1:
            raise SketchError(
                f"a filter takes a capacity from 1 and an error below 1, not {capacity} and {error}"
            )
        hashes = max(1, round(-math.log2(error)))
        # A cell stays empty with probability e^(-capacity * hashes / cells).
        return cls(math.ceil(-capacity * hashes / math.log1p(-(error ** (1 / hashes)))), hashes)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        cells, hashes = _HEADER.unpack_from(data) if len(data) >= _HEADER.size else (0, 0)
        if len(data) != _HEADER.size + cls._size(cells):
            raise SketchError(f"a filter of {len(data)} bytes is cut short, or of another kind")
        made = cls(cells, hashes)
        made._bytes[:] = np.frombuffer(data, np.uint8, offset=_HEADER.size)
        return made

    def to_bytes(self) -> bytes:
        return _HEADER.pack(self.cells, self.hashes) + self._bytes.tobytes()

    @classmethod
    def _size(cls, cells: int) -> int:
        return -(-cells * cls._CELL_BITS // 8)

    def _cells_of(self, ids: ArrayLike) -> NDArray[np.intp]:
        """One row for each hash."""
        seeds = seeds_of(column(ids, np.uint64, "ids"))
        rows = [seeds_of(seeds + np.uint64(turn)) % np.uint64(self.cells) for turn in range(self.hashes)]
        return np.array(rows, np.intp)

    def _blank_like(self, other: Self) -> Self:
        if (type(self), self.cells, self.hashes) != (type(other), other.cells, other.hashes):
            raise SketchError("the two filters differ in kind, cells or hashes; make both alike")
        return type(self)(self.cells, self.hashes)


class Bloom(_Filter):
    _CELL_BITS = 1

    def add(self, ids: ArrayLike) -> None:
        cells = self._cells_of(ids).ravel()
        np.bitwise_or.at(self._bytes, cells >> 3, (1 << (cells & 7)).astype(np.uint8))

    def contains(self, ids: ArrayLike) -> NDArray[np.bool_]:
        cells = self._cells_of(ids)
        return np.asarray((self._bytes[cells >> 3] >> (cells & 7) & 1).all(axis=0))

    def __or__(self, other: Self) -> Self:
        union = self._blank_like(other)
        union._bytes = self._bytes | other._bytes
        return union


class CountingBloom(_Filter):
    """A counter that reaches 255 stays there, so that an overflow cannot cause a false negative."""

    _CELL_BITS = 8

    def add(self, ids: ArrayLike) -> None:
        cells, times = self._tally(ids)
        self._bytes[cells] = np.minimum(self._bytes[cells] + times, _FULL)

    def remove(self, ids: ArrayLike) -> None:
        """Only for ids that were added. Where the filter can tell that one was not, nothing changes."""
        cells, times = self._tally(ids)
        counts = self._bytes[cells]
        left = np.where(counts == _FULL, _FULL, counts - times)
        if (left < 0).any():
            raise SketchError("an id was never added, or was removed already")
        self._bytes[cells] = left

    def contains(self, ids: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(self._bytes[self._cells_of(ids)].all(axis=0))

    def __add__(self, other: Self) -> Self:
        both = self._blank_like(other)
        both._bytes[:] = np.minimum(self._bytes.astype(np.uint16) + other._bytes, _FULL)
        return both

    def _tally(self, ids: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
        return np.unique(self._cells_of(ids), return_counts=True)
