"""Axes, and how a value becomes a coordinate on one.

A coordinate is a byte string whose byte order is the axis order, so every node and every engine
compares alike. Numbers and times take eight bytes; text is its own UTF-8.
"""

import math
import re
import struct
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from typing import Literal, get_args

from msgspec import Struct

from syncd.errors import SyncdError

AxisType = Literal["int", "float", "time", "text"]
AXIS_TYPES: tuple[AxisType, ...] = get_args(AxisType)

MAX_TEXT_BOUND = 1024
"""The longest text bound, in bytes. Coordinates are cut one byte later, which changes no comparison."""

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = EPOCH.replace(tzinfo=None)
_MICROSECOND = timedelta(microseconds=1)
_SIGN = 1 << 63
_ALL_BITS = (1 << 64) - 1
_LAST_JULIAN_DAY = 5373484.5
_JULIAN_EPOCH = 2440587.5
_LOOSE_TIME = re.compile(
    r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?)(?:[T ]+(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?))?)?"
    r"\s*(?:Z|UTC|GMT|([-+]\d\d(?::?\d\d)?)(?: [A-Z]{3,5})?)?",
    re.IGNORECASE,
)


class Axis(Struct, frozen=True):
    """What a collection's ranges are measured along. `name` is lower case."""

    name: str
    type: AxisType

    def __str__(self) -> str:
        return f"{self.name}:{self.type}"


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
        return datetime.fromisoformat(text)
    except ValueError:
        match = _LOOSE_TIME.fullmatch(text.strip())
    if not match:
        return None
    year, month, day, hour, rest, offset = match.groups()
    clock = f"{hour or 0:0>2}{rest or ':00'}{offset or ''}"
    try:
        return datetime.fromisoformat(f"{year}-{month:0>2}-{day or 1:0>2}T{clock}")
    except ValueError:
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
    raw = value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape")
    return raw[: MAX_TEXT_BOUND + 1]


COORDINATE: dict[AxisType, Callable[[object], bytes | None]] = {
    "int": int_coordinate,
    "float": float_coordinate,
    "time": time_coordinate,
    "text": text_coordinate,
}
"""For each type, the coordinate of a stored value, or None if it has none."""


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


def _number(value: object) -> int | float | None:
    if isinstance(value, str):
        try:
            whole = int(value)
            return whole if abs(whole) <= _ALL_BITS else float(value)
        except ValueError:
            try:
                value = float(value)
            except ValueError:
                return None
    return value if isinstance(value, int | float) and value == value else None


def _microseconds(number: int | float) -> int | float:
    """Tells a stored number's unit by its size: Julian days, or Unix s, ms, µs or ns."""
    if isinstance(number, float) and 0 < number < _LAST_JULIAN_DAY:
        return round((number - _JULIAN_EPOCH) * 86_400_000) * 1000
    for limit, scale in ((10**11, 1_000_000), (10**14, 1000), (10**17, 1)):
        if abs(number) < limit:
            return number * scale
    return number // 1000 if isinstance(number, int) else number / 1000
