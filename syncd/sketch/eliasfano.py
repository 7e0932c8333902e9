"""A static set of 64-bit keys in about lg(U/n) + 2 bits each, which answers ranges exactly."""

import struct
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.sketch.elements import Words, column, distinct
from syncd.sketch.linear import SketchError

_HEADER = struct.Struct("<QQ")
_BLOCK = 64
"""Bytes of the unary part for each stored count of zeros."""
_CHUNK = 1 << 14
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_ZEROS = (8 - _BITS.sum(axis=1)).astype(np.uint8)
_NTH_ZERO = np.argsort(_BITS, axis=1, kind="stable")


def ranges(lows: ArrayLike, highs: ArrayLike) -> tuple[Words, Words]:
    starts, ends = column(lows, np.uint64, "lows"), column(highs, np.uint64, "highs")
    if len(starts) != len(ends) or (starts > ends).any():
        raise SketchError("each range takes a low and a high that is not below it")
    return starts, ends


class EliasFano:
    """Each key's low bits are packed, and its high bits are in unary. Ranges include both their ends."""

    def __init__(self, keys: ArrayLike) -> None:
        values = distinct(column(keys, np.uint64, "keys"))
        self._shape(len(values), int(values[-1]) if len(values) else 0)
        unary = np.zeros(8 * self._unary_bytes, np.bool_)
        unary[(values >> np.uint64(self._width)).astype(np.intp) + np.arange(len(values))] = True
        lows = []
        for start in range(0, len(values), _CHUNK):
            octets = values[start : start + _CHUNK].astype("<u8").view(np.uint8).reshape(-1, 8)
            bits = np.unpackbits(octets, axis=1, count=self._width or 1, bitorder="little")
            lows.append(np.packbits(bits[:, : self._width], bitorder="little").tobytes())
        self._load(np.packbits(unary, bitorder="little").tobytes(), b"".join(lows))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        made = cls.__new__(cls)
        made._shape(*_HEADER.unpack_from(data.ljust(_HEADER.size, b"\0")))
        split = _HEADER.size + made._unary_bytes
        if len(data) != split + made._low_bytes:
            raise SketchError(f"a set of {len(data)} bytes is cut short, or of another kind")
        made._load(data[_HEADER.size : split], data[split:])
        ones = np.flatnonzero(np.unpackbits(made._unary, bitorder="little"))
        if len(ones) == made._count and (not len(ones) or ones[-1] == made._buckets + made._count - 2):
            keys = made._keys(ones, 0)
            if (keys[1:] > keys[:-1]).all() and int(keys.max(initial=0)) == made._largest:
                return made
        raise SketchError("the bytes of a set contradict each other; it is damaged")

    def to_bytes(self) -> bytes:
        unary, lows = self._unary.tobytes()[: self._unary_bytes], self._lows.tobytes()[: self._low_bytes]
        return _HEADER.pack(self._count, self._largest) + unary + lows

    def __len__(self) -> int:
        return self._count

    @property
    def nbytes(self) -> int:
        """In memory, with the aid for select."""
        return int(self._unary.nbytes + self._lows.nbytes + self._zeros_before.nbytes)

    def count(self, lows: ArrayLike, highs: ArrayLike) -> NDArray[np.intp]:
        """How many keys each range holds."""
        starts, ends = ranges(lows, highs)
        counts = np.empty(len(starts), np.intp)
        for at in range(0, len(starts), _CHUNK):
            some = slice(at, at + _CHUNK)
            counts[some] = self._rank(ends[some], inclusive=True) - self._rank(starts[some], inclusive=False)
        return counts

    def holds(self, lows: ArrayLike, highs: ArrayLike) -> NDArray[np.bool_]:
        return self.count(lows, highs) > 0

    def report(self, low: int, high: int) -> Words:
        """The keys of one range, in order."""
        starts, ends = ranges([low], [high])
        first, stop = int(self._rank(starts, inclusive=False)[0]), int(self._rank(ends, inclusive=True)[0])
        if first == stop:
            return np.empty(0, np.uint64)
        begin, end = first + (low >> self._width), stop + (min(high, self._largest) >> self._width)
        bits = np.unpackbits(self._unary[begin // 8 : end // 8 + 1], bitorder="little")[begin % 8 :]
        return self._keys(np.flatnonzero(bits)[: stop - first] + begin, first)

    def _shape(self, count: int, largest: int) -> None:
        self._count, self._largest = count, largest
        self._width = max((largest // max(count, 1)).bit_length() - 1, 0)
        self._buckets = (largest >> self._width) + 1
        self._unary_bytes = -(-(count + self._buckets) // 8)
        self._low_bytes = -(-count * self._width // 8)

    def _load(self, unary: bytes, lows: bytes) -> None:
        self._unary = np.frombuffer(unary + bytes(-len(unary) % _BLOCK), np.uint8)
        self._lows = np.frombuffer(lows + bytes(-len(lows) % 8 + 16), "<u8")
        zeros = _ZEROS[self._unary].reshape(-1, _BLOCK).sum(axis=1, dtype=np.intp)
        self._zeros_before = np.cumsum(zeros) - zeros

    def _keys(self, ones: NDArray[np.intp], first: int) -> Words:
        ranks = np.arange(first, first + len(ones))
        return (ones - ranks).astype(np.uint64) << np.uint64(self._width) | self._low_bits(ranks)

    def _low_bits(self, ranks: NDArray[np.intp]) -> Words:
        word, bit = np.divmod(ranks * self._width, 64)
        shift = bit.astype(np.uint64)
        joined = self._lows[word] >> shift | self._lows[word + 1] << np.uint64(1) << (np.uint64(63) - shift)
        return np.asarray(joined & np.uint64((1 << self._width) - 1))

    def _through(self, buckets: NDArray[np.intp]) -> NDArray[np.intp]:
        """How many keys lie in each bucket and before it: the ones ahead of the zero that closes it."""
        block = np.searchsorted(self._zeros_before, buckets, side="right") - 1
        octets = self._unary.reshape(-1, _BLOCK)[block]
        running = np.cumsum(_ZEROS[octets], axis=1, dtype=np.int16)
        left, rows = buckets - self._zeros_before[block], np.arange(len(buckets))
        at = (running > left[:, None]).argmax(axis=1)
        octet = octets[rows, at]
        bit = _NTH_ZERO[octet, left - running[rows, at] + _ZEROS[octet]]
        return np.asarray((block * _BLOCK + at) * 8 + bit - buckets)

    def _rank(self, values: Words, inclusive: bool) -> NDArray[np.intp]:
        largest = np.uint64(self._largest)
        buckets = (np.minimum(values, largest) >> np.uint64(self._width)).astype(np.intp)
        wanted = values & np.uint64((1 << self._width) - 1)
        start = np.where(buckets > 0, self._through(np.maximum(buckets - 1, 0)), 0)
        stop = self._through(buckets)
        while (searching := start < stop).any():
            middle = (start + stop) // 2
            found = self._low_bits(middle)
            before = searching & (found <= wanted if inclusive else found < wanted)
            start, stop = np.where(before, middle + 1, start), np.where(before, stop, middle)
        return np.where(values > largest, self._count, start)
