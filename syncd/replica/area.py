"""A convex polygon on a collection's first two axes."""

from functools import lru_cache
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from syncd.index import Polygon
from syncd.replica.axis import AxisType

MAX_VERTICES = 256

Words = NDArray[np.uint64]
Mask = NDArray[np.bool_]
Vertices = tuple[tuple[float, float], ...]

_SIGN = np.uint64(1 << 63)
_INFINITIES = np.uint64(0x000F_FFFF_FFFF_FFFF), np.uint64(0xFFF0_0000_0000_0000)
_polygon = lru_cache(maxsize=64)(Polygon)


class Area(Struct, frozen=True, array_like=True):
    """A shape over places, given as rows of words. It includes its boundary."""

    types: tuple[AxisType, AxisType]
    vertices: Annotated[Vertices, Meta(max_length=MAX_VERTICES)]
    """A time counts in microseconds since 1970."""

    def polygon(self) -> Polygon:
        """Raises if the vertices make no convex polygon."""
        return _polygon(self.vertices)

    def holds(self, place: bytes) -> bool:
        return bool(self.contains(np.frombuffer(place, ">u8").astype(np.uint64)[None])[0])

    def contains(self, points: Words, /) -> Mask:
        return self.polygon().contains(self._values(points))

    def classify(self, lows: Words, highs: Words, /) -> tuple[Mask, Mask]:
        return self.polygon().classify(self._values(lows), self._values(highs))

    def _values(self, points: Words) -> NDArray[np.float64]:
        """Rounding keeps the order, so a box's corners still enclose its points."""
        return np.column_stack([_doubles(kind, points[:, at]) for at, kind in enumerate(self.types)])


def _doubles(axis_type: AxisType, words: Words) -> NDArray[np.float64]:
    if axis_type != "float":
        return (words ^ _SIGN).view(np.int64).astype(np.float64)
    words = words.clip(*_INFINITIES)  # beyond them lie the NaNs, which only a faulty peer sends
    return np.where(words & _SIGN, words ^ _SIGN, ~words).view(np.float64)
