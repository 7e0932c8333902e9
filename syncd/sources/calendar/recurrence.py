"""Recurrence rules on a wall clock, which counts seconds since 1970 in no zone.

dateutil cannot be stopped between two results, and searches up to the year 9999 for one that never
comes. So rules are walked here, where every step is paid for from a budget.
"""

import re
from calendar import isleap, monthrange
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import count, product

from msgspec import Struct

HOUR = 3600
DAY = 24 * HOUR

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_CLOCK = re.compile(r"\s*(\d{8})(?:T([01]\d|2[0-3])([0-5]\d)([0-5]\d|60)(Z)?)?\s*", re.ASCII | re.IGNORECASE)
_WEEKDAYS = ("MO", "TU", "WE", "TH", "FR", "SA", "SU")
_SECONDS = {"SECONDLY": 1, "MINUTELY": 60, "HOURLY": HOUR, "DAILY": DAY, "WEEKLY": 7 * DAY}
_MONTHS = {"MONTHLY": 1, "YEARLY": 12}
_TIME_PARTS = (("BYHOUR", HOUR, 24), ("BYMINUTE", 60, 60), ("BYSECOND", 1, 60))
_LIMITS = {
    "BYSECOND": (0, 59),
    "BYMINUTE": (0, 59),
    "BYHOUR": (0, 23),
    "BYMONTH": (1, 12),
    "BYMONTHDAY": (-31, 31),
    "BYYEARDAY": (-366, 366),
    "BYWEEKNO": (-53, 53),
    "BYSETPOS": (-366, 366),
}


class Budget:
    """Steps left. Counting steps and not time gives every machine the same result."""

    def __init__(self, steps: int) -> None:
        self._steps = steps

    def spend(self, steps: int) -> None:
        self._steps -= steps
        if self._steps < 0:
            raise ValueError("too many steps")


class Rule(Struct, frozen=True):
    """An RRULE without its end."""

    frequency: str
    interval: int
    week_start: int
    weekdays: frozenset[tuple[int, int]]
    """Pairs of a weekday and which of them in the month or year, where 0 is each."""
    by: dict[str, frozenset[int]]

    @property
    def reads_time_of_day(self) -> bool:
        if _SECONDS.get(self.frequency, DAY) < DAY:
            return bool(self.by or self.weekdays)
        return any(name in self.by for name, _, _ in _TIME_PARTS)


def read_clock(text: str) -> tuple[int, bool, bool]:
    """A DATE or DATE-TIME as (wall clock, whether it is a date, whether it is UTC). Raises ValueError."""
    match = _CLOCK.fullmatch(text)
    if not match:
        raise ValueError("not a date")
    day, hour, minute, second, utc = match.groups()
    midnight = (date.fromisoformat(day).toordinal() - _EPOCH_DAY) * DAY
    if hour is None:
        return midnight, True, False
    return midnight + int(hour) * HOUR + int(minute) * 60 + int(second), False, utc is not None


