"""The sketches that sum up the categories of a range."""

from dataclasses import dataclass
from typing import Generic

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from syncd.index import View
from syncd.replica.category_marks import FIRST, NAMED, UNWEIGHED, colours_of
from syncd.sketch import Elements, Sketch
from syncd.sketch.distinct import DistinctSketch
from syncd.sketch.elements import Words
from syncd.sketch.heavy import HeavySketch
from syncd.sketch.linear import Columns, Value

LEAST_SHARE = 0.01
WEIGHT_ERROR = 0.005
"""As a share of the total weight, with a confidence of 99%."""
DISTINCT_ERROR = 0.05
"""Relative, with a confidence of 95%."""


@dataclass(frozen=True, slots=True)
class _OfColours(Generic[Value]):
    inner: Sketch[Value]

    @property
    def nbytes(self) -> int:
        """Understated, so that smaller nodes store it: a query is all that this index is for."""
        return self.inner.nbytes // 16

    def encode(self, elements: Columns) -> Value:
        marks = Elements(colours_of(elements.ids), elements.highs, elements.refs)
        return self.inner.encode(marks[marks.ids != 0])


@dataclass(frozen=True, slots=True)
class _Flags:
    nbytes: int = 2048

    def encode(self, elements: Columns) -> NDArray[np.int64]:
        return np.array([np.count_nonzero(elements.refs & flag) for flag in (FIRST, NAMED, UNWEIGHED)])


_DISTINCT = _OfColours(DistinctSketch(1024))
_HEAVY = _OfColours(HeavySketch(WEIGHT_ERROR, 0.99, True))


class Summary(Struct, frozen=True):
    """Weights are in hundredths."""

    count: int
    distinct: int
    total: int
    unweighed: int
    colours: Words
    weights: list[int]


def summarise(view: View, share: float) -> Summary:
    count, named, unweighed = view.sketch(_Flags()).tolist()
    heavy = view.sketch(_HEAVY)
    colours, weights = heavy.hitters(share)
    distinct = min(round(view.sketch(_DISTINCT).estimate()), named)
    return Summary(count, distinct, heavy.total, unweighed, colours, weights.tolist())
