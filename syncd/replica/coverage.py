"""Where on its first axis a replica has live records, small enough for its peers to keep."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import replace

from syncd.replica.axis import AxisType
from syncd.replica.ledger import Ledger
from syncd.replica.ranges import Range
from syncd.replica.store import Places
from syncd.sketch import EliasFano, RangeFilter, SketchError
from syncd.sketch.elements import Words

MAX_BYTES = 1 << 20

_MAX_SPANS = 75_000
_ERROR = 0.001
_SIGN, _LAST = 1 << 63, (1 << 64) - 1
_DAY = 86_400_000_000
_BINARY = tuple(256**power for power in range(8))
_UNITS: dict[AxisType, tuple[int, ...]] = {
    "time": (1, 10**3, 10**6, 60 * 10**6, 3600 * 10**6, _DAY, 100 * _DAY, 10**4 * _DAY),
    "int": tuple(100**power for power in range(10)),
    "float": _BINARY,
    "text": _BINARY,
}
"""Cells end where people's bounds do, so that a full day does not spill into the empty one beside it."""

Level = tuple[Annotated[int, Meta(ge=1)], bytes]


class Coverage(Struct, frozen=True, omit_defaults=True):
    """`protocol/filters.md` gives the fields' meaning."""

    unplaced: bool = False
    extent: tuple[bytes, bytes] | None = None
    levels: Annotated[tuple[Level, ...], Meta(max_length=16)] = ()
    spans: bytes | None = None
    text: bool = False

    def check(self) -> None:
        """Raises unless every question can be answered."""
        parts = [self.spans or b"", *(data for _, data in self.levels)]
        units = [unit for unit, _ in self.levels]
        if sum(map(len, parts)) > MAX_BYTES or bool(self.extent) != bool(units):
            raise SketchError("a filter is too large, or lacks a part")
        if any(coarse <= fine for coarse, fine in pairwise(units)):
            raise SketchError("a filter's levels are out of order")
        if self.extent and self.extent[0] > self.extent[1]:
            raise SketchError("a filter's extent is reversed")
        if self.spans is not None and len(EliasFano.from_bytes(self.spans)) % 2:
            raise SketchError("a filter has a span without an end")
        for _, data in self.levels:
            RangeFilter.from_bytes(data)

    def may_hold(self, scope: Range) -> bool:
        """Goes by the first axis alone."""
        if scope.whole:
            return self.unplaced or self.extent is not None or self.spans is not None
        low, high = scope.low or b"", scope.high
        if high is not None and high <= low:
            return False
        if self.spans is not None:
            start, end = int.from_bytes(low), _LAST if high is None else int.from_bytes(high) - 1
            if end < start:
                return False
            before, through = EliasFano.from_bytes(self.spans).count([0, 0], [start, end])
            return bool(before % 2 or through > before)
        if self.extent is None:
            return False
        least, most = self.extent
        if low > most or (high is not None and high <= least):
            return False
        if low <= least or high is None or high > most:
            return True
        skip = _skipped(least, most)
        # Text below a bound shares its word if the word is cut short, or cannot tell zeros from padding.
        shared = self.text and (len(high) > skip + 8 or high[-1] == 0)
        end = _word(high, skip) - (not shared)
        return self._search(_word(least, skip), _word(low, skip), end)

    def _search(self, origin: int, low: int, high: int) -> bool:
        """A cell that the range covers decides. One that it only cuts is left to the next finer level."""
        pieces = [(low, high)]
        for depth, (unit, data) in enumerate(self.levels, 1):
            cells, base, cut = RangeFilter.from_bytes(data), (origin - _SIGN) // unit, []
            for start, end in pieces:
                first, last = (start - _SIGN) // unit, (end - _SIGN) // unit
                if not cells.may_hold([first - base], [last - base])[0]:
                    continue
                if depth == len(self.levels):
                    return True
                if last - first > 1 and cells.may_hold([first + 1 - base], [last - 1 - base])[0]:
                    return True
                for cell in {first, last}:
                    cut.append((max(start, cell * unit + _SIGN), min(end, (cell + 1) * unit + _SIGN - 1)))
            pieces = cut
        return False


def cover(ledger: Ledger, seed: int) -> Coverage:
    axis, width = ledger.schema.axes[0], ledger.index.width
    batches = list(_live_places(ledger))
    placed = [batch for batch in batches if batch is not None]
    bare = Coverage(unplaced=len(placed) < len(batches))
    if not placed:
        return bare
    if width is None:
        texts = [place for batch in placed for place in batch]
        least, most = min(texts), max(texts)
        skip = _skipped(least, most)
        words = np.fromiter((_word(text, skip) for text in texts), np.uint64, len(texts))
    else:
        arrays = [b if isinstance(b, np.ndarray) else np.frombuffer(b"".join(b), ">u8") for b in placed]
        places = np.concatenate(arrays).astype(np.uint64).reshape(-1, width // 8)
        if axis.span:
            return replace(bare, spans=EliasFano(_edges(places[:, 0], places[:, 1])).to_bytes())
        words = places[:, 0]
        least, most = int(words.min()).to_bytes(8), int(words.max()).to_bytes(8)
    return replace(
        bare, text=width is None, extent=(least, most), levels=_levels(words, _UNITS[axis.type], seed)
    )


def _live_places(ledger: Ledger) -> Iterator[Places | None]:
    for places, _, _ in ledger.store.plain_elements(ledger.index.width, live=True):
        yield places
    for entries in ledger.store.detailed():
        live = {each.place for entry in entries for each in entry.revisions if not each.deleted}
        if None in live:
            yield None
        if placed := [place for place in live if place is not None]:
            yield placed


def _levels(words: Words, units: tuple[int, ...], seed: int) -> tuple[Level, ...]:
    """From coarse to fine, for as long as they fit."""
    signed = (np.sort(words) ^ np.uint64(_SIGN)).view(np.int64)
    levels: list[Level] = []
    for coarser, unit in pairwise((units[-1] * 1000, *reversed(units))):
        cells = (signed // unit).view(np.uint64)
        cells = cells[np.append(True, cells[1:] != cells[:-1])]
        built = RangeFilter(cells - cells[0], coarser // unit, _ERROR, seed)
        # An exact level answers ranges of any length, so it needs no coarser one.
        wanted = [*([] if built.exact else levels), (unit, built.to_bytes())]
        if sum(len(data) for _, data in wanted) > MAX_BYTES:
            break
        levels = wanted
    return tuple(levels)


def _edges(starts: Words, ends: Words) -> Words:
    """Where the union of the spans begins and ends. If that is too often, the shortest gaps are closed."""
    order = np.argsort(starts)
    starts, reach = starts[order], np.maximum.accumulate(ends[order])
    gaps = np.flatnonzero(starts[1:] > reach[:-1])
    gaps = gaps[np.argsort(starts[gaps + 1] - reach[gaps])[-_MAX_SPANS:]]
    return np.concatenate((starts[:1], reach[gaps], starts[gaps + 1], reach[-1:]))


def _skipped(least: bytes, most: bytes) -> int:
    """Texts such as `order-2024-0001` differ only after the start that all of them share."""
    shared = max(length for length in range(len(least) + 1) if most.startswith(least[:length]))
    return min(shared, max(len(least), len(most), 8) - 8)


def _word(place: bytes, skip: int) -> int:
    return int.from_bytes(place[skip : skip + 8].ljust(8, b"\0"))
