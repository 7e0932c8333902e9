"""How two ranges differ, as multisets of ids, whatever structures they come from.

The size of a difference is the number of distinct ids whose multiplicities differ. Only `overlap` counts
copies. Hashes are fixed, so a confidence holds for ids that were not chosen to defeat them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral
from statistics import NormalDist
from typing import Generic, overload

import numpy as np

from syncd.index.opening import Opening, opened
from syncd.index.view import Range
from syncd.sketch import MAX_CELLS, Columns, DistinctSketch, Elements, Overlap, Sketch, SketchError
from syncd.sketch.distinct import MAX_WIDTH, STRATA, strata_of
from syncd.sketch.elements import Words
from syncd.sketch.linear import Value
from syncd.sketch.mapping import HEAVY_STRIPES
from syncd.sketch.multiset import Counts, MultisetFingerprint, MultisetIBFSketch
from syncd.sketch.total import TotalSketch, total_of

_IDS_READ_FOR_A_CELL = 8
_MAX_PAIRS = 1 << 12


@dataclass(frozen=True, slots=True, eq=False)
class Difference:
    """Sorted ids, and how many more times the left range holds each (negative: the right)."""

    ids: Words
    counts: Counts


@overload
def report(left: Range, right: Range) -> Difference: ...
@overload
def report(left: Range, right: Range, *, limit: int | None) -> Difference | None: ...
def report(left: Range, right: Range, *, limit: int | None = None) -> Difference | None:
    """The difference, or None if it has more than `limit` ids. The cost follows the smaller of the two."""
    if limit is not None:
        _check_size("limit", limit)
    return _report(left, right, opened(left, right), limit)


def estimate(left: Range, right: Range, *, error: float = 0.1, confidence: float = 0.95) -> float:
    """The number of ids that differ, within a factor 1 ± `error` with probability `confidence`."""
    # The estimator's standard error is 0.65 / √width. The rest is a margin for its tails.
    needed = 0.75 * _deviations(error, confidence) / math.log1p(error)
    if needed <= math.sqrt(MAX_WIDTH):
        sketch = DistinctSketch(1 << math.ceil(2 * math.log2(max(needed, 8))))
        size = (left.sketch(sketch) - right.sketch(sketch)).estimate()
        if size >= 8 / error:  # among fewer ids, a chance collision or two would exceed the error
            return size
    return float(len(report(left, right).ids))


def exceeds(
    left: Range, right: Range, threshold: int, *, error: float = 0.1, confidence: float = 0.95
) -> bool:
    """Whether more than `threshold` ids differ, from one sample of the ids that the threshold chooses.

    It is right with probability `confidence` unless the size is within a factor 1 ± `error` of the threshold.
    """
    _check_size("threshold", threshold)
    needed = ((max(_deviations(error, confidence), 1) + 0.5) / error) ** 2 * (1 + error)
    stratum = min(int(math.log2(max(min(threshold, 1 << 64) / needed, 1))), STRATA - 1)
    if stratum:
        left, right = _Sample(left, stratum), _Sample(right, stratum)
    return report(left, right, limit=threshold >> stratum) is None


def overlap(left: Range, right: Range, *, error: float = 0.1, confidence: float = 0.95) -> Overlap:
    """Sizes and distances that count every copy: an intersection takes an id's smaller multiplicity.

    The two sizes are exact. `hamming`, the sum of the absolute multiplicities of the difference, is within
    a factor 1 ± `error` with probability `confidence`, and the rest follows from those three.
    """
    # A median is too large only if half of the counters are, and each is with probability 1/2 - gap.
    deviations = _deviations(error, confidence)
    gap = 2 / math.pi * math.atan(error / (2 + error))
    pairs = max(32, math.ceil(min(deviations / gap / 2, _MAX_PAIRS) ** 2 * 0.55))
    opening = opened(left, right)
    # Listing a difference of about the sketch's size costs less than the sketch, and is exact.
    exact = _report(left, right, opening, 2 * pairs if pairs <= _MAX_PAIRS else None)
    if exact is None:
        total = total_of(left.sketch(TotalSketch(pairs)) - right.sketch(TotalSketch(pairs)))
    else:
        total = float(np.abs(exact.counts).sum())
    return Overlap(*opening.sizes, total)


def _report(left: Range, right: Range, opening: Opening, limit: int | None) -> Difference | None:
    cells, both = opening.cells, sum(opening.sizes)
    while True:
        peeled = cells.peel()
        if peeled.complete and MultisetFingerprint.of(peeled.ids, peeled.counts) == opening.fingerprint:
            found = Difference(peeled.ids, peeled.counts)
            break
        # No id has more than HEAVY_STRIPES cells in the last level, so this is a proof and not a guess.
        if limit is not None and cells.cells(len(cells) // 2, len(cells)).occupied > HEAVY_STRIPES * limit:
            return None
        if len(cells) == MAX_CELLS or both <= _IDS_READ_FOR_A_CELL * len(cells):
            found = (left.sketch(_Listing()) - right.sketch(_Listing())).netted()
            break
        level = MultisetIBFSketch(len(cells), 2 * len(cells))
        cells = cells.extended(left.sketch(level) - right.sketch(level))
    return found if limit is None or len(found.ids) <= limit else None


@dataclass(frozen=True, slots=True)
class _Listed:
    plus: tuple[Words, ...]
    minus: tuple[Words, ...] = ()

    def __add__(self, other: _Listed) -> _Listed:
        return _Listed(self.plus + other.plus, self.minus + other.minus)

    def __sub__(self, other: _Listed) -> _Listed:
        return _Listed(self.plus + other.minus, self.minus + other.plus)

    def netted(self) -> Difference:
        ids, which = np.unique(np.concatenate(self.plus + self.minus), return_inverse=True)
        added, removed = np.split(which, [sum(map(len, self.plus))])
        counts = np.bincount(added, minlength=len(ids)) - np.bincount(removed, minlength=len(ids))
        return Difference(ids[counts != 0], counts[counts != 0])


@dataclass(frozen=True, slots=True)
class _Listing:
    """The ids themselves, for a difference about as large as its ranges. No structure stores this much."""

    nbytes: int = 1 << 62

    def encode(self, elements: Columns) -> _Listed:
        return _Listed((elements.ids,))


@dataclass(frozen=True, slots=True)
class _Sample:
    """One in 2^`stratum` of the ids of a range, each with all its copies."""

    whole: Range
    stratum: int

    def sketch(self, sketch: Sketch[Value]) -> Value:
        return self.whole.sketch(_SampleSketch(sketch, self.stratum))


@dataclass(frozen=True)
class _SampleSketch(Generic[Value]):
    inner: Sketch[Value]
    stratum: int

    @property
    def nbytes(self) -> int:
        return self.inner.nbytes

    def encode(self, elements: Columns) -> Value:
        kept = elements.ids[strata_of(elements.ids) >= self.stratum]
        return self.inner.encode(Elements(kept, np.zeros_like(kept), np.zeros(len(kept), np.uint32)))


def _deviations(error: float, confidence: float) -> float:
    """How many standard deviations either side of the mean hold `confidence`."""
    for name, value in (("error", error), ("confidence", confidence)):
        if not (isinstance(value, float | np.floating) and 1e-9 <= value < 1):
            raise SketchError(f"the {name} cannot be {value!r}; give a number from 1e-9 up to but below 1")
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def _check_size(name: str, size: object) -> None:
    if not isinstance(size, Integral) or int(size) < 0:
        raise SketchError(f"the {name} cannot be {size!r}; give a whole number from 0 up")
