"""The nested invertible Bloom filter: a longer one begins with the cells of a shorter one."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.sketch.elements import Words, column, seeds_of
from syncd.sketch.linear import Columns, SketchError
from syncd.sketch.mapping import BATCH, MAX_CELLS, Tags, levels_over, scatter, tags_of
from syncd.sketch.peeling import Peeled, peel

_CELL = np.dtype([("sum", "<u8"), ("tag", "<u4")])
CELL_BYTES = _CELL.itemsize


class Membership(IntEnum):
    ABSENT = 0
    PRESENT = 1
    NOT_DETERMINED = 2


class IBF:
    """The cells from `start` up to `stop`. Each holds the sum of its ids and the sum of their tags."""

    __slots__ = ("_start", "_sums", "_tags")

    def __init__(self, start: int, sums: Words, tags: Tags) -> None:
        self._start, self._sums, self._tags = start, sums, tags

    @staticmethod
    def of(ids: ArrayLike, stop: int, *, start: int = 0) -> IBF:
        check_cells(start, stop)
        every_id = column(ids, np.uint64, "ids")
        levels = levels_over(start, stop)
        size = levels.stop - levels.start
        sums, tag_sums = np.zeros(size, np.uint64), np.zeros(size, np.uint32)
        for offset in range(0, len(every_id), BATCH):
            batch = every_id[offset : offset + BATCH]
            seeds = seeds_of(batch)
            tags = tags_of(seeds)
            for members, cells in levels.place(seeds):
                scatter(sums, tag_sums, cells, batch.take(members), tags.take(members))
        return IBF(levels.start, sums, tag_sums).cells(start, stop)

    @staticmethod
    def from_bytes(data: bytes, start: int = 0) -> IBF:
        if len(data) % CELL_BYTES:
            raise SketchError(f"an IBF of {len(data)} bytes is cut short: its cells have {CELL_BYTES} bytes")
        check_cells(start, start + len(data) // CELL_BYTES)
        cells = np.frombuffer(data, _CELL)
        return IBF(start, cells["sum"].astype(np.uint64), cells["tag"].astype(np.uint32))

    def to_bytes(self) -> bytes:
        cells = np.empty(len(self), _CELL)
        cells["sum"], cells["tag"] = self._sums, self._tags
        return cells.tobytes()

    @property
    def start(self) -> int:
        return self._start

    @property
    def stop(self) -> int:
        return self._start + len(self._sums)

    def __len__(self) -> int:
        return len(self._sums)

    def cells(self, start: int, stop: int) -> IBF:
        if not self.start <= start <= stop <= self.stop:
            raise SketchError(f"{self!r} does not hold cells {start} to {stop}; extend it first")
        kept = slice(start - self._start, stop - self._start)
        return IBF(start, self._sums[kept], self._tags[kept])

    def extended(self, more: IBF) -> IBF:
        """These cells and then `more`, which must start where these stop."""
        if more.start != self.stop:
            raise SketchError(f"{more!r} does not follow {self!r}; give it start={self.stop}")
        return IBF(
            self._start, np.concatenate((self._sums, more._sums)), np.concatenate((self._tags, more._tags))
        )

    def inserted(self, ids: ArrayLike) -> IBF:
        return self + IBF.of(ids, self.stop, start=self.start)

    def deleted(self, ids: ArrayLike) -> IBF:
        return self - IBF.of(ids, self.stop, start=self.start)

    def membership(self, ids: ArrayLike) -> NDArray[np.uint8]:
        """A `Membership` for each id. An empty cell, or one that holds a single id, settles the question."""
        asked = column(ids, np.uint64, "ids")
        levels = levels_over(self.start, self.stop)
        known = slice(self.start - levels.start, self.stop - levels.start)
        empty, single = np.zeros((2, levels.stop - levels.start), np.bool_)
        sums = np.zeros(len(empty), np.uint64)
        sums[known] = self._sums
        empty[known] = (self._sums == 0) & (self._tags == 0)
        single[known] = self._tags == tags_of(seeds_of(self._sums))
        answers = np.full(len(asked), Membership.NOT_DETERMINED, np.uint8)
        for members, cells in levels.place(seeds_of(asked)):
            answers[members[(empty[cells] | single[cells]).any(axis=0)]] = Membership.ABSENT
            answers[members[(single[cells] & (sums[cells] == asked[members])).any(axis=0)]] = (
                Membership.PRESENT
            )
        return answers

    def peel(self) -> Peeled:
        """Lists the ids, as far as these cells allow. The work is bounded whatever the cells hold."""
        return peel(self._start, self._sums, self._tags)

    def __add__(self, other: IBF) -> IBF:
        self._check_same_cells(other)
        return IBF(self._start, self._sums + other._sums, self._tags + other._tags)

    def __sub__(self, other: IBF) -> IBF:
        self._check_same_cells(other)
        return IBF(self._start, self._sums - other._sums, self._tags - other._tags)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, IBF):
            return NotImplemented
        return self.start == other.start and self.to_bytes() == other.to_bytes()

    def __repr__(self) -> str:
        return f"<IBF of cells {self.start} to {self.stop}>"

    def _check_same_cells(self, other: IBF) -> None:
        if self._start != other._start or len(self._sums) != len(other._sums):
            raise SketchError(f"{self!r} and {other!r} do not match; use the same cells of both")


@dataclass(frozen=True, slots=True)
class IBFSketch:
    start: int
    stop: int

    def __post_init__(self) -> None:
        check_cells(self.start, self.stop)

    @property
    def nbytes(self) -> int:
        return CELL_BYTES * (self.stop - self.start)

    def encode(self, elements: Columns) -> IBF:
        return IBF.of(elements.ids, self.stop, start=self.start)


def check_cells(start: int, stop: int) -> None:
    if not 0 <= start <= stop <= MAX_CELLS:
        raise SketchError(
            f"an IBF has no cells {start} to {stop}; use a rising range within 0 to {MAX_CELLS}"
        )
