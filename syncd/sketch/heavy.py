"""A stack of Count-Min sketches over ever longer prefixes of the colours, which finds the heavy ones.

A colour is the low 32 bits of an id. Each level adds a byte, so the first level is an exact table of 256.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from syncd.sketch.countmin import (
    CountMin,
    CountMinSketch,
    Weights,
    by_colour,
    checked,
    counted,
    weights_of,
    width_for,
)
from syncd.sketch.elements import Words, column
from syncd.sketch.linear import Columns, SketchError

_FAN_OUT = 256
_SHIFTS = (16, 8, 0)
_TOP_BYTES = 8 * _FAN_OUT
_LOW_HALF = np.uint64(0xFFFFFFFF)
_BYTES = np.arange(_FAN_OUT, dtype=np.uint64)
_MAX_PREFIXES = 1 << 14
_PREFIXES_AT_ONCE = 64


@dataclass(frozen=True, slots=True)
class HeavySketch:
    error: float
    confidence: float
    weighted: bool = False

    def __post_init__(self) -> None:
        self._level()

    @property
    def nbytes(self) -> int:
        return _TOP_BYTES + len(_SHIFTS) * self._level().nbytes

    def encode(self, elements: Columns) -> Heavy:
        colours, weights = by_colour(elements.ids & _LOW_HALF, weights_of(elements, self.weighted))
        top = np.zeros(_FAN_OUT, np.int64)
        np.add.at(top, (colours >> np.uint64(24)).view(np.int64), weights)
        level = self._level()
        return Heavy(top, tuple(counted(level, colours >> np.uint64(shift), weights) for shift in _SHIFTS))

    def _level(self) -> CountMinSketch:
        # The search tries all children of a heavy prefix, so the confidence must cover them together.
        depth = math.ceil(math.log(_FAN_OUT / (1 - checked(self.confidence))))
        return CountMinSketch(width_for(self.error), depth, self.weighted)


class Heavy:
    """The bounds hold while no colour's weight is negative, so subtract only a part from a whole."""

    __slots__ = ("_levels", "_top")

    def __init__(self, top: Weights, levels: tuple[CountMin, ...]) -> None:
        self._top, self._levels = top, levels

    @staticmethod
    def from_bytes(data: bytes) -> Heavy:
        size, rest = divmod(len(data) - _TOP_BYTES, len(_SHIFTS))
        if size <= 0 or rest:
            raise SketchError(f"a heavy-hitter sketch of {len(data)} bytes is cut short; pass all of it")
        top = np.frombuffer(data, "<i8", _FAN_OUT).astype(np.int64)
        levels = tuple(CountMin.from_bytes(data[at : at + size]) for at in range(_TOP_BYTES, len(data), size))
        if any(level.total != top.sum() for level in levels):
            raise SketchError("a heavy-hitter sketch is damaged: its levels differ in total; fetch it again")
        return Heavy(top, levels)

    def to_bytes(self) -> bytes:
        return self._top.astype("<i8").tobytes() + b"".join(level.to_bytes() for level in self._levels)

    @property
    def total(self) -> int:
        """The exact weight of all colours together."""
        return int(self._top.sum())

    def weights(self, colours: ArrayLike) -> Weights:
        """An upper bound for each colour."""
        return self._levels[-1].weights(column(colours, np.uint64, "colours") & _LOW_HALF)

    def hitters(self, share: float) -> tuple[Words, Weights]:
        """Every colour with at least that share of the total, and bounds on their weights, heaviest first.

        Colours that fall short by less than the sketch's error may be among them. A weight of 0 is never heavy.
        """
        if not isinstance(share, int | float) or not 0 < share <= 1:
            raise SketchError(f"the share cannot be {share!r}; use one above 0 and up to 1")
        # The float 0.1 is a little over a tenth, and must still find a colour with exactly a tenth.
        least = max(1, math.ceil(Fraction(math.nextafter(share, 0)) * self.total))
        prefixes = _BYTES[self._top >= least]
        for level in self._levels:
            prefixes = _heavy_children(level, prefixes, least)
        weights = self.weights(prefixes)
        order = np.argsort(-weights, kind="stable")
        return prefixes[order], weights[order]

    def __add__(self, other: Heavy) -> Heavy:
        levels = tuple(ours + theirs for ours, theirs in self._paired(other))
        return Heavy(self._top + other._top, levels)

    def __sub__(self, other: Heavy) -> Heavy:
        levels = tuple(ours - theirs for ours, theirs in self._paired(other))
        return Heavy(self._top - other._top, levels)

    def _paired(self, other: object) -> list[tuple[CountMin, CountMin]]:
        if not isinstance(other, Heavy):
            raise SketchError("the sketches do not match; make both with the same HeavySketch")
        return list(zip(self._levels, other._levels, strict=True))


def _heavy_children(level: CountMin, prefixes: Words, least: int) -> Words:
    found = prefixes[:0]
    for at in range(0, len(prefixes), _PREFIXES_AT_ONCE):
        children = (prefixes[at : at + _PREFIXES_AT_ONCE, None] << np.uint64(8) | _BYTES).ravel()
        found = np.concatenate((found, children[level.weights(children) >= least]))
        if len(found) > _MAX_PREFIXES:
            raise SketchError(
                f"over {_MAX_PREFIXES} colours may be that heavy; ask for a larger share or a smaller error"
            )
    return found
