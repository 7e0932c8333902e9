"""Cuts a range into buckets whose edges a person could have typed."""

import math
import sys
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from fractions import Fraction
from itertools import accumulate, pairwise

from msgspec import Struct

from syncd.replica.axis import (
    COORDINATE,
    EPOCH,
    MAX_TEXT_BOUND,
    AxisType,
    int_coordinate,
    show_coordinate,
)
from syncd.replica.ranges import Range

Marks = Sequence[tuple[bytes, int]]
"""Coordinates, each with the number of elements that it stands for."""

_MICROSECOND = timedelta(microseconds=1)
_SECONDS = (86_400, 43_200, 21_600, 3600, 900, 300, 60, 15, 5)
_LIMITS: dict[AxisType, tuple[Fraction, Fraction]] = {
    "int": (Fraction(-(2**63)), Fraction(2**63 - 1)),
    "float": (Fraction(-sys.float_info.max), Fraction(sys.float_info.max)),
    "time": (Fraction(-62_135_596_800 * 10**6), Fraction(253_402_300_800 * 10**6 - 1)),  # the years 1 to 9999
}


class _Grid(Struct, frozen=True):
    """Evenly spaced round values, numbered from zero."""

    unit: Fraction

    def at(self, line: int) -> Fraction:
        return line * self.unit

    def floor(self, value: Fraction) -> int:
        return value // self.unit

    def ceiling(self, value: Fraction) -> int:
        line = self.floor(value)
        return line + (self.at(line) < value)

    def nearest(self, value: Fraction) -> Fraction:
        return min(
            self.at(self.floor(value)), self.at(self.ceiling(value)), key=lambda each: abs(each - value)
        )


