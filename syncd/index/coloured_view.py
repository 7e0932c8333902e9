"""The six questions about the colours in a range."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, Self

import numpy as np
from numpy.typing import ArrayLike

from syncd.index.questions import estimate, report
from syncd.index.view import View
from syncd.sketch import Columns, CountMinSketch, Elements, HeavySketch, Sketch, SketchError
from syncd.sketch.countmin import Weights
from syncd.sketch.elements import Words, column
from syncd.sketch.linear import Value

_LOW_HALF = np.uint64(0xFFFFFFFF)


class Coloured:
    """A batch of items. Each has a key that tells it from the others, a colour and a weight (1 by default)."""

    __slots__ = ("_elements",)

    def __init__(self, keys: ArrayLike, colours: ArrayLike, weights: ArrayLike | None = None) -> None:
        ids, lows = column(keys, np.uint64, "keys"), _halves(colours, "colours")
        highs = np.ones_like(lows) if weights is None else _halves(weights, "weights")
        if not len(ids) == len(lows) == len(highs):
            raise SketchError("keys, colours and weights differ in length; give one of each per item")
        # An index finds elements by id, and would have to search all items of a colour if that were the id.
        self._elements = Elements(ids.copy(), highs << np.uint64(32) | lows, np.zeros(len(ids), np.uint32))

    def __len__(self) -> int:
        return len(self._elements)


class ColouredView:
    """The items of a range at one moment. Close it to free what only it holds.

    A colour's value is the number of its items there or, if `weighted`, the sum of their weights.
    """

    def __init__(self, view: View) -> None:
        self._view = view

    def sketch(self, sketch: Sketch[Value]) -> Value:
        """Any linear sketch, which reads colours as `ids` and weights as `highs >> 32`."""
        return self._view.sketch(_ByColour(sketch))

    def sum(self, *, weighted: bool = False) -> int:
        """The exact value of all colours together."""
        return self.sketch(CountMinSketch(1, 1, weighted)).total

    def count(self, *, error: float = 0.05, confidence: float = 0.95) -> float:
        """The number of colours, within a factor 1 ± `error`."""
        return estimate(self, _Nothing(), error=error, confidence=confidence)

    def report(self) -> Words:
        """Exactly the colours that are present, in rising order."""
        return report(self, _Nothing()).ids

    def min(self, *, weighted: bool = False, error: float = 0.01, confidence: float = 0.95) -> int | None:
        """The least value of a present colour, or up to `error` times the sum more. None if there is none."""
        counts = self.sketch(CountMinSketch.sized(error, confidence))
        values = self.sketch(CountMinSketch.sized(error, confidence, True)) if weighted else counts
        return values.lightest(counts)

    def max(self, *, weighted: bool = False, error: float = 0.01, confidence: float = 0.95) -> int | None:
        """The greatest value of a colour, or up to `error` times the sum more. None if there is none."""
        stack = self.sketch(HeavySketch(error, confidence, weighted))
        if not stack.total:
            return 0 if self.sum() else None
        halvings = math.ceil(-math.log2(error))
        for share in [*(0.5**times for times in range(halvings)), error]:
            if len(values := stack.hitters(share)[1]):
                return int(values[0])
        return int(error * stack.total)

    def heavy(
        self, share: float, *, weighted: bool = False, error: float = 0.01, confidence: float = 0.95
    ) -> tuple[Words, Weights]:
        """Every colour with at least that share of the sum, and bounds on their values, heaviest first.

        Colours that fall short of the share by less than `error` may be among them.
        """
        sketch = HeavySketch(error, confidence, weighted)
        if isinstance(share, int | float) and 0 < share <= error:
            raise SketchError(f"a share of {share} is lost in an error of {error}; give a smaller error")
        return self.sketch(sketch).hitters(share)

    def close(self) -> None:
        self._view.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


@dataclass(frozen=True)
class _ByColour(Generic[Value]):
    inner: Sketch[Value]

    @property
    def nbytes(self) -> int:
        return self.inner.nbytes

    def encode(self, elements: Columns) -> Value:
        highs = elements.highs
        return self.inner.encode(Elements(highs & _LOW_HALF, highs, np.zeros(len(highs), np.uint32)))


class _Nothing:
    def sketch(self, sketch: Sketch[Value]) -> Value:
        return sketch.encode(Elements.concatenate([]))


def _halves(values: ArrayLike, name: str) -> Words:
    try:
        array = np.asarray(values)  # as an array, a fraction is refused instead of rounded
    except ValueError:
        raise SketchError(f"{name} must be a flat array; give one number per item") from None
    return column(array, np.uint32, name).astype(np.uint64)
