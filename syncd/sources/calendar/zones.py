"""Which offsets from UTC a wall-clock time may have, by a file's own VTIMEZONE and by the IANA rules.

Nothing here reads the machine's zone or its zone files, and a definition is known by its text, never
by its name: two files may give one name different meanings.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Struct

from syncd.sources.calendar.recurrence import (
    DAY,
    HOUR,
    Budget,
    Rule,
    date_of,
    in_year,
    last_start,
    read_clock,
    read_rule,
    rule_parts,
)

WEST, EAST = -12 * HOUR, 14 * HOUR
"""The least and the greatest offset in use."""

_MAX_DEFINITION = 100_000  # characters; a zone's whole history takes about 10,000
_MAX_RULES_AT_ONCE = 8
_STEPS = 20_000
_STEPS_A_YEAR = 1000
_YEARS = range(1900, 2200)  # those in which a definition is worked out, which bounds its cost and its size
_MAX_ZONES = 8  # in one record
_FIRST, _LAST = read_clock("00010103")[0], read_clock("99991229")[0]
_EPOCH = datetime.fromisoformat("1970-01-01")
_LINE = re.compile(r"^([A-Z-]+)(?:;[^:\n]*)?:(.*)", re.MULTILINE)
_OFFSET = re.compile(r"([-+])([01]\d|2[0-3])([0-5]\d)([0-5]\d)?", re.ASCII)


class _Change(NamedTuple):
    """The clock changes. Times from `begin` up to `end` are skipped or happen twice."""

    begin: int
    end: int
    before: int
    after: int


class _Yearly(Struct, frozen=True):
    """A change that a rule repeats from `start` to `until`, on the clock as it was before."""

    rule: Rule
    start: int
    until: int
    before: int
    after: int

    def changes(self, year: int, budget: Budget) -> list[_Change]:
        """Those of a year and its neighbours."""
        changes = []
        for near in range(max(year - 1, 1), min(year + 1, 9999) + 1):
            walls = in_year(self.rule, self.start, near, budget)
            if not walls:
                raise ValueError("a zone's rule skips a year")
            changes += [_change(w, self.before, self.after) for w in walls if self.start < w <= self.until]
        return changes


class _Definition:
    """A VTIMEZONE. Where its changes cannot be worked out, any offset that it names may apply."""

    def __init__(self, text: str) -> None:
        self._any = [-DAY, DAY]
        self._fixed: list[_Change] = []
        self._yearly: list[_Yearly] = []
        self._by_year: dict[int, list[_Change]] = {}
        try:
            observances = _observances(text)
            named = [_offset(one, name) for one in observances for name in ("TZOFFSETFROM", "TZOFFSETTO")]
            self._any = [min(named), max(named)]
            budget = Budget(_STEPS)
            for observance in observances:
                self._add(observance, budget)
            self._fixed = sorted(set(self._fixed))
        except (ValueError, OverflowError):
            self._fixed, self._yearly = [], []

    def offsets(self, wall: int, year: int) -> list[int]:
        if year in _YEARS and year not in self._by_year:
            self._by_year[year] = self._changes_near(year)
        changes = self._by_year.get(year, [])
        index = bisect_left(changes, (wall + 1,))
        if not index:
            return self._any
        last = changes[index - 1]
        if index > 1 and last.begin - changes[index - 2].begin < DAY:
            return self._any  # two changes at once, and either may win
        # The next change says what came before it, and a faulty definition contradicts itself there.
        following = changes[index].before if index < len(changes) else last.after
        return [last.after, last.before if wall < last.end else last.after, following]

    def _changes_near(self, year: int) -> list[_Change]:
        """In order, the changes of a year, two before it and one after. Empty if they are not known."""
        first, last = read_clock(f"{year:04}0101")[0] - DAY, read_clock(f"{year:04}1231")[0] + 2 * DAY
        running = [one for one in self._yearly if one.start <= last and one.until >= first]
        if len(running) > _MAX_RULES_AT_ONCE:
            return []
        fixed, budget = self._fixed, Budget(_STEPS_A_YEAR)
        changes = set(fixed[max(bisect_left(fixed, (first,)) - 2, 0) : bisect_right(fixed, (last,)) + 1])
        try:
            return sorted(changes.union(*(one.changes(year, budget) for one in running)))
        except (ValueError, OverflowError):
            return []

    def _add(self, observance: dict[str, list[str]], budget: Budget) -> None:
        before, after = _offset(observance, "TZOFFSETFROM"), _offset(observance, "TZOFFSETTO")
        (text,) = observance.get("DTSTART", [])
        dates = [text, *(one for line in observance.get("RDATE", []) for one in line.split(","))]
        clocks = [read_clock(one) for one in dates]
        if "EXDATE" in observance or "EXRULE" in observance or any(is_utc for _, _, is_utc in clocks):
            raise ValueError("clients disagree on when this zone changes")
        self._fixed += [_change(wall, before, after) for wall, _, _ in clocks]
        start = clocks[0][0]
        for parts in map(rule_parts, observance.get("RRULE", [])):
            rule, until = read_rule(parts), _LAST
            if rule.frequency != "YEARLY" or rule.interval != 1:
                raise ValueError("a zone's rule is not yearly")
            if "UNTIL" in parts:
                until, is_date, is_utc = read_clock(parts["UNTIL"])
                until += DAY - 1 if is_date else before if is_utc else 0
            elif "COUNT" in parts:
                until = last_start(rule, start, int(parts["COUNT"]), budget)
            yearly = _Yearly(rule, start, min(until, _LAST), before, after)
            self._yearly.append(yearly)
            # A rule's last change holds after the rule has ended.
            self._fixed += yearly.changes(date_of(yearly.until).year, budget)


class Zone(Struct, frozen=True):
    """Every reading of a time's zone."""

    always: tuple[int, ...] = ()
    definition: _Definition | None = None
    iana: ZoneInfo | None = None
    is_utc: bool = False

    def offsets(self, wall: int) -> tuple[int, int]:
        """The least and the greatest offset, in seconds east, that a wall-clock time may have."""
        if not self.definition and not self.iana:
            return self.always[0], self.always[-1]
        wall = min(max(wall, _FIRST), _LAST)
        local = _EPOCH + timedelta(0, wall)
        found = list(self.always)
        if self.definition:
            found += self.definition.offsets(wall, local.year)
        if self.iana:
            for reading in (local, local.replace(fold=1)):
                offset = self.iana.utcoffset(reading)
                found.append(int(offset.total_seconds()) if offset else 0)
        return min(found), max(found)


