"""Prefix sums of any linear sketch over an array of ids, kept on a coarse lattice."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from operator import index
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.index.coordinates import IndexInputError
from syncd.index.view import Range
from syncd.sketch import Sketch
from syncd.sketch.elements import Words, column
from syncd.sketch.linear import Value

Corner = tuple[int, ...]
_Block = tuple[slice, ...]


class Grid:
    """An id in every cell of an array of any dimension. An element's `refs` is its flat position."""

    def __init__(self, ids: ArrayLike) -> None:
        # Going through objects keeps numpy from rounding a list that mixes small and huge integers.
        array = ids if isinstance(ids, np.ndarray) else np.array(ids, object)
        if not array.ndim or not (array.dtype.kind in "iu" or all(map(_is_whole, array.flat))):
            raise IndexInputError("a grid takes a rectangular array of integers; give one id for each cell")
        flat = array.ravel().tolist() if array.dtype == object else array.ravel()
        self._ids: Words = column(flat, np.uint64, "ids").reshape(array.shape).copy()
        self._prefixes: dict[Sketch[Any], dict[Corner, Any]] = {}

    def view(
        self, low_corner: Sequence[int] | None = None, high_corner: Sequence[int] | None = None
    ) -> Range:
        """The cells from `low_corner` up to but excluding `high_corner`. None is the grid's own corner."""
        shape = self._ids.shape
        low = (0,) * len(shape) if low_corner is None else self._read(low_corner)
        high = shape if high_corner is None else self._read(high_corner)
        if any(start > stop for start, stop in zip(low, high, strict=True)):
            raise IndexInputError(f"the range from {low} to {high} ends before it starts; swap its bounds")
        return _GridView(self, low, high)

    def _read(self, corner: Sequence[int]) -> Corner:
        shape = self._ids.shape
        try:
            read = tuple(map(index, corner))
        except TypeError:
            read = ()
        if len(read) != len(shape) or not all(0 <= at <= size for at, size in zip(read, shape, strict=True)):
            raise IndexInputError(
                f"{corner!r} is not a corner in a grid of shape {shape}; "
                "give a whole number for each axis, from 0 to its size"
            )
        return read

    def _sketch(self, sketch: Sketch[Value], low: Corner, high: Corner) -> Value:
        shape, volume = self._ids.shape, _block_volume(sketch.nbytes)
        exact = tuple(map(slice, low, high))
        steps = _steps(shape, volume)
        near_low, near_high = (tuple(map(_nearest, corner, steps, shape)) for corner in (low, high))
        near = tuple(map(slice, near_low, near_high))
        # Moving one face at a time from the lattice to its true place adds or removes one slab.
        added: list[_Block] = []
        removed: list[_Block] = []
        for axis in range(len(shape)):
            for start, stop in ((low[axis], near_low[axis]), (near_high[axis], high[axis])):
                if start != stop:
                    slab = (*near[:axis], slice(min(start, stop), max(start, stop)), *exact[axis + 1 :])
                    (added if start < stop else removed).append(slab)
        if self._ids[exact].size <= volume + sum(self._ids[slab].size for slab in added + removed):
            return sketch.encode(_Cells(self._ids, [exact]))

        if sketch not in self._prefixes:
            self._prefixes[sketch] = self._summed(sketch, steps)
        prefixes = self._prefixes[sketch]
        total = sketch.encode(_Cells(self._ids, added))
        if removed:
            total = total - sketch.encode(_Cells(self._ids, removed))
        for lows in product((False, True), repeat=len(shape)):
            corner = tuple(near_low[axis] if is_low else near_high[axis] for axis, is_low in enumerate(lows))
            if all(corner):
                total = total - prefixes[corner] if sum(lows) % 2 else total + prefixes[corner]
        return total

    def _summed(self, sketch: Sketch[Value], steps: Corner) -> dict[Corner, Value]:
        """For each lattice point off the low faces, the sketch of the cells below it on every axis."""
        cuts = [
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(self._ids.shape, steps, strict=True)
        ]
        blocks = {tuple(cut.stop for cut in block): block for block in product(*cuts)}
        sums = {corner: sketch.encode(_Cells(self._ids, [block])) for corner, block in blocks.items()}
        for axis in range(len(steps)):
            for corner, block in blocks.items():
                if start := block[axis].start:
                    sums[corner] = sums[corner] + sums[(*corner[:axis], start, *corner[axis + 1 :])]
        return sums


@dataclass(frozen=True, slots=True)
class _GridView:
    _grid: Grid
    _low: Corner
    _high: Corner

    def sketch(self, sketch: Sketch[Value]) -> Value:
        """Any linear sketch of the cells. The first large range to ask for it builds its prefix sums."""
        return self._grid._sketch(sketch, self._low, self._high)


class _Cells:
    """Some blocks of the array as columns."""

    def __init__(self, ids: Words, blocks: Sequence[_Block]) -> None:
        self._all, self._blocks = ids, blocks or [(slice(0, 0),) * ids.ndim]

    @cached_property
    def ids(self) -> Words:
        return np.concatenate([self._all[block].ravel() for block in self._blocks])

    @property
    def highs(self) -> Words:
        return np.zeros_like(self.ids)

    @property
    def refs(self) -> NDArray[np.uint32]:
        axes = (np.ix_(*(np.arange(cut.start, cut.stop) for cut in block)) for block in self._blocks)
        positions = [np.ravel(np.ravel_multi_index(each, self._all.shape)) for each in axes]
        return np.concatenate(positions).astype(np.uint32)


def _block_volume(nbytes: int) -> int:
    """Cells per stored sum. A sketch of 8 KiB costs 128 bytes a cell, and others less, down to one byte."""
    return max(64, min((nbytes >> 10) ** 2, nbytes))


def _steps(shape: Corner, volume: int) -> Corner:
    """The sides of a block of about `volume` cells, as near to a cube as the array's short axes allow."""
    steps = [1] * len(shape)
    for done, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        side = round((volume / math.prod(steps)) ** (1 / (len(shape) - done)))
        steps[axis] = max(1, min(side, shape[axis]))
    return tuple(steps)


def _nearest(at: int, step: int, size: int) -> int:
    return size if at == size else min((at + step // 2) // step * step, size)


def _is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer)