class _Months(_Grid, frozen=True):
    def at(self, line: int) -> Fraction:
        year, month = divmod(int(line * self.unit), 12)
        if not 1 <= year <= 9999:
            return _LIMITS["time"][year > 0]
        return Fraction((EPOCH.replace(year, month + 1) - EPOCH) // _MICROSECOND)

    def floor(self, value: Fraction) -> int:
        time: datetime = EPOCH + min(math.floor(value), int(_LIMITS["time"][1])) * _MICROSECOND
        return (time.year * 12 + time.month - 1) // self.unit


def sample_size(axis: AxisType, scope: Range, count: int) -> int:
    """How many evenly spaced marks of each node `bucket_edges` needs."""
    if axis == "text":
        return 2 * count
    return 16 if _value(axis, scope.low) is None or _value(axis, scope.high) is None else 0


def bucket_edges(axis: AxisType, scope: Range, count: int, marks: Marks) -> list[bytes]:
    """The rising edges of `count` buckets, or of fewer if the range has too few values.

    A bound of the range is an edge. An open end stops where the marks do.
    """
    edges = _text_edges(scope, count, sorted(marks)) if axis == "text" else _edges(axis, scope, count, marks)
    edges = sorted({edge for edge in edges if scope.holds(edge) or edge == scope.high})
    return edges if len(edges) > 1 else []


def _edges(axis: AxisType, scope: Range, count: int, marks: Marks) -> list[bytes]:
    low, high = _value(axis, scope.low), _value(axis, scope.high)
    values = [
        (value, weight) for place, weight in sorted(marks) if (value := _value(axis, place)) is not None
    ]
    if low is not None and high is not None:
        edges = _divided(axis, low, high, count)
    elif values:
        edges = _stepped(axis, low, high, _extent(values), count)
    else:
        return []
    least, most = _LIMITS[axis]
    clamped = [min(max(edge, least), most) for edge in edges]
    places = [COORDINATE[axis](float(e)) if axis == "float" else int_coordinate(int(e)) for e in clamped]
    return [place for place in places if place]


def _divided(axis: AxisType, low: Fraction, high: Fraction, count: int) -> list[Fraction]:
    """Equal parts, moved onto the coarsest grid that leaves them nearly equal."""
    width = (high - low) / count
    even = inner = [low + width * at for at in range(1, count)]
    for grid in _grids(axis, width):
        inner = list(map(grid.nearest, even))
        if all(abs(moved - edge) <= width / 10 for moved, edge in zip(inner, even, strict=True)):
            break
    return [low, *inner, high]


def _stepped(
    axis: AxisType, low: Fraction | None, high: Fraction | None, extent: tuple[Fraction, Fraction], count: int
) -> list[Fraction]:
    """Equal steps on the coarsest grid on which the data fills two thirds of the buckets."""
    first, last = extent[0] if low is None else low, extent[1] if high is None else high
    # A single value has no scale of its own.
    reach = last - first or Fraction(86_400 * 10**6 if axis == "time" else 1)
    for grid in _grids(axis, reach / count):
        start, stop = grid.floor(first), grid.floor(last) + 1 if high is None else grid.ceiling(last)
        step = max(-((start - stop) // count), 1)
        if 3 * reach >= 2 * (grid.at(start + step * count) - grid.at(start)):
            break
    if high is not None:
        start = stop - step * count
    edges = [grid.at(start + step * at) for at in range(count + 1)]
    return [edges[0] if low is None else low, *edges[1:-1], edges[-1] if high is None else high]


def _grids(axis: AxisType, width: Fraction) -> Iterator[_Grid]:
    """From coarse to fine, down to a thousandth of a bucket's width."""
    power = len(str(width.numerator)) - len(str(width.denominator)) + 1
    if axis == "time":
        yield from (_Months(Fraction(months)) for months in (12, 1))
        yield from (_Grid(Fraction(seconds * 10**6)) for seconds in _SECONDS)
    powers = range(6, -1, -1) if axis == "time" else range(power, power - 5, -1)
    for each in powers:
        for unit in (Fraction(10) ** each, Fraction(10) ** each / 2):
            yield _Grid(unit if axis == "float" else max(unit, Fraction(1)))


def _extent(values: Sequence[tuple[Fraction, int]]) -> tuple[Fraction, Fraction]:
    """The least and the greatest value, leaving out the few that lie far from all the others."""
    below = list(accumulate(weight for _, weight in values))
    few = min(below[-1] // 4, max(40, below[-1] // 50))
    low, high = (values[bisect_right(below, rank)][0] for rank in (few, below[-1] - 1 - few))
    margin = (high - low) * 3 / 2
    near = [value for value, _ in values if not margin or low - margin <= value <= high + margin]
    return near[0], near[-1]


def _value(axis: AxisType, place: bytes | None) -> Fraction | None:
    """None also for what no bucket can reach, such as infinity."""
    if place is None:
        return None
    number = show_coordinate("float" if axis == "float" else "int", place)
    assert not isinstance(number, str)
    least, most = _LIMITS[axis]
    return Fraction(number) if math.isfinite(number) and least <= number <= most else None


def _text_edges(scope: Range, count: int, marks: Marks) -> list[bytes]:
    """Text has no distances, so each bucket holds about as many elements as the next."""
    edges = []
    if marks:
        below = list(accumulate(weight for _, weight in marks))
        chosen = [marks[bisect_right(below, below[-1] * at // count)][0] for at in range(count)]
        texts, last = sorted(set(map(_typable, chosen))), _typable(marks[-1][0])
        shared = [0, *(_shared(*pair) for pair in pairwise(texts)), 0]
        edges = [text[: max(near) + 2].encode() for text, near in zip(texts, pairwise(shared), strict=True)]
        end = _after(last[: _shared(edges[-1].decode(), last) + 1])
        edges += [end] if end and scope.high is None else []
    if scope.low is not None:
        edges[:1] = [scope.low]
    return edges if scope.high is None else [*edges, scope.high]


def _shared(first: str, second: str) -> int:
    """The length of the common beginning."""
    unequal = (at for at, (left, right) in enumerate(zip(first, second, strict=False)) if left != right)
    return next(unequal, min(len(first), len(second)))


def _typable(place: bytes) -> str:
    """As much of its beginning as a command line can carry, with room to raise the last character."""
    start = place[: MAX_TEXT_BOUND - 1].partition(b"\0")[0]
    try:
        return start.decode()
    except UnicodeDecodeError as error:
        return start[: error.start].decode()


def _after(prefix: str) -> bytes | None:
    """A bound above all text that begins so."""
    prefix = prefix.rstrip(chr(sys.maxunicode))
    if not prefix:
        return None
    following = "\ue000" if prefix[-1] == "\ud7ff" else chr(ord(prefix[-1]) + 1)
    return (prefix[:-1] + following).encode()