UTC = Zone((0,), is_utc=True)
FLOATING = Zone((WEST, EAST))


class RecordZones:
    """The zones of one record, given the text of its file's VTIMEZONE for each TZID."""

    def __init__(self, definitions: Mapping[str, str]) -> None:
        self._definitions = definitions
        self._used: dict[str, Zone] = {}

    def named(self, tzid: str) -> Zone:
        """Raises ValueError past a few zones, because each may be costly."""
        if tzid not in self._used:
            if len(self._used) == _MAX_ZONES:
                raise ValueError("too many zones")
            definition = self._definitions.get(tzid)
            is_huge = len(tzid) + len(definition or "") > _MAX_DEFINITION
            self._used[tzid] = Zone((-DAY, DAY)) if is_huge else _zone(tzid, definition)
        return self._used[tzid]


@lru_cache(maxsize=128)
def _zone(tzid: str, definition: str | None) -> Zone:
    name = _iana_names().get(tzid.lower())
    if definition is None and name != tzid:
        return FLOATING
    name = name or _likely_name(tzid)
    iana = _iana(name) if name else None
    is_utc = iana is not None and iana.tzname(None) == "UTC"
    return Zone((), None if definition is None else _Definition(definition), iana, is_utc)


def _likely_name(tzid: str) -> str | None:
    """The IANA zone that clients take a prefixed name or a Windows name for."""
    pieces = tzid.strip().strip("/").lower().split("/")
    for length in (3, 2, 1):
        if name := _iana_names().get("/".join(pieces[-length:])):
            return name
    from icalendar.timezone.windows_to_olson import WINDOWS_TO_OLSON  # slow to import, and seldom needed

    return _iana_names().get(WINDOWS_TO_OLSON.get(tzid, "").lower())


@cache
def _iana_names() -> dict[str, str]:
    return {name.lower(): name for name in files("tzdata").joinpath("zones").read_text("ascii").split()}


@cache
def _iana(name: str) -> ZoneInfo:
    with files("tzdata").joinpath(f"zoneinfo/{name}").open("rb") as file:
        return ZoneInfo.from_file(file, key=name)


def _observances(text: str) -> list[dict[str, list[str]]]:
    """The values of each STANDARD and DAYLIGHT, by property."""
    observances: list[dict[str, list[str]]] = []
    current: dict[str, list[str]] = {}
    for name, value in _LINE.findall(text.upper()):
        if name in ("BEGIN", "END"):
            current = {}
            if name == "BEGIN" and value.strip() != "VTIMEZONE":
                observances.append(current)
        else:
            current.setdefault(name, []).append(value.strip())
    return observances


def _offset(observance: dict[str, list[str]], name: str) -> int:
    (text,) = observance.get(name, [])
    match = _OFFSET.fullmatch(text)
    if not match:
        raise ValueError("not an offset")
    seconds = int(match[2]) * HOUR + int(match[3]) * 60 + int(match[4] or 0)
    return -seconds if match[1] == "-" else seconds


def _change(wall: int, before: int, after: int) -> _Change:
    jump = after - before
    return _Change(wall + min(jump, 0), wall + max(jump, 0), before, after)
