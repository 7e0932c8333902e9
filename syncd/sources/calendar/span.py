"""A calendar record's span: from the earliest instant of any occurrence to the latest.

Where clients read a record differently, the span covers every reading. protocol/spans.md has the rules.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

from msgspec import Struct

from syncd.replica.axis import int_coordinate, span_place
from syncd.sources.calendar.recurrence import DAY, HOUR, Budget, last_start, read_clock, read_rule, rule_parts
from syncd.sources.calendar.zones import EAST, FLOATING, UTC, WEST, RecordZones, Zone

_EVERYWHERE = span_place(None, None)
_STEPS = 100_000
_DRIFT = 3 * HOUR  # how far the clock of a zone that we do not see may move during a series
_MICROSECONDS = 1_000_000
_FIRST = read_clock("00010101")[0] * _MICROSECONDS
_NEVER = (read_clock("99991231")[0] + DAY) * _MICROSECONDS

_TIMING = re.compile(
    r"""\s*(DTSTART|DTEND|DUE|DURATION|RRULE|RDATE|RECURRENCE-ID)(?![\w-])
    (?: (;(?:[^":]++|"[^"]*+")*+)? :(.*) )?""",
    re.ASCII | re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
_PARAMETER = re.compile(r';([^=;"]*+)=((?:[^";]++|"[^"]*+")*+)')
_DURATION = re.compile(
    r"([-+]?)P(?=.*\d)(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?", re.ASCII | re.IGNORECASE
)

_Stretch = tuple[int, int]
"""Microseconds since 1970, with the end excluded."""


class _Time(Struct, frozen=True):
    """A wall-clock time, and the earliest and latest instant that it may mean, all in seconds."""

    wall: int
    zone: Zone
    early: int
    late: int
    is_date: bool = False


class _Entry(Struct, frozen=True):
    """What one component says about time."""

    start: _Time
    ends: list[_Time]
    rules: list[str]
    dates: list[tuple[_Time, _Time | None]]
    """Each RDATE, with its end if it is a period."""
    replaces: list[_Time]


def span_of(components: Sequence[tuple[str, Sequence[str]]], zones: Mapping[str, str]) -> bytes:
    """The place of the record with these components, each a name and its own unfolded lines.

    `zones` has the text of the file's VTIMEZONE for each TZID. What cannot be read is in every range.
    """
    own = RecordZones(zones)
    try:
        entries = [_read_entry(name, lines, own) for name, lines in components]
        starts, ends = zip(*_stretches(entries), strict=True)
    except (ValueError, OverflowError):
        return _EVERYWHERE
    start, end = min(starts), max(ends)
    return span_place(
        None if start < _FIRST else int_coordinate(min(start, _NEVER - 1)),
        None if end >= _NEVER else int_coordinate(max(end, _FIRST)),
    )


def _stretches(entries: list[_Entry]) -> Iterator[_Stretch]:
    budget = Budget(_STEPS)
    usual = None
    for entry in entries:
        start = entry.start
        yield _stretch(start, entry.ends)
        if not (entry.rules or entry.dates or entry.replaces):
            continue
        length = _length(entry)
        # Given an end before the start, some clients swap the two and repeat from the end.
        swapped = [end for end in entry.ends if _is_before(end, start)]
        for first in [start, *swapped] if entry.rules else []:
            # Moved to another zone's clock, a start in a repeated hour may become the earlier of the two.
            early = first.early - (_DRIFT if first.zone.is_utc else 0)
            for rule in entry.rules:
                yield early * _MICROSECONDS, _series_end(rule, first, length, budget)
        for time, end in entry.dates:
            yield _stretch(time, [end]) if end else _repeat(time, start, length, backwards=bool(swapped))
        for time in entry.replaces:
            if usual is None:
                usual = max((_length(one) for one in entries if not one.replaces), default=0)
            yield _repeat(time, start, usual or length, backwards=False)


def _stretch(start: _Time, ends: list[_Time]) -> _Stretch:
    early, late = start.early, start.late + (DAY if start.is_date else 0)
    for end in ends:
        early, late = min(early, end.early), max(late, end.late)
    return early * _MICROSECONDS, max(late * _MICROSECONDS, start.late * _MICROSECONDS + 1)


def _is_before(end: _Time, start: _Time) -> bool:
    return end.wall < start.wall if end.zone == start.zone else end.early < start.late


def _length(entry: _Entry) -> int:
    """The longest that an occurrence may last, on the wall clock or in elapsed time."""
    start = entry.start
    lengths = [DAY if start.is_date else 0]
    for end in entry.ends:
        if end.zone == start.zone:
            lengths.append(abs(end.wall - start.wall))
        if not (start.zone is FLOATING and end.zone is FLOATING):
            lengths += [end.late - start.early, start.late - end.early]
    return max(lengths)


def _repeat(time: _Time, start: _Time, length: int, *, backwards: bool) -> _Stretch:
    """An occurrence at `time` of what first happens at `start`."""
    if time.is_date and not start.is_date:
        length += DAY  # it may keep the start's time of day
    if length and (time.zone.is_utc or time.zone != start.zone):
        length += _DRIFT  # its length may be measured on another zone's clock
    return _stretch(time, [_after(time, 0, way * length) for way in ((1, -1) if backwards else (1,))])


def _series_end(text: str, start: _Time, length: int, budget: Budget) -> int:
    try:
        parts = rule_parts(text)
    except ValueError:
        return _NEVER
    if "UNTIL" in parts:
        last, is_date, is_utc = read_clock(parts["UNTIL"])
        if is_date and not start.is_date:
            last += DAY
        if is_utc and start.zone is FLOATING:
            last += EAST
        if not is_utc or start.zone is FLOATING:
            last -= WEST
    else:
        try:
            last = _counted_last(parts, start, budget)
        except (ValueError, OverflowError):
            return _NEVER
    if start.zone.is_utc:
        length += _DRIFT
    elif start.zone is not FLOATING and length:
        # The clock may go back during the last occurrence.
        near = (last - length - DAY, last, last + length, last + length + DAY)
        offsets = [offset for wall in near for offset in start.zone.offsets(wall)]
        length += max(offsets) - min(offsets)
    return (last + length) * _MICROSECONDS + 1


def _counted_last(parts: dict[str, str], start: _Time, budget: Budget) -> int:
    """The latest instant at which the last occurrence of a rule with a COUNT may begin."""
    rule, times = read_rule(parts), int(parts.get("COUNT", 0))
    if start.is_date and rule.reads_time_of_day:
        raise ValueError("clients disagree on whether a date has hours")
    if start.zone.is_utc:
        # X-WR-TIMEZONE moves a series to a zone where it may start on another day, or at another hour.
        shifts = range(WEST, EAST + 1, HOUR // 4) if rule.reads_time_of_day else (WEST, 0, EAST)
        return _DRIFT + max(last_start(rule, start.wall + shift, times, budget) - shift for shift in shifts)
    wall = last_start(rule, start.wall, times, budget)
    late = _at(wall, start.zone).late
    if rule.frequency in ("HOURLY", "MINUTELY", "SECONDLY"):
        return max(late, start.late + wall - start.wall)  # some clients step in elapsed time
    return late


def _read_entry(kind: str, lines: Sequence[str], zones: RecordZones) -> _Entry:
    """Raises ValueError if the component has no start, or a line about time that cannot be read."""
    times: dict[str, _Time] = {}
    duration = None
    rules: list[str] = []
    dates: list[tuple[_Time, _Time | None]] = []
    for match in filter(None, map(_TIMING.match, lines)):
        name, parameters, value = match.groups()
        name = name.upper()
        if value is None:
            raise ValueError("a line has no value")
        if name == "RRULE":
            rules.append(value)
        elif name == "DURATION":
            if duration not in (None, value):
                raise ValueError("two durations")
            duration = value
        else:
            zone, dates_only = _read_parameters(parameters, zones) if parameters else (None, False)
            if name == "RDATE":
                dates += [_read_period(one, zone, dates_only) for one in value.split(",") if one.strip()]
            else:
                time = _read_time(value, zone, dates_only)
                if times.setdefault(name, time) != time:
                    raise ValueError("two times of one name")
    due = times.get("DUE")
    start = times.get("DTSTART") or (due if kind == "VTODO" else None)
    if start is None:
        raise ValueError("no start")
    ends = [times["DTEND"]] if "DTEND" in times else []
    if due:
        ends += [due, _at(due.wall + DAY, FLOATING)] if due.is_date else [due]
    if duration is not None:
        days, seconds = _read_duration(duration)
        ends.append(_after(start, days, seconds))
        if start is due:
            ends.append(_after(start, -days, -seconds))  # the work may lead up to the deadline
    return _Entry(start, ends, rules, dates, [times["RECURRENCE-ID"]] if "RECURRENCE-ID" in times else [])


def _read_parameters(text: str, zones: RecordZones) -> tuple[Zone | None, bool]:
    """A line's zone, and whether it says that its values are dates."""
    zone, dates_only = None, False
    for name, value in _PARAMETER.findall(text):
        name, value = name.strip().upper(), value.strip('"')
        if name == "RANGE" or (name == "TZID" and zone):
            raise ValueError("a change to a range of occurrences, or two zones")
        if name == "TZID":
            zone = zones.named(value)
        elif name == "VALUE":
            dates_only = value.upper() == "DATE"
    return zone, dates_only


def _read_time(text: str, zone: Zone | None, dates_only: bool) -> _Time:
    wall, is_date, is_utc = read_clock(text)
    if is_date:
        return _Time(wall, FLOATING, wall - EAST, wall - WEST, is_date=True)
    if dates_only:
        raise ValueError("a date with a time of day")
    if is_utc and zone and not zone.is_utc:
        zone = FLOATING  # clients disagree on which of the two wins
    return _at(wall, zone or (UTC if is_utc else FLOATING))


def _read_period(text: str, zone: Zone | None, dates_only: bool) -> tuple[_Time, _Time | None]:
    first, slash, second = text.partition("/")
    start = _read_time(first, zone, dates_only)
    if not slash:
        return start, None
    if "P" in second.upper():
        return start, _after(start, *_read_duration(second))
    return start, _read_time(second, zone, dates_only)


def _read_duration(text: str) -> tuple[int, int]:
    """Days and seconds, apart because a day is not always 24 hours."""
    match = _DURATION.fullmatch(text.strip())
    if not match:
        raise ValueError("not a duration")
    weeks, days, hours, minutes, seconds = map(int, match.groups("0")[1:])
    sign = -1 if match[1] == "-" else 1
    return sign * (7 * weeks + days), sign * (hours * HOUR + minutes * 60 + seconds)


def _at(wall: int, zone: Zone) -> _Time:
    least, greatest = zone.offsets(wall)
    return _Time(wall, zone, wall - greatest, wall - least)


def _after(start: _Time, days: int, seconds: int) -> _Time:
    """The standard adds days on the wall clock and the rest as elapsed time. Clients also do both either way."""
    total = days * DAY + seconds
    end = _at(start.wall + total, start.zone)
    early, late = min(end.early, start.early + total), max(end.late, start.late + total)
    if days and seconds:
        day = _at(start.wall + days * DAY, start.zone)
        early, late = min(early, day.early + seconds), max(late, day.late + seconds)
    return _Time(end.wall, start.zone, early, late)
