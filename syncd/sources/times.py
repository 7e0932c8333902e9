"""A whole column of time text at once, where it has one of the usual spellings in UTC."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from syncd.sources.spellings import Cell

_WIDTH, _SECONDS, _FRACTION = 32, 19, 26
_USUAL = re.compile(rb"0000-00-00[T ]00:00:00(\.000000)?(Z|\+00:00)?")
_SHAPE = bytes.maketrans(b"123456789", b"000000000")
_SIGN = np.uint64(1 << 63)
_FIRST_YEAR = np.datetime64("0001-01-01", "us")
_WORTH_IT = 32

T = TypeVar("T")


class TimeColumn:
    """Reads the cells that are spelled like the first one. The others are left to the caller's function."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells = cells
        self._usual = np.zeros(0, bool)
        first = cells[0] if len(cells) >= _WORTH_IT else None
        if type(first) is not str or not (match := _USUAL.fullmatch(first.encode().translate(_SHAPE))):
            return
        self._plain = match[0] == b"0000-00-00 00:00:00"
        size, blank = len(first), " " * len(first)
        texts = [cell if type(cell) is str and len(cell) == size else blank for cell in cells]
        joined = "".join(texts).encode("ascii", "replace")
        length = _FRACTION if match[1] else _SECONDS
        chars = np.frombuffer(joined, np.uint8).reshape(-1, size)
        shapes = np.frombuffer(joined.translate(_SHAPE), f"S{size}")
        usual = (shapes == match[0]) & (chars[:, length:] == np.frombuffer(match[0][length:], np.uint8)).all(
            axis=1
        )
        self._chars = np.zeros((len(cells), _WIDTH), np.uint8)
        self._chars[usual, :length] = chars[usual, :length]
        try:
            self._instants = self._chars.view(f"S{_WIDTH}").ravel().astype("M8[us]")
        except ValueError:  # such as 30 February
            return
        self._usual = usual & (self._instants >= _FIRST_YEAR)

    def coordinates(self, otherwise: Callable[[Cell], bytes | None]) -> list[bytes | None]:
        if not self._usual.any():
            return list(map(otherwise, self._cells))
        found = (self._instants.view(np.uint64) + _SIGN).astype(">u8").view("V8").tolist()
        return self._completed(found, otherwise)

    def spellings(self, otherwise: Callable[[Cell], Cell]) -> list[Cell]:
        """`otherwise` also gets midnight, which has rules of its own."""
        if not self._usual.any():
            return list(map(otherwise, self._cells))
        micros = self._instants.view(np.int64)
        if self._plain:
            found = list(self._cells)
        else:
            chars = self._chars.copy()
            chars[:, 10] = ord(" ")
            chars[micros % 1_000_000 == 0, _SECONDS:] = 0
            found = chars.astype(np.uint32).view(f"U{_WIDTH}").ravel().tolist()
        for at in np.flatnonzero(micros % 86_400_000_000 == 0).tolist():
            found[at] = otherwise(self._cells[at])
        return self._completed(found, otherwise)

    def _completed(self, found: list[T], otherwise: Callable[[Cell], T]) -> list[T]:
        for at in np.flatnonzero(~self._usual).tolist():
            found[at] = otherwise(self._cells[at])
        return found
