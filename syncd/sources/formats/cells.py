"""What one cell of a CSV file looks like. Reading and writing share this, so that each undoes the other."""

import re
from enum import Enum, auto

from syncd.sources.formats.dates import read_date
from syncd.sources.formats.json_lines import UNREADABLE, read_json, write_json
from syncd.sources.formats.numbers import read_number

NULL = "\\N"
GUARD = "'"
"""Spreadsheets take what follows it as text."""
BOOLEANS = {
    spell(word): word == "true" for word in ("true", "false") for spell in (str, str.upper, str.title)
}

_FORMULA = tuple("=+-@＝＋－＠")
_INTEGER = re.compile(r"0|-?[1-9]\d{0,14}", re.ASCII)
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d(?::?\d\d)?)?)?", re.ASCII
)
_USUAL_DECIMAL = re.compile(r"-?(?:0|[1-9]\d{0,6})\.(?:\d\d?|\d{4,7})", re.ASCII)
_DIGIT = re.compile(r"\d")


class Look(Enum):
    NEUTRAL = auto()
    """Empty, null or guarded, which suits any column."""
    TEXT = auto()
    MARKED = auto()
    """Ordinary text after an apostrophe."""
    LITERAL = auto()
    """A truth value, or JSON as an export writes it."""
    WHOLE = auto()
    GROUPS = auto()
    """Digits in threes, which may as well be a phone number or an address."""
    POINT = auto()
    COMMA = auto()
    POINT_OR_GROUP = auto()
    COMMA_OR_GROUP = auto()
    DATE = auto()
    DAY_FIRST = auto()
    MONTH_FIRST = auto()
    EITHER_FIRST = auto()

    __hash__ = object.__hash__  # Enum's own is slow


def look_of(cell: str) -> Look:
    if _INTEGER.fullmatch(cell):
        return Look.WHOLE
    if _USUAL_DECIMAL.fullmatch(cell):
        return Look.POINT
    if cell.startswith(GUARD):
        return Look.NEUTRAL if is_guarded(cell) else Look.MARKED
    bare = cell.strip()
    if not bare or cell == NULL:
        return Look.NEUTRAL
    if is_iso(bare):
        return Look.DATE
    if bare in BOOLEANS or (bare[0] in "[{" and _is_json(bare)):
        return Look.LITERAL
    if len(bare) > 80 or not _DIGIT.search(bare):
        return Look.TEXT
    return _number_look(bare) or _date_look(bare)


def is_iso(cell: str) -> bool:
    return _ISO.fullmatch(cell) is not None


def is_guarded(cell: str) -> bool:
    """Whether the cell begins with an apostrophe that is no part of its text."""
    rest = cell[1:]
    return cell.startswith(GUARD) and (
        rest.startswith(GUARD) or needs_guard(rest) or look_of(rest) is not Look.TEXT
    )


def needs_guard(text: str) -> bool:
    """Whether text would run as a formula, or be read as something else, in any column."""
    return text.startswith(_FORMULA) or text in ("", NULL) or text != text.strip() or is_guarded(text)


def _is_json(cell: str) -> bool:
    try:
        return write_json(read_json(cell)).decode() == cell
    except UNREADABLE:
        return False


def _number_look(cell: str) -> Look | None:
    point, comma = read_number(cell, "."), read_number(cell, ",")
    if point is None or comma is None:
        if type(comma) is int and "," not in cell:
            return Look.GROUPS
        return Look.POINT if point is not None else Look.COMMA if comma is not None else None
    if point == comma:
        return Look.GROUPS if " " in cell else Look.WHOLE
    return Look.POINT_OR_GROUP if "." in cell else Look.COMMA_OR_GROUP


def _date_look(cell: str) -> Look:
    day_first, month_first = read_date(cell, "dmy"), read_date(cell, "mdy")
    if day_first and month_first:
        return Look.DATE if day_first == month_first else Look.EITHER_FIRST
    return Look.DAY_FIRST if day_first else Look.MONTH_FIRST if month_first else Look.TEXT
