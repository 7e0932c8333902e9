"""The second-moment sketch, which tells about how many elements two sets differ by."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.sketch.elements import column, seeds_of
from syncd.sketch.linear import Columns, SketchError

_MAX_WIDTH = 1 << 20
_Counters = NDArray[np.signedinteger[Any]]


class Estimator:
    """Each id adds 1 or -1 to one of `len()` wrapping counters. The relative error is √(2 / len())."""

    __slots__ = ("_counters",)

    def __init__(self, counters: _Counters) -> None:
        self._counters = counters

    @staticmethod
    def of(ids: ArrayLike, width: int) -> Estimator:
        _check_width(width)
        seeds = seeds_of(column(ids, np.uint64, "ids"))
        # Bit 7 of a seed is its sign and the bits above choose its counter, so one count serves both.
        tallies = np.bincount((seeds >> 7 & 2 * width - 1).view(np.int64), minlength=2 * width)
        return Estimator((tallies[::2] - tallies[1::2]).astype(np.int32))

    @staticmethod
    def from_bytes(data: bytes, bits: int) -> Estimator:
        dtype = _counter_type(bits)
        if len(data) % dtype.itemsize:
            raise SketchError(
                f"an estimator of {len(data)} bytes is cut short: its counters have {bits} bits"
            )
        _check_width(len(data) // dtype.itemsize)
        return Estimator(np.frombuffer(data, dtype).copy())

    def to_bytes(self, bits: int) -> bytes:
        dtype = _counter_type(bits)
        if bits > self._bits:
            raise SketchError(
                f"counters of {self._bits} bits cannot be widened to {bits}; ask for fewer bits"
            )
        return self._counters.astype(dtype).tobytes()

    @property
    def _bits(self) -> int:
        return 8 * self._counters.itemsize

    def __len__(self) -> int:
        return len(self._counters)

    def fold(self, width: int) -> Estimator:
        """The estimator that the same set has with fewer counters."""
        _check_width(width)
        if width > len(self):
            raise SketchError(f"an estimator of {len(self)} counters cannot fold to {width}; ask for fewer")
        return Estimator(self._counters.reshape(-1, width).sum(axis=0).astype(self._counters.dtype))

    def estimate(self) -> float:
        """About how many elements the set, or the difference of two sets, holds."""
        return float(np.square(self._counters, dtype=np.float64).sum())

    @property
    def saturated(self) -> bool:
        """Whether counters may have wrapped, which makes `estimate` only a lower bound.

        That is when the largest value that fits lies within three standard deviations.
        """
        return 36 * self.estimate() > len(self) << 2 * self._bits

    def __add__(self, other: Estimator) -> Estimator:
        return self._combined(np.add, other)

    def __sub__(self, other: Estimator) -> Estimator:
        return self._combined(np.subtract, other)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimator):
            return NotImplemented
        return self._bits == other._bits and np.array_equal(self._counters, other._counters)

    def _combined(self, operation: np.ufunc, other: Estimator) -> Estimator:
        if len(self) != len(other):
            raise SketchError(f"estimators of {len(self)} and {len(other)} counters differ; fold the wider")
        narrower = self if self._bits <= other._bits else other
        return Estimator(
            operation(self._counters, other._counters).astype(narrower._counters.dtype, copy=False)
        )


@dataclass(frozen=True, slots=True)
class EstimatorSketch:
    width: int

    def __post_init__(self) -> None:
        _check_width(self.width)

    @property
    def nbytes(self) -> int:
        return 4 * self.width

    def encode(self, elements: Columns) -> Estimator:
        return Estimator.of(elements.ids, self.width)


def _check_width(width: int) -> None:
    if not 1 <= width <= _MAX_WIDTH or width & width - 1:
        raise SketchError(f"an estimator cannot have {width} counters; use a power of two up to {_MAX_WIDTH}")


def _counter_type(bits: int) -> np.dtype[Any]:
    if bits not in (8, 16, 32):
        raise SketchError(f"an estimator's counters cannot have {bits} bits; use 8, 16 or 32")
    return np.dtype(f"<i{bits // 8}")
