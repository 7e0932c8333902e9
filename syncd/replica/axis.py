"""Axes, and how a value becomes a coordinate on one.

A coordinate is a byte string whose byte order is the axis order, so every node and every engine
compares alike. Numbers and times take eight bytes; text is its own UTF-8.
"""

import calendar
import math
import re
import struct
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Literal, get_args

from msgspec import Struct

from syncd.errors import SyncdError

AxisType = Literal["int", "float", "time", "text"]
AXIS_TYPES: tuple[AxisType, ...] = get_args(AxisType)

MAX_AXES = 8
MAX_TEXT_BOUND = 1024
"""The longest text bound, in bytes. Coordinates are cut one byte later, which changes no comparison."""

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = EPOCH.replace(tzinfo=None)
_MICROSECOND = timedelta(microseconds=1)
_DAY = timedelta(days=1) // _MICROSECOND
_SIGN = 1 << 63
_ALL_BITS = (1 << 64) - 1
_JULIAN_EPOCH = 2440587.5
_JULIAN_DAYS = (1721425.5, 5373484.5)  # the years 1 to 9999
_WHOLE_JULIAN_DAYS = (2378496.5, 2524593.5)  # 1800 to 2199: any other whole number is likelier Unix time
_LEAST_NANOSECONDS = 10**17
_SPACE = " \t\r\n"
_NUMBER = re.compile(r"[-+]?(?:(\d{1,20})|(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?)", re.ASCII | re.IGNORECASE)
# What `fromisoformat` accepts varies with Python's version, so it sees only what all versions read alike.
_USUAL_TIME = re.compile(
    r"\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d:[0-5]\d(?:\.\d{1,6})?(?:Z|[-+]\d\d:[0-5]\d)?)?", re.ASCII
)
_TIME = re.compile(
    r"""(?P<year>\d{4})
    (?: [-/](?P<month>\d\d?) (?:[-/](?P<day>\d\d?))?
      | (?P<packed>\d{4})
      | -?W(?P<week>\d\d) (?:-?(?P<weekday>\d))? )
    (?: [T\ ]+ (?P<hour>\d\d|\d(?=:))
        (?: :?(?P<minute>\d\d) (?: :?(?P<second>\d\d) (?:[.,](?P<part>\d+))? )? )? )?
    \ * (?P<utc>Z|UTC|GMT)?
    (?(hour) (?: (?P<sign>[-+]) (?P<hours>\d\d) (?::?(?P<minutes>[0-5]\d))? (?:\ [A-Z]{3,5})? )? )
    """,
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)


class Axis(Struct, frozen=True, omit_defaults=True):
    """What a collection's ranges are measured along. `name` is lower case."""

    name: str
    type: AxisType
    span: bool = False
    """Whether a record's place is a `span_place` and not one coordinate. Never for text."""

    def __str__(self) -> str:
        return f"{self.name}:{self.type}"


def spell_axes(axes: Sequence[object]) -> str:
    """One `NAME:TYPE` a line, which is how a source remembers the types that it chose."""
    return "\n".join(map(str, axes))


def split_axis(text: str) -> tuple[str, AxisType | None]:
    """Reads `COLUMN[:TYPE]`. An ending that is no type belongs to the column's name."""
    name, _, ending = text.rpartition(":")
    for axis_type in AXIS_TYPES:
        if name and ending.lower() == axis_type:
            return name, axis_type
    return text, None


def read_time(text: str) -> datetime | None:
    """Reads a year-first date or time. The result is naive if the text has no offset."""
    try:
        if _USUAL_TIME.fullmatch(text):
            return datetime.fromisoformat(text)
        match = _TIME.fullmatch(text.strip(_SPACE)) if len(text) <= 100 else None
        return _spelled_time(match) if match else None
    except (ValueError, OverflowError):
        return None


def int_coordinate(value: object) -> bytes | None:
    """Fractions round down, which keeps them on the right side of every whole bound."""
    if not isinstance(value, int):
        number = _number(value)
        if number is None:
            return None
        value = math.floor(max(-_SIGN, min(number, _SIGN)))
    try:
        return (value + _SIGN).to_bytes(8)
    except OverflowError:
        return (_ALL_BITS if value > 0 else 0).to_bytes(8)


def float_coordinate(value: object) -> bytes | None:
    number = _number(value)
    if number is None:
        return None
    bits = int.from_bytes(struct.pack(">d", number + 0.0))  # adding zero turns -0.0 into 0.0
    return (bits ^ (_ALL_BITS if bits & _SIGN else _SIGN)).to_bytes(8)


