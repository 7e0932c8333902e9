"""Ranges on a collection's axes, and the bounds that users write for them."""

import calendar
import re
from datetime import UTC, datetime, timedelta
from itertools import zip_longest
from typing import Annotated

from msgspec import Meta, Struct

from syncd.errors import SyncdError
from syncd.replica.area import Area
from syncd.replica.axis import COORDINATE, MAX_AXES, MAX_TEXT_BOUND, Axis, read_time

Bounds = tuple[bytes | None, bytes | None]

_OPEN: Bounds = (None, None)
_MAX_POLYGONS = 4
_RELATIVE = re.compile(r"([-+]\d{1,9})\s*(s|min|h|d|w|mo|y)")
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_EXPECTED = {
    "int": "a whole number that fits 64 bits",
    "float": "a number such as 2.5",
    "time": "an ISO 8601 time such as 2024-03-01, now, today, or an offset such as -30d (s min h d w mo y)",
    "text": f"text of at most {MAX_TEXT_BOUND} bytes",
}


class Range(Struct, frozen=True, omit_defaults=True, tag="interval", tag_field="shape"):
    """The places from `low` up to but excluding `high` on the first axis. None leaves an end open.

    The tag names the shape on the wire, so that other shapes can stand beside this one.
    """

    low: bytes | None = None
    high: bytes | None = None
    others: Annotated[tuple[Bounds, ...], Meta(max_length=MAX_AXES - 1)] = ()
    """The same for the second axis and those after it. Any that are left out are open."""
    polygons: Annotated[tuple[Area, ...], Meta(max_length=_MAX_POLYGONS)] = ()
    """A place must also lie in each of these."""

    @property
    def first(self) -> "Range":
        """Only the bounds of the first axis."""
        return Range(self.low, self.high)

    @property
    def whole(self) -> bool:
        return not self.polygons and all(each == _OPEN for each in ((self.low, self.high), *self.others))

    def holds(self, place: bytes | None) -> bool:
        if place is None:
            return self.whole
        # A place begins with its first coordinate, so it compares with a bound as that does.
        inside = (self.low is None or self.low <= place) and (self.high is None or place < self.high)
        if not (inside and (self.others or self.polygons)):
            return inside
        boxed = all(Range(*bounds).holds(place[8 * at :]) for at, bounds in enumerate(self.others, 1))
        return boxed and all(area.holds(place) for area in self.polygons)

    def meets(self, place: bytes | None) -> bool:
        """`holds` for the places of a span axis."""
        if place is None:
            return self.whole
        start = max(place[:8], self.low or b"")
        return start < place[8:] and (self.high is None or start < self.high)

    def overlap(self, other: "Range") -> "Range":
        return Range(
            *_shared((self.low, self.high), (other.low, other.high)),
            tuple(_shared(*both) for both in zip_longest(self.others, other.others, fillvalue=_OPEN)),
            tuple(dict.fromkeys(self.polygons + other.polygons)),
        )


def _shared(ours: Bounds, theirs: Bounds) -> Bounds:
    low = max((end for end in (ours[0], theirs[0]) if end is not None), default=None)
    high = min((end for end in (ours[1], theirs[1]) if end is not None), default=None)
    return low, low if low is not None and high is not None and high < low else high


EVERYTHING = Range()
NOTHING = Range(bytes(8), bytes(8))


def parse_range(axis: Axis, low: str | None, high: str | None, now: datetime) -> Range:
    """Turns `from` and `to` into absolute coordinates."""
    start, end = (None if text is None else parse_bound(axis, text, now) for text in (low, high))
    if start is not None and end is not None and end < start:
        raise SyncdError(f'the range is reversed: from "{low}" lies after to "{high}"; swap them')
    return Range(start, end)


def point_range(axis: Axis, onward: Range) -> Range:
    """Only the first coordinate of a range that has no end."""
    assert onward.low is not None
    if axis.type == "text":
        return Range(onward.low, onward.low + b"\0")
    following = int.from_bytes(onward.low) + 1
    return Range(onward.low, following.to_bytes(8) if following < 1 << 64 else None)


def parse_bound(axis: Axis, text: str, now: datetime) -> bytes:
    value: object = None
    try:
        if axis.type == "time":
            value = _instant(text.strip(), now)
        elif axis.type == "float":
            value = float(text)
        elif axis.type == "int":
            value = int(text) if -(2**63) <= int(text) < 2**63 else None
        elif len(text.encode(errors="surrogateescape")) <= MAX_TEXT_BOUND:
            value = text
    except (ValueError, OverflowError):
        pass
    coordinate = COORDINATE[axis.type](value)
    if coordinate is None:
        raise SyncdError(f'cannot read "{text[:60]}" as a bound on {axis}; write {_EXPECTED[axis.type]}')
    return coordinate


def _instant(text: str, now: datetime) -> datetime | None:
    now = now.astimezone(UTC)
    word = text.lower()
    if word == "now":
        return now
    if word == "today":
        return now.replace(hour=0, minute=0, second=0, microsecond=0)
    if match := _RELATIVE.fullmatch(word):
        amount, unit = int(match[1]), match[2]
        if unit in _SECONDS:
            return now + timedelta(seconds=amount * _SECONDS[unit])
        year, month = divmod(now.year * 12 + now.month - 1 + amount * (12 if unit == "y" else 1), 12)
        first = now.replace(year=year, month=month + 1, day=1)
        return first.replace(day=min(now.day, calendar.monthrange(year, month + 1)[1]))
    return read_time(f"{text}-01" if re.fullmatch(r"\d{4}", text) else text)
