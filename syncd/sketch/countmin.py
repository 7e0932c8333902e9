"""The Count-Min sketch, which bounds the weight of any colour from above.

An element's colour is its id, and its weight is the upper 32 bits of its `highs`, or 1 if unweighted.
"""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.sketch.elements import Words, column, seeds_of
from syncd.sketch.linear import Columns, SketchError

Weights = NDArray[np.int64]

_MAX_WIDTH = 1 << 20
_MAX_DEPTH = 64
_HEADER = struct.Struct("<IH?")
_SALTS = seeds_of(np.arange(_MAX_DEPTH, dtype=np.uint64) ^ np.uint64(0x434F554E544D494E))
_32 = np.uint64(32)


@dataclass(frozen=True, slots=True)
class CountMinSketch:
    width: int
    depth: int
    weighted: bool = False

    def __post_init__(self) -> None:
        for name, size, most in (("width", self.width, _MAX_WIDTH), ("depth", self.depth, _MAX_DEPTH)):
            if not isinstance(size, int | np.integer) or not 1 <= size <= most:
                raise SketchError(f"a Count-Min sketch cannot have {name} {size!r}; use 1 to {most}")

    @staticmethod
    def sized(error: float, confidence: float, weighted: bool = False) -> CountMinSketch:
        """With that confidence, a colour's estimate is at most `error` times the total above its weight."""
        return CountMinSketch(width_for(error), math.ceil(-math.log1p(-checked(confidence))), weighted)

    @property
    def nbytes(self) -> int:
        return 8 * self.width * self.depth

    def encode(self, elements: Columns) -> CountMin:
        return counted(self, *by_colour(elements.ids, weights_of(elements, self.weighted)))


class CountMin:
    """Rows of counters, each of which spreads the colours in its own way.

    The bounds hold while no colour's weight is negative, so subtract only a part from a whole.
    """

    __slots__ = ("_counters", "_sketch")

    def __init__(self, sketch: CountMinSketch, counters: Weights) -> None:
        self._sketch, self._counters = sketch, counters

    @staticmethod
    def from_bytes(data: bytes) -> CountMin:
        if len(data) < _HEADER.size:
            raise SketchError(f"a Count-Min sketch of {len(data)} bytes is cut short; pass all of it")
        sketch = CountMinSketch(*_HEADER.unpack_from(data))
        if len(data) != (size := _HEADER.size + sketch.nbytes):
            raise SketchError(
                f"a Count-Min sketch of {size} bytes came as {len(data)}; pass exactly all of it"
            )
        counters = np.frombuffer(data, "<i8", offset=_HEADER.size).astype(np.int64).reshape(sketch.depth, -1)
        if (counters.sum(axis=1) != counters[0].sum()).any():
            raise SketchError("a Count-Min sketch is damaged: its rows differ in total; fetch it again")
        return CountMin(sketch, counters)

    def to_bytes(self) -> bytes:
        header = _HEADER.pack(self._sketch.width, self._sketch.depth, self._sketch.weighted)
        return header + self._counters.astype("<i8").tobytes()

    @property
    def total(self) -> int:
        """The exact weight of all colours together."""
        return int(self._counters[0].sum())

    def weights(self, colours: ArrayLike) -> Weights:
        """An upper bound for each colour."""
        places = _places(self._sketch, column(colours, np.uint64, "colours"))
        bounds: Weights = self._counters.take(places).min(axis=0)
        return bounds

    def lightest(self, counts: CountMin) -> int | None:
        """An upper bound for the lightest colour that is present, or None if there is none.

        `counts` is the unweighted sketch of the same elements. It tells a weight of 0 from an unused counter.
        """
        if counts._sketch != CountMinSketch(self._sketch.width, self._sketch.depth):
            raise SketchError("the counts do not match; make them unweighted, with the same width and depth")
        reached = self._counters[counts._counters != 0]
        return int(reached.min()) if len(reached) else None

    def __add__(self, other: CountMin) -> CountMin:
        return CountMin(self._sketch, self._counters + self._matching(other))

    def __sub__(self, other: CountMin) -> CountMin:
        return CountMin(self._sketch, self._counters - self._matching(other))

    def _matching(self, other: object) -> Weights:
        if not isinstance(other, CountMin) or other._sketch != self._sketch:
            raise SketchError("the sketches do not match; make both with the same parameters")
        return other._counters


def counted(sketch: CountMinSketch, colours: Words, weights: Weights) -> CountMin:
    counters = np.zeros(sketch.depth * sketch.width, np.int64)
    np.add.at(counters, _places(sketch, colours).ravel(), np.tile(weights, sketch.depth))
    return CountMin(sketch, counters.reshape(sketch.depth, -1))


def weights_of(elements: Columns, weighted: bool) -> Weights | None:
    return (elements.highs >> _32).view(np.int64) if weighted else None


def by_colour(colours: Words, weights: Weights | None) -> tuple[Words, Weights]:
    """The distinct colours and their weights. Colours repeat so often that sorting beats hashing them all."""
    if weights is None:
        return np.unique(colours, return_counts=True)
    distinct, positions = np.unique(colours, return_inverse=True)
    sums = np.zeros(len(distinct), np.int64)
    np.add.at(sums, positions, weights)
    return distinct, sums


def width_for(error: float) -> int:
    if not isinstance(error, int | float) or not math.e / _MAX_WIDTH <= error < 1:
        raise SketchError(f"the error cannot be {error!r}; use a share from 0.000003 to below 1")
    return math.ceil(math.e / error)


def checked(confidence: float) -> float:
    if not isinstance(confidence, int | float) or not 0 < confidence < 1:
        raise SketchError(f"the confidence cannot be {confidence!r}; use a probability between 0 and 1")
    return confidence


def _places(sketch: CountMinSketch, colours: Words) -> Weights:
    """For each row and colour, the position of its counter among all counters."""
    draws = seeds_of(colours ^ _SALTS[: sketch.depth, None]) >> _32
    places = (draws * np.uint64(sketch.width) >> _32).view(np.int64)
    return places + sketch.width * np.arange(sketch.depth)[:, None]
