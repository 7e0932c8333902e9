"""Dates and times as people write them."""

import re
from datetime import date, time

from syncd.sources.formats.reading import Order

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name: number for number, month in enumerate(_MONTHS.split(), 1) for name in (month, month[:3])
} | {"sept": 9}
_CLOCK = (
    r"(?:(?:T|,?\s+(?:at\s)?)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r"(?:\s?(?P<half>[ap])\.?m\.?)?\s?(?:(?P<utc>Z|UTC|GMT)|(?P<offset>[-+]\d\d):?(?P<minutes>\d\d))?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,?\s)?"
_SPELLINGS = [
    re.compile(spelling + _CLOCK, re.IGNORECASE)
    for spelling in (
        r"(?P<one>\d\d?)(?:(/)|-)(?P<two>\d\d?)(?(2)/|-(?=\d{4}))(?P<year>\d{4}|\d\d)",
        r"(?P<one>\d\d?)\.\s?(?P<two>\d\d?)\.\s?(?P<year>\d{4}|(?<=\d\d\.\d\d\.)\d\d)",
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
        _WEEKDAY
        + r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-\s](?P<name>[a-z]{3,9})\.?,?[-\s](?P<year>\d{4}|\d\d)",
        _WEEKDAY + r"(?P<name>[a-z]{3,9})\.?\s(?P<day>\d\d?)(?:st|nd|rd|th)?,?\s(?P<year>\d{4})",
    )
]


def read_date(cell: str, order: Order) -> str | None:
    """The cell in ISO 8601, or None if it is no date in this order. Years of two digits are 1969 to 2068."""
    for spelling in _SPELLINGS if len(cell) < 80 else ():
        if match := spelling.fullmatch(cell):
            try:
                return _iso(match.groupdict(), order)
            except (ValueError, KeyError):
                return None
    return None


def _iso(parts: dict[str, str], order: Order) -> str:
    if "one" in parts:
        day, month = map(int, (parts["one"], parts["two"])[:: 1 if order == "dmy" else -1])
    else:
        day = int(parts["day"])
        month = _MONTH_NUMBERS[parts["name"].lower()] if "name" in parts else int(parts["month"])
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900
    text = date(year, month, day).isoformat()
    if not parts["hour"]:
        return text
    hour = int(parts["hour"])
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + 12 * (parts["half"] in "pP")
    clock = time(hour, int(parts["minute"]), int(parts["second"] or 0)).isoformat()
    zone = "Z" if parts["utc"] else f"{parts['offset']}:{parts['minutes']}" if parts["offset"] else ""
    return f"{text}T{clock}{'.' + parts['part'] if parts['part'] else ''}{zone}"
