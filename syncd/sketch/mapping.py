"""Which cells of the nested IBF an element goes to. This is wire format.

Level 0 has 32 cells and each further level doubles the total. A level is cut into stripes, and an element
has one cell in each. Heavy elements see six stripes in a level and light ones a single stripe: the heavy
ones peel first, and leave the large levels sparse enough for the light ones.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from syncd.sketch.elements import Words, seeds_of

MAX_CELLS = 1 << 20
LEVEL_EDGES = (0, *(1 << power for power in range(5, MAX_CELLS.bit_length())))

BATCH = 8192
"""How many seeds to place at once, which bounds the temporaries and keeps them in the processor's cache."""

Tags = NDArray[np.uint32]
Positions = NDArray[np.intp]

_CLASS_BITS, _HEAVY_BELOW = np.uint64(63), np.uint64(13)
HEAVY_STRIPES, _LIGHT_STRIPES, _LIGHT_STRIPES_OF_LEVEL_0 = 6, 1, 3
_32 = np.uint64(32)
_CHECK_BITS, _ONE = np.uint32(0xFFFFFF00), np.uint32(1)


def tags_of(seeds: Words) -> Tags:
    """A 24-bit check above a count of one."""
    return (seeds >> _32).astype(np.uint32) & _CHECK_BITS | _ONE


@dataclass(frozen=True, slots=True)
class _Stripes:
    """Column vectors with a row for each stripe."""

    starts: Words
    sizes: Words
    multipliers: Words

    def cells(self, seeds: Words) -> Positions:
        cells = self.multipliers * seeds
        cells >>= _32
        cells *= self.sizes
        cells >>= _32
        cells += self.starts
        return cells.view(np.int64)


@dataclass(frozen=True, slots=True)
class Levels:
    """Consecutive whole levels, which hold the cells from `start` up to `stop`."""

    start: int
    stop: int
    _heavy: _Stripes
    _light: _Stripes

    def place(self, seeds: Words) -> Iterator[tuple[Positions, Positions]]:
        """For each class, which seeds belong to it, and their cells counted from `start`, a column a seed."""
        heavy = seeds & _CLASS_BITS < _HEAVY_BELOW
        for stripes, mask in ((self._heavy, heavy), (self._light, ~heavy)):
            members = mask.nonzero()[0]
            if len(members):
                yield members, stripes.cells(seeds.take(members))


def levels_over(start: int, stop: int) -> Levels:
    """The fewest levels that hold the cells from `start` up to `stop`."""
    first = min(bisect_right(LEVEL_EDGES, start), len(LEVEL_EDGES) - 1) - 1
    return _levels(first, bisect_left(LEVEL_EDGES, stop, first + 1))


@lru_cache(maxsize=len(LEVEL_EDGES) ** 2)
def _levels(first: int, last: int) -> Levels:
    edges = LEVEL_EDGES[first : last + 1]
    heavy = _stripes(edges, HEAVY_STRIPES, HEAVY_STRIPES)
    return Levels(edges[0], edges[-1], heavy, _stripes(edges, _LIGHT_STRIPES_OF_LEVEL_0, _LIGHT_STRIPES))


def _stripes(edges: tuple[int, ...], in_level_0: int, in_others: int) -> _Stripes:
    cuts: list[int] = []
    for start, stop in pairwise(edges):
        count = in_others if start else in_level_0
        cuts += (start + (stop - start) * stripe // count for stripe in range(count))
    bounds = np.array([*cuts, edges[-1]], np.uint64)[:, None]
    return _Stripes(bounds[:-1] - bounds[0], bounds[1:] - bounds[:-1], seeds_of(bounds[:-1]) | np.uint64(1))


def scatter(sums: Words, tag_sums: Tags, cells: Positions, ids: Words, tags: Tags) -> None:
    """Adds each id and its tag to every cell in its column of `cells`."""
    # ufunc.at is fast only for flat arguments of equal length.
    flat, stripes = cells.ravel(), len(cells)
    np.add.at(sums, flat, ids[None].repeat(stripes, 0).ravel())
    np.add.at(tag_sums, flat, tags[None].repeat(stripes, 0).ravel())
