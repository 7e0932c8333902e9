"""The nested IBF and the fingerprint for ids that may repeat, and need not be hashes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from syncd.sketch.elements import Words, column, seeds_of
from syncd.sketch.ibf import check_cells
from syncd.sketch.linear import Columns, SketchError
from syncd.sketch.mapping import BATCH, Levels, levels_over
from syncd.sketch.peeling import MAX_ROUNDS, one_each

Counts = NDArray[np.int64]

# A cell sums 1, the two halves of the id, and its seed. The halves leave 32 spare bits each, so they
# stay divisible by any count up to 2^32, even ones included.
_FIELDS = 4
MULTISET_CELL_BYTES = 8 * _FIELDS
_32, _LOW_HALF = np.uint64(32), np.uint64(0xFFFFFFFF)
_WORD = 1 << 64


@dataclass(frozen=True, slots=True, eq=False)
class MultisetPeeled:
    """Sorted ids of `left - right`, and how many more times the left holds each (negative: the right).

    Unless `complete`, they are just a part of the difference.
    """

    ids: Words
    counts: Counts
    complete: bool


class MultisetIBF:
    """The cells from `start` up to `stop`. It lists ids whose multiplicities differ by up to 2^32."""

    __slots__ = ("_cells", "_start")

    def __init__(self, start: int, cells: Words) -> None:
        self._start, self._cells = start, cells

    @staticmethod
    def of(ids: ArrayLike, stop: int, start: int = 0) -> MultisetIBF:
        check_cells(start, stop)
        every_id = column(ids, np.uint64, "ids")
        levels = levels_over(start, stop)
        cells = np.zeros((_FIELDS, levels.stop - levels.start), np.uint64)
        for offset in range(0, len(every_id), BATCH):
            fields = _fields_of(every_id[offset : offset + BATCH])
            _scatter(cells, levels, fields[-1], fields)
        return MultisetIBF(start, cells[:, start - levels.start : stop - levels.start])

    @staticmethod
    def from_bytes(data: bytes, start: int = 0) -> MultisetIBF:
        count, rest = divmod(len(data), MULTISET_CELL_BYTES)
        if rest:
            raise SketchError(
                f"a multiset IBF of {len(data)} bytes is cut short: "
                f"its cells have {MULTISET_CELL_BYTES} bytes"
            )
        check_cells(start, start + count)
        return MultisetIBF(start, np.frombuffer(data, "<u8").reshape(-1, _FIELDS).T.astype(np.uint64, "C"))

    def to_bytes(self) -> bytes:
        return self._cells.T.astype("<u8").tobytes()

    @property
    def start(self) -> int:
        return self._start

    @property
    def stop(self) -> int:
        return self._start + len(self)

    @property
    def occupied(self) -> int:
        """How many cells are not empty."""
        return int(np.count_nonzero(self._cells.any(axis=0)))

    def __len__(self) -> int:
        return int(self._cells.shape[1])

    def cells(self, start: int, stop: int) -> MultisetIBF:
        if not self.start <= start <= stop <= self.stop:
            raise SketchError(f"{self!r} does not hold cells {start} to {stop}; extend it first")
        return MultisetIBF(start, self._cells[:, start - self._start : stop - self._start])

    def extended(self, more: MultisetIBF) -> MultisetIBF:
        """These cells and then `more`, which must start where these stop."""
        if more.start != self.stop:
            raise SketchError(f"{more!r} does not follow {self!r}; give it start={self.stop}")
        return MultisetIBF(self._start, np.concatenate((self._cells, more._cells), axis=1))

    def peel(self) -> MultisetPeeled:
        """Lists the ids, as far as these cells allow. The work is bounded whatever the cells hold."""
        levels = levels_over(self.start, self.stop)
        # Padding to whole levels lets a subtraction ignore which cells were sent.
        padded = np.zeros((_FIELDS, levels.stop - levels.start), np.uint64)
        known = padded[:, self.start - levels.start : self.stop - levels.start]
        known[:] = self._cells
        found_ids, found_counts = [np.empty(0, np.uint64)], [np.empty(0, np.uint64)]
        room = len(self)  # every true id empties a cell for good
        suspects = known.take(known[0].nonzero()[0], axis=1)
        for _ in range(MAX_ROUNDS):
            ids, seeds, held = _pure(suspects)
            room -= len(ids)
            if not len(ids) or room < 0:
                break
            found_ids.append(ids)
            found_counts.append(held[0])
            before, undo = known[-1].copy(), -held
            for at in range(0, len(ids), BATCH):
                _scatter(padded, levels, seeds[at : at + BATCH], undo[:, at : at + BATCH])
            changed = (known[-1] != before).nonzero()[0]
            suspects = known.take(changed[known[0].take(changed) != 0], axis=1)
        ids = np.concatenate(found_ids)
        order = ids.argsort()
        ids = ids[order]
        complete = not (known.any() or (ids[1:] == ids[:-1]).any())
        return MultisetPeeled(ids, np.concatenate(found_counts)[order].view(np.int64), complete)

    def __add__(self, other: MultisetIBF) -> MultisetIBF:
        self._check_same_cells(other)
        return MultisetIBF(self._start, self._cells + other._cells)

    def __sub__(self, other: MultisetIBF) -> MultisetIBF:
        self._check_same_cells(other)
        return MultisetIBF(self._start, self._cells - other._cells)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MultisetIBF):
            return NotImplemented
        return self.start == other.start and np.array_equal(self._cells, other._cells)

    def __repr__(self) -> str:
        return f"<MultisetIBF of cells {self.start} to {self.stop}>"

    def _check_same_cells(self, other: object) -> None:
        if not isinstance(other, MultisetIBF) or (self._start, len(self)) != (other._start, len(other)):
            raise SketchError(f"{self!r} and {other!r} do not match; use the same cells of both")


@dataclass(frozen=True, slots=True)
class MultisetIBFSketch:
    start: int
    stop: int

    def __post_init__(self) -> None:
        check_cells(self.start, self.stop)

    @property
    def nbytes(self) -> int:
        return MULTISET_CELL_BYTES * (self.stop - self.start)

    def encode(self, elements: Columns) -> MultisetIBF:
        return MultisetIBF.of(elements.ids, self.stop, self.start)


@dataclass(frozen=True, slots=True)
class MultisetFingerprint:
    """The number of ids with their repeats, and two wrapping sums of hashes that the IBF does not use."""

    count: int
    first: int
    second: int

    @staticmethod
    def of(ids: ArrayLike, counts: Counts | None = None) -> MultisetFingerprint:
        """`counts` gives each id a signed multiplicity, so that a peel can be checked."""
        return MultisetFingerprint.of_hashes(hashes_of(column(ids, np.uint64, "ids")), counts)

    @staticmethod
    def of_hashes(first: Words, counts: Counts | None = None) -> MultisetFingerprint:
        """`of`, for a caller that has `hashes_of` the ids already."""
        second = seeds_of(first)
        if counts is None:
            return MultisetFingerprint(len(first), int(first.sum()), int(second.sum()))
        if np.shape(counts) != first.shape:
            raise SketchError("ids and counts differ in length; give one count per id")
        weights = np.asarray(counts, np.int64).view(np.uint64)
        return MultisetFingerprint(int(np.sum(counts)), int(first @ weights), int(second @ weights))

    def __add__(self, other: MultisetFingerprint) -> MultisetFingerprint:
        return MultisetFingerprint(
            self.count + other.count, (self.first + other.first) % _WORD, (self.second + other.second) % _WORD
        )

    def __sub__(self, other: MultisetFingerprint) -> MultisetFingerprint:
        return self + MultisetFingerprint(-other.count, -other.first, -other.second)


def hashes_of(ids: Words) -> Words:
    """Unrelated to the seeds that place the ids in an IBF."""
    return seeds_of(~ids)


def _fields_of(ids: Words) -> Words:
    fields = np.empty((_FIELDS, len(ids)), np.uint64)
    fields[0], fields[1], fields[2], fields[3] = 1, ids & _LOW_HALF, ids >> _32, seeds_of(ids)
    return fields


def _scatter(cells: Words, levels: Levels, seeds: Words, fields: Words) -> None:
    """Adds each column of `fields` to the cells of its seed."""
    for members, places in levels.place(seeds):
        # ufunc.at is fast only for flat arguments of equal length.
        flat = places.ravel()
        addends = fields.take(members, axis=1).repeat(len(places), axis=0).reshape(_FIELDS, -1)
        for field in range(_FIELDS):
            np.add.at(cells[field], flat, addends[field])


def _pure(cells: Words) -> tuple[Words, Words, Words]:
    """Of cells whose count is not zero, one for each id that is alone there: the ids, seeds and cells."""
    magnitudes = cells[:3] * np.sign(cells[0].view(np.int64)).view(np.uint64)
    low, high = magnitudes[1:] // magnitudes[0]
    ids = high << _32 | low
    seeds = seeds_of(ids)
    pure = one_each(ids, (seeds * cells[0] == cells[3]).nonzero()[0])
    held, ids = cells.take(pure, axis=1), ids[pure]
    # What is subtracted must be what the id would add, or a made-up cell could pass for empty.
    held[1], held[2] = (ids & _LOW_HALF) * held[0], (ids >> _32) * held[0]
    return ids, seeds[pure], held
