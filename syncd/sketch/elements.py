"""Batches of elements, and the seed from which sketches draw an element's choices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.sketch.linear import SketchError

Words = NDArray[np.uint64]

_GAMMA, _FIRST, _SECOND = (np.uint64(n) for n in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_30, _27, _31 = (np.uint64(n) for n in (30, 27, 31))


@dataclass(frozen=True, slots=True, init=False, eq=False)
class Elements:
    """Columns of equal length: the low and the high half of each 128-bit hash, and the owner's row number."""

    ids: Words
    highs: Words
    refs: NDArray[np.uint32]

    def __init__(self, ids: ArrayLike, highs: ArrayLike, refs: ArrayLike) -> None:
        object.__setattr__(self, "ids", column(ids, np.uint64, "ids"))
        object.__setattr__(self, "highs", column(highs, np.uint64, "highs"))
        object.__setattr__(self, "refs", column(refs, np.uint32, "refs"))
        if not len(self.ids) == len(self.highs) == len(self.refs):
            raise SketchError("ids, highs and refs differ in length; give one of each per element")

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, which: slice | NDArray[Any]) -> Elements:
        return Elements(self.ids[which], self.highs[which], self.refs[which])

    @staticmethod
    def concatenate(batches: Sequence[Elements]) -> Elements:
        if len(batches) <= 1:
            return batches[0] if batches else _NONE
        return Elements(
            np.concatenate([batch.ids for batch in batches]),
            np.concatenate([batch.highs for batch in batches]),
            np.concatenate([batch.refs for batch in batches]),
        )


def column(values: ArrayLike, dtype: type[np.unsignedinteger[Any]], name: str) -> NDArray[Any]:
    """The values as a flat array of `dtype`. Refuses an array that numpy would silently round or wrap."""
    try:
        array = np.asarray(values, dtype)
        exact = array is values or not isinstance(values, np.ndarray) or _fits(values, dtype)
    except (OverflowError, TypeError, ValueError):
        exact = False
    if not exact or array.ndim != 1:
        raise SketchError(f"{name} must be a flat array of integers from 0 to 2^{np.iinfo(dtype).bits} - 1")
    return array


def _fits(values: NDArray[Any], dtype: type[np.unsignedinteger[Any]]) -> bool:
    if not values.size:
        return True
    return values.dtype.kind in "iu" and int(values.min()) >= 0 and int(values.max()) <= np.iinfo(dtype).max


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """Sorted. Much faster than `np.unique` where that hashes."""
    values = np.sort(values)
    return np.concatenate((values[:1], values[1:][values[1:] != values[:-1]]))


def seeds_of(ids: Words) -> Words:
    """SplitMix64's output for each id: every bit of a seed depends on every bit of the id."""
    seeds = ids + _GAMMA
    seeds ^= seeds >> _30
    seeds *= _FIRST
    seeds ^= seeds >> _27
    seeds *= _SECOND
    seeds ^= seeds >> _31
    return seeds


_NONE = Elements([], [], [])
