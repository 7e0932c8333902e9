"""All that a small difference of two ranges needs, from one walk of each structure."""

from dataclasses import dataclass

import numpy as np

from syncd.index.view import Range, View
from syncd.sketch import Columns
from syncd.sketch.elements import Words
from syncd.sketch.multiset import MultisetFingerprint, MultisetIBF, MultisetIBFSketch, hashes_of

_CELLS = MultisetIBFSketch(0, 256)
_BUCKET_BITS = 13


@dataclass(frozen=True, slots=True)
class Opening:
    """The number of copies in each range, and two sketches of the left minus the right."""

    sizes: tuple[int, int]
    fingerprint: MultisetFingerprint
    cells: MultisetIBF


class _Sketch:
    """Both sketches in one array, because a range adds up a hundred of them."""

    nbytes = _CELLS.nbytes

    def encode(self, elements: Columns) -> Words:
        sums, cells = MultisetFingerprint.of(elements.ids), MultisetIBF.of(elements.ids, _CELLS.stop)
        head = np.array([sums.count, sums.first, sums.second], np.uint64)
        return np.concatenate((head, np.frombuffer(cells.to_bytes(), "<u8")))


_SKETCH = _Sketch()


def opened(left: Range, right: Range) -> Opening:
    (ours, our_ids), (theirs, their_ids) = _split(left), _split(right)
    sizes = int(ours[0]) + sum(map(len, our_ids)), int(theirs[0]) + sum(map(len, their_ids))
    words = ours - theirs
    fingerprint = MultisetFingerprint(int(ours[0]) - int(theirs[0]), int(words[1]), int(words[2]))
    cells = MultisetIBF.from_bytes(words[3:].astype("<u8").tobytes())
    if our_ids or their_ids:
        plus, minus, loose = _unshared(our_ids, their_ids)
        cells += MultisetIBF.of(plus, _CELLS.stop) - MultisetIBF.of(minus, _CELLS.stop)
        fingerprint += loose
    return Opening(sizes, fingerprint, cells)


def _split(side: Range) -> tuple[Words, list[Words]]:
    return side._split(_SKETCH) if isinstance(side, View) else (side.sketch(_SKETCH), [])


def _unshared(ours: list[Words], theirs: list[Words]) -> tuple[Words, Words, MultisetFingerprint]:
    """Drops each bucket of ids whose hashes add up alike on both sides.

    Ranges that differ little share most ids along their boundaries, and this costs a tenth of encoding them.
    The fingerprint is of all the ids, so it rejects the peel if some that differ were dropped by chance.
    """
    sums = np.zeros((2, 1 << _BUCKET_BITS), np.uint64)
    buckets: list[list[Words]] = [[], []]
    totals = [MultisetFingerprint(0, 0, 0)] * 2
    for side, chunks in enumerate((ours, theirs)):
        for ids in chunks:
            hashes = hashes_of(ids)
            totals[side] += MultisetFingerprint.of_hashes(hashes)
            buckets[side].append(hashes >> np.uint64(64 - _BUCKET_BITS))
            np.add.at(sums[side], buckets[side][-1].view(np.int64), hashes | np.uint64(1))
    differing = sums[0] != sums[1]

    def kept(chunks: list[Words], places: list[Words]) -> Words:
        some = [ids[differing.take(at.view(np.int64))] for ids, at in zip(chunks, places, strict=True)]
        return np.concatenate([np.empty(0, np.uint64), *some])

    return kept(ours, buckets[0]), kept(theirs, buckets[1]), totals[0] - totals[1]