def date_of(wall: int) -> date:
    """Raises ValueError or OverflowError outside the years 1 to 9999."""
    return date.fromordinal(wall // DAY + _EPOCH_DAY)


def rule_parts(text: str) -> dict[str, str]:
    """An RRULE's values by name. Raises ValueError if one name has two."""
    parts: dict[str, str] = {}
    for part in text.upper().split(";"):
        name, _, value = (piece.strip() for piece in part.partition("="))
        if name and parts.setdefault(name, value) != value:
            raise ValueError("a rule part is repeated")
    return parts


def read_rule(parts: dict[str, str]) -> Rule:
    """Raises ValueError for a rule that is invalid, or that clients are known to read differently."""
    frequency, interval = parts.get("FREQ", ""), int(parts.get("INTERVAL", 1))
    by = {}
    for name in parts.keys() - {"FREQ", "INTERVAL", "WKST", "BYDAY", "COUNT", "UNTIL"}:
        if name not in _LIMITS:
            raise ValueError("unknown rule part")
        least, most = _LIMITS[name]
        by[name] = numbers = frozenset(map(int, parts[name].split(",")))
        if min(numbers) < least or max(numbers) > most or (least and 0 in numbers):
            raise ValueError("a rule part is out of range")
    days = [day.strip() for day in parts["BYDAY"].split(",")] if "BYDAY" in parts else []
    weekdays = frozenset((_WEEKDAYS.index(day[-2:]), int(day[:-2] or 0)) for day in days)
    numbered = {nth != 0 for _, nth in weekdays}
    if interval < 1 or (frequency not in _SECONDS and frequency not in _MONTHS):
        raise ValueError("a rule has no step")
    if len(numbered) > 1 or (True in numbered and frequency not in _MONTHS):
        raise ValueError("numbered weekdays have no one meaning here")
    return Rule(frequency, interval, _WEEKDAYS.index(parts.get("WKST", "MO")), weekdays, by)


def last_start(rule: Rule, start: int, times: int, budget: Budget) -> int:
    """When a rule with COUNT=`times` last occurs, at the latest. Raises ValueError or OverflowError.

    A start that the rule does not match is not counted, which is the later of its two readings.
    """
    if times < 1:
        raise ValueError("a rule has no count")
    if rule.frequency in _SECONDS and not rule.by and not rule.weekdays:
        return start + (times - 1) * rule.interval * _SECONDS[rule.frequency]
    periods = _periods(rule, start, start, budget)
    if rule.frequency == "WEEKLY" and "BYSETPOS" in rule.by:
        next(periods)  # clients disagree on whether the first week's positions count from the start
    while True:
        for wall in next(periods):
            times -= wall >= start
            if not times:
                return wall


def in_year(rule: Rule, start: int, year: int, budget: Budget) -> list[int]:
    """What a yearly rule gives in one year, whether or not it has begun."""
    return next(_periods(rule, start, _midnight(year, 1), budget))


def _periods(rule: Rule, start: int, first: int, budget: Budget) -> Iterator[list[int]]:
    """The occurrences of each period, without end, from the one that holds `first`."""
    rule = _completed(rule, date_of(start))
    unit = min(_SECONDS.get(rule.frequency, DAY), DAY)
    finer = [
        sorted(size * number for number in rule.by.get(name, [start // size % limit]))
        for name, size, limit in _TIME_PARTS
        if size < unit
    ]
    coarser = [(rule.by[name], size, n) for name, size, n in _TIME_PARTS if size >= unit and name in rule.by]
    clock = []
    for pieces in product(*finer):
        budget.spend(1)
        clock.append(sum(pieces))
    positions = rule.by.get("BYSETPOS", frozenset())
    for slots in _slots(rule, first - first % unit):
        budget.spend(2 + len(slots) + len(positions))
        slots = [slot for slot in slots if _is_on_day(rule, date_of(slot))]
        for numbers, size, limit in coarser:
            slots = [slot for slot in slots if slot // size % limit in numbers]
        budget.spend(len(slots) * len(clock))
        walls = [slot + time for slot in slots for time in clock]
        yield sorted({walls[n - (n > 0)] for n in positions if abs(n) <= len(walls)}) if positions else walls


def _completed(rule: Rule, start: date) -> Rule:
    """A rule that names no day takes it from its start."""
    by, weekdays = dict(rule.by), rule.weekdays
    if not weekdays and "BYYEARDAY" not in by:
        if "BYWEEKNO" in by:
            raise ValueError("clients disagree on which days a bare week holds")
        if rule.frequency == "WEEKLY" and "BYMONTHDAY" not in by:
            weekdays = frozenset([(start.weekday(), 0)])
        if rule.frequency in _MONTHS:
            by.setdefault("BYMONTHDAY", frozenset([start.day]))
        # Some clients repeat a yearly BYMONTHDAY in every month. They finish sooner.
        if rule.frequency == "YEARLY" and not ("BYSETPOS" in by and "BYMONTHDAY" in rule.by):
            by.setdefault("BYMONTH", frozenset([start.month]))
    return Rule(rule.frequency, rule.interval, rule.week_start, weekdays, by)


def _slots(rule: Rule, first: int) -> Iterator[Sequence[int]]:
    """For each period, when its days begin, or when it begins if it is shorter than a day."""
    day = date_of(first)
    if rule.frequency in _SECONDS:
        length = _SECONDS[rule.frequency]
        if rule.frequency == "WEEKLY":
            first -= (day.weekday() - rule.week_start) % 7 * DAY
        for begin in count(first, length * rule.interval):
            yield range(begin, begin + length, DAY)
    length = _MONTHS[rule.frequency]
    wanted = rule.by.get("BYMONTH", range(1, 13))
    for begin in count((day.year * 12 + day.month - 1) // length * length, length * rule.interval):
        year, before = divmod(begin, 12)
        slots: list[int] = []
        for month in range(before + 1, before + 1 + length):
            if month in wanted:
                midnight = _midnight(year, month)
                slots += range(midnight, midnight + monthrange(year, month)[1] * DAY, DAY)
        yield slots


def _is_on_day(rule: Rule, day: date) -> bool:
    by, weekday = rule.by, day.weekday()
    if "BYMONTH" in by and day.month not in by["BYMONTH"]:
        return False
    if rule.weekdays and (weekday, 0) not in rule.weekdays:
        ahead, behind = (
            _in_year(day) if rule.frequency == "YEARLY" and "BYMONTH" not in by else _in_month(day)
        )
        if rule.weekdays.isdisjoint([(weekday, (ahead + 6) // 7), (weekday, behind // 7)]):
            return False
    if "BYWEEKNO" in by:
        # A week belongs to the year of its fourth day.
        ahead, behind = _in_year(date.fromordinal(day.toordinal() - (weekday - rule.week_start) % 7 + 3))
        weeks = by["BYWEEKNO"]
        if not weeks.isdisjoint([1, 52, 53, -1, -52, -53]):
            raise ValueError("clients disagree on weeks that cross a new year")
        if weeks.isdisjoint([(ahead + 6) // 7, behind // 7]):
            return False
    if "BYMONTHDAY" in by and by["BYMONTHDAY"].isdisjoint(_in_month(day)):
        return False
    return "BYYEARDAY" not in by or not by["BYYEARDAY"].isdisjoint(_in_year(day))


def _in_month(day: date) -> tuple[int, int]:
    """A day's number from the start, where the first is 1, and from the end, where the last is -1."""
    return day.day, day.day - monthrange(day.year, day.month)[1] - 1


def _in_year(day: date) -> tuple[int, int]:
    number = day.toordinal() - date(day.year, 1, 1).toordinal() + 1
    return number, number - 366 - isleap(day.year)


def _midnight(year: int, month: int) -> int:
    return (date(year, month, 1).toordinal() - _EPOCH_DAY) * DAY
