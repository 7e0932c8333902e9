"""Two sketches that tell about how many distinct ids two multisets differ in, whatever the multiplicities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.sketch.elements import Words, column, seeds_of
from syncd.sketch.linear import Columns, SketchError
from syncd.sketch.multiset import MULTISET_CELL_BYTES, MultisetIBF

STRATA = 32
MAX_WIDTH = 1 << 16
_SALT = np.uint64(0x5354524154413031)
_SHARES = 0.5 ** np.minimum(np.arange(1, STRATA + 1), STRATA - 1)


def strata_of(ids: Words) -> NDArray[np.intp]:
    """Stratum s or a later one takes an id with probability 2^-s, independently of the id's IBF cells."""
    return _strata(seeds_of(ids ^ _SALT))


def _strata(draws: Words) -> NDArray[np.intp]:
    bit_lengths: NDArray[np.intc] = np.frexp((draws >> np.uint64(33)).astype(np.float64))[1]
    return STRATA - 1 - bit_lengths.astype(np.intp)


class DistinctEstimator:
    """32 strata of `width` counters, where equal ids cancel. The relative error is about 0.65 / √width."""

    __slots__ = ("_counters",)

    def __init__(self, counters: NDArray[np.uint32]) -> None:
        self._counters = counters

    @staticmethod
    def of(ids: ArrayLike, width: int) -> DistinctEstimator:
        _check_width(width)
        draws = seeds_of(column(ids, np.uint64, "ids") ^ _SALT)
        counters = np.zeros(STRATA * width, np.uint32)
        places = _strata(draws) * width + (draws & np.uint64(width - 1)).view(np.int64)
        # An odd weight times a multiplicity below 2^32 is never zero.
        np.add.at(counters, places, seeds_of(draws).astype(np.uint32) | np.uint32(1))
        return DistinctEstimator(counters)

    @staticmethod
    def from_bytes(data: bytes) -> DistinctEstimator:
        width, rest = divmod(len(data), 4 * STRATA)
        if rest:
            raise SketchError(f"an estimator of {len(data)} bytes is cut short: it has {STRATA} equal strata")
        _check_width(width)
        return DistinctEstimator(np.frombuffer(data, "<u4").astype(np.uint32))

    def to_bytes(self) -> bytes:
        return self._counters.astype("<u4").tobytes()

    @property
    def _width(self) -> int:
        return len(self._counters) // STRATA

    def estimate(self) -> float:
        """The number of ids, up to 2^48, that makes the counters that are not zero most likely."""
        occupied = np.count_nonzero(self._counters.reshape(STRATA, -1), axis=1)
        if not occupied.any():
            return 0.0
        rates = -np.log1p(-_SHARES / self._width)
        pull, push = occupied * rates, (self._width - occupied) @ rates
        low, high = 0.0, 48.0
        for _ in range(24):
            middle = (low + high) / 2
            too_few = (pull / np.expm1(np.minimum(2**middle * rates, 500))).sum() > push
            low, high = (middle, high) if too_few else (low, middle)
        return float(2**low)

    def __add__(self, other: DistinctEstimator) -> DistinctEstimator:
        return DistinctEstimator(self._counters + self._matching(other))

    def __sub__(self, other: DistinctEstimator) -> DistinctEstimator:
        return DistinctEstimator(self._counters - self._matching(other))

    def _matching(self, other: object) -> NDArray[np.uint32]:
        if not isinstance(other, DistinctEstimator) or other._width != self._width:
            raise SketchError(f"the estimators do not match; make both distinct ones of width {self._width}")
        return other._counters


@dataclass(frozen=True, slots=True)
class DistinctSketch:
    width: int

    def __post_init__(self) -> None:
        _check_width(self.width)

    @property
    def nbytes(self) -> int:
        return 4 * STRATA * self.width

    def encode(self, elements: Columns) -> DistinctEstimator:
        return DistinctEstimator.of(elements.ids, self.width)


@dataclass(frozen=True, slots=True)
class Strata:
    """The strata estimator: an IBF for each stratum. It is exact where all of them peel."""

    _layers: tuple[MultisetIBF, ...]

    @staticmethod
    def of(ids: ArrayLike, cells: int = 128) -> Strata:
        _check_stratum(cells)
        words = column(ids, np.uint64, "ids")
        strata = strata_of(words)
        return Strata(tuple(MultisetIBF.of(words[strata == stratum], cells) for stratum in range(STRATA)))

    def estimate(self) -> float:
        """Counts the ids from the sparsest stratum on, and scales the count up at the first that stalls."""
        found = 0
        for stratum in reversed(range(STRATA)):
            peeled = self._layers[stratum].peel()
            if not peeled.complete:
                return float(max(found, 1) << stratum + 1)
            found += len(peeled.ids)
        return float(found)

    def __add__(self, other: Strata) -> Strata:
        return Strata(tuple(ours + theirs for ours, theirs in zip(self._layers, other._layers, strict=True)))

    def __sub__(self, other: Strata) -> Strata:
        return Strata(tuple(ours - theirs for ours, theirs in zip(self._layers, other._layers, strict=True)))


@dataclass(frozen=True, slots=True)
class StrataSketch:
    cells: int = 128

    def __post_init__(self) -> None:
        _check_stratum(self.cells)

    @property
    def nbytes(self) -> int:
        return STRATA * MULTISET_CELL_BYTES * self.cells

    def encode(self, elements: Columns) -> Strata:
        return Strata.of(elements.ids, self.cells)


def _check_width(width: int) -> None:
    if not 1 <= width <= MAX_WIDTH or width & width - 1:
        raise SketchError(f"an estimator cannot have width {width}; use a power of two up to {MAX_WIDTH}")


def _check_stratum(cells: int) -> None:
    if not 32 <= cells <= MAX_WIDTH:
        raise SketchError(f"a stratum cannot have {cells} cells; use 32 to {MAX_WIDTH}")
