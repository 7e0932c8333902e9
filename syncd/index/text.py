"""Sorted byte strings without an object each."""

from __future__ import annotations

from bisect import bisect_left
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from syncd.index.coordinates import Coordinates


class PackedText:
    """A prefix that all the strings share, and what follows it in each, end to end."""

    __slots__ = ("_offsets", "_prefix", "_tails")

    def __init__(self, prefix: bytes, tails: bytes, lengths: NDArray[Any]) -> None:
        self._prefix, self._tails = prefix, tails
        self._offsets = np.zeros(len(lengths) + 1, np.min_scalar_type(len(tails)))
        self._offsets[1:] = lengths.cumsum()

    @staticmethod
    def of(coordinates: Coordinates) -> PackedText:
        texts = coordinates.tolist()
        first, last = texts[0], texts[-1]
        shared = bisect_left(range(len(first)), True, key=lambda at: not last.startswith(first[: at + 1]))
        tails = list(map(itemgetter(slice(shared, None)), texts))
        return PackedText(first[:shared], b"".join(tails), np.fromiter(map(len, tails), np.intp, len(tails)))

    def item(self, rank: int) -> bytes:
        return self._prefix + self._tails[self._offsets.item(rank) : self._offsets.item(rank + 1)]

    def unpacked(self) -> Coordinates:
        offsets = self._offsets.tolist()
        tails = map(self._tails.__getitem__, map(slice, offsets, offsets[1:]))
        return np.fromiter(map(self._prefix.__add__, tails), object, len(offsets) - 1)

    def admits(self, texts: list[bytes]) -> bool:
        """Whether some sorted strings have the prefix, as `inserted` needs."""
        return texts[0].startswith(self._prefix) and texts[-1].startswith(self._prefix)

    def inserted(self, ranks: list[int], texts: list[bytes]) -> PackedText:
        """With each of the strings put before the one at its rank."""
        tails = [text[len(self._prefix) :] for text in texts]
        pieces = [b""] * (2 * len(tails) + 1)
        pieces[::2], pieces[1::2] = self._around(ranks, 0), tails
        lengths = np.insert(self._lengths(), ranks, list(map(len, tails)))
        return PackedText(self._prefix, b"".join(pieces), lengths)

    def removed(self, ranks: list[int]) -> PackedText:
        return PackedText(self._prefix, b"".join(self._around(ranks, 1)), np.delete(self._lengths(), ranks))

    def _lengths(self) -> NDArray[np.intp]:
        return (self._offsets[1:] - self._offsets[:-1]).astype(np.intp)

    def _around(self, ranks: list[int], skipped: int) -> list[bytes]:
        """The tails, cut before each rank and resumed `skipped` strings later."""
        starts = [0, *(self._offsets.item(rank + skipped) for rank in ranks)]
        stops = [*map(self._offsets.item, ranks), len(self._tails)]
        return [self._tails[start:stop] for start, stop in zip(starts, stops, strict=True)]