def time_coordinate(value: object) -> bytes | None:
    """Microseconds since 1970. A time without an offset is UTC."""
    if isinstance(value, str):
        value = read_time(value) or _number(value)
    if isinstance(value, datetime):
        since = value - (_NAIVE_EPOCH if value.tzinfo is None else EPOCH)
        return (since // _MICROSECOND + _SIGN).to_bytes(8)
    if isinstance(value, date):
        return time_coordinate(datetime(value.year, value.month, value.day, tzinfo=UTC))
    if isinstance(value, int | float):
        return int_coordinate(_microseconds(value))
    return None


def text_coordinate(value: object) -> bytes | None:
    if value is None:
        return None
    if isinstance(value, float) and value.is_integer() and abs(value) < _SIGN:
        value = int(value)
    raw = value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape")
    return raw[: MAX_TEXT_BOUND + 1]


COORDINATE: dict[AxisType, Callable[[object], bytes | None]] = {
    "int": int_coordinate,
    "float": float_coordinate,
    "time": time_coordinate,
    "text": text_coordinate,
}
"""For each type, the coordinate of a stored value, or None if it has none."""


def end_coordinate(axis_type: AxisType, value: object) -> bytes | None:
    """The coordinate of a value that ends a span: rounded up, so that the span is never too narrow."""
    coordinate = COORDINATE[axis_type](value)
    if coordinate is None or axis_type == "float":
        return coordinate
    beyond = _time_beyond(value) if axis_type == "time" else _has_fraction(_number(value))
    return min(int.from_bytes(coordinate) + beyond, _ALL_BITS).to_bytes(8)


def span_place(start: bytes | None, end: bytes | None) -> bytes:
    """Two coordinates end to end, of which the second is excluded. None is open; no length is a point."""
    low, high = sorted((int.from_bytes(start) if start else 0, int.from_bytes(end) if end else _ALL_BITS))
    low = min(low, _ALL_BITS - 1)
    return low.to_bytes(8) + max(high, low + 1).to_bytes(8)


def point_place(coordinates: Sequence[bytes | None]) -> bytes | None:
    """The place on several axes: their coordinates end to end, if there is one on each."""
    return None if None in coordinates else b"".join(filter(None, coordinates))


def show_coordinate(axis_type: AxisType, coordinate: bytes) -> int | float | str:
    """The value at a coordinate, as a user would write it."""
    if axis_type == "text":
        return coordinate.decode(errors="backslashreplace")
    bits = int.from_bytes(coordinate)
    if axis_type == "float":
        return float(struct.unpack(">d", (bits ^ (_SIGN if bits & _SIGN else _ALL_BITS)).to_bytes(8))[0])
    if axis_type == "int":
        return bits - _SIGN
    try:
        return (EPOCH + (bits - _SIGN) * _MICROSECOND).isoformat().replace("+00:00", "Z")
    except OverflowError:
        raise SyncdError("a time lies outside the years 1 to 9999; use a nearer one") from None


def _spelled_time(match: re.Match[str]) -> datetime | None:
    def field(name: str, default: int = 0) -> int:
        return int(match[name] or default)

    if match["week"]:
        day = date.fromisocalendar(field("year"), field("week"), field("weekday", 1))
    elif match["packed"]:
        day = date(field("year"), *divmod(field("packed"), 100))
    else:
        day = date(field("year"), field("month"), field("day", 1))
    clock = timedelta(hours=field("hour"), minutes=field("minute"), seconds=field("second"))
    clock += int(f"{match['part'] or '':0<6.6}") * _MICROSECOND
    if field("minute") > 59 or field("second") > 60 or (field("hour") > 23 and clock != timedelta(days=1)):
        return None
    offset = timedelta(hours=field("hours"), minutes=field("minutes"))
    zone = timezone(-offset if match["sign"] == "-" else offset) if match["sign"] or match["utc"] else None
    return datetime.combine(day, time(), zone) + clock


def _time_beyond(value: object) -> int:
    """How many microseconds an end reaches past its coordinate. A date may mean all of its day."""
    match = _TIME.fullmatch(value.strip(_SPACE)) if isinstance(value, str) and read_time(value) else None
    if not match:
        number = _number(value) or 0
        return _LEAST_NANOSECONDS <= abs(number) < math.inf and number % 1000 != 0
    if match["hour"]:
        return bool((match["part"] or "")[6:].strip("0"))
    if match["month"] and not match["day"]:
        return calendar.monthrange(int(match["year"]), int(match["month"]))[1] * _DAY
    return 7 * _DAY if match["week"] and not match["weekday"] else _DAY


def _has_fraction(number: int | float | None) -> bool:
    return isinstance(number, float) and math.isfinite(number) and not number.is_integer()


def _number(value: object) -> int | float | None:
    if isinstance(value, str):
        match = _NUMBER.fullmatch(value.strip(_SPACE))
        return None if not match else int(match[0]) if match[1] else float(match[0])
    return value if isinstance(value, int | float) and value == value else None


def _microseconds(number: int | float) -> int | float:
    """Tells a stored number's unit by its size: Julian days, or Unix s, ms, µs or ns.

    Its type cannot tell: SQLite stores the Julian day of a noon as an integer in most columns.
    """
    if isinstance(number, float):
        if not math.isfinite(number):
            return number
        number = int(number) if number.is_integer() else number
    first, last = _WHOLE_JULIAN_DAYS if isinstance(number, int) else _JULIAN_DAYS
    if first <= number < last:
        return round((number - _JULIAN_EPOCH) * 86_400_000) * 1000
    for limit, scale in ((10**11, 1_000_000), (10**14, 1000), (_LEAST_NANOSECONDS, 1)):
        if abs(number) < limit:
            return round(number * scale)
    return number // 1000
