"""Approximate range emptiness: a locality-preserving hash into a small universe, stored exactly."""

import math
import struct
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.sketch.elements import Words, column, distinct, seeds_of
from syncd.sketch.eliasfano import EliasFano, ranges
from syncd.sketch.linear import SketchError

_HEADER = struct.Struct("<QQ")
_MARGIN = Fraction(9, 8)
"""nL/ε meets ε only on average. A sixth of a bit per key keeps an observed rate below it too."""


class RangeFilter:
    """Never misses a key. An empty range of up to `length` passes with probability at most `error`.

    Ranges include both their ends. For a longer one the error grows in proportion.
    """

    def __init__(self, keys: ArrayLike, length: int, error: float, seed: int = 0) -> None:
        if not (1 <= length <= 1 << 64 and 0 < error < 1 and 0 <= seed < 1 << 64):
            raise SketchError(
                "a range filter takes a length from 1 to 2^64, an error between 0 and 1 and a 64-bit seed, "
                f"not {length}, {error} and {seed}"
            )
        values = distinct(column(keys, np.uint64, "keys"))
        size = math.ceil(_MARGIN * len(values) * int(length) / Fraction(float(error)))
        self._size = size if size <= int(values.max(initial=0)) else 0
        self._seed = seed
        self._set = EliasFano(values if self.exact else self._hash(values))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if len(data) < _HEADER.size:
            raise SketchError(f"a range filter of {len(data)} bytes is cut short")
        made = cls.__new__(cls)
        made._size, made._seed = _HEADER.unpack_from(data)
        made._set = EliasFano.from_bytes(data[_HEADER.size :])
        if not made.exact and (made._set._largest >= made._size or not made._set):
            raise SketchError("a range filter's keys do not fit its universe; it is damaged")
        return made

    def to_bytes(self) -> bytes:
        return _HEADER.pack(self._size, self._seed) + self._set.to_bytes()

    @property
    def exact(self) -> bool:
        """The keys are stored as they are, because hashing would not shrink their universe."""
        return not self._size

    @property
    def nbytes(self) -> int:
        return self._set.nbytes

    def may_hold(self, lows: ArrayLike, highs: ArrayLike) -> NDArray[np.bool_]:
        starts, ends = ranges(lows, highs)
        if self.exact:
            return self._set.holds(starts, ends)
        size = np.uint64(self._size)
        found = ends - starts >= size
        # Each block is rotated by its own amount, so a range that crosses into the next is two.
        edge = ends - ends % size
        crosses = ~found & (starts < edge)
        found[crosses] = self._in_block(starts[crosses], edge[crosses] - np.uint64(1))
        return found | self._in_block(np.maximum(starts, edge), ends)

    def _in_block(self, starts: Words, ends: Words) -> NDArray[np.bool_]:
        first, last = self._hash(starts), self._hash(ends)
        wraps = last < first
        found = self._set.holds(first, np.where(wraps, np.uint64(self._size - 1), last))
        found[wraps] |= self._set.holds(np.zeros_like(last[wraps]), last[wraps])
        return found

    def _hash(self, keys: Words) -> Words:
        size = np.uint64(self._size)
        block, offset = np.divmod(keys, size)
        turn = seeds_of(block ^ seeds_of(np.array([self._seed], np.uint64))) % size
        room = size - turn  # the plain sum could pass 2^64
        return np.where(offset < room, offset + turn, offset - room)
