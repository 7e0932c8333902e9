"""Spans against the occurrences that recurring-ical-events finds."""

import random
import re
from collections import defaultdict
from datetime import UTC, datetime, time, timedelta, timezone
from pathlib import Path

import icalendar
import pytest
import recurring_ical_events

from syncd.replica.axis import span_place, time_coordinate
from syncd.sources.calendar.span import span_of

CALENDARS = Path(__file__).parents[4] / "shared/data/calendars"
KINDS = ["VEVENT", "VTODO", "VJOURNAL"]
FARTHEST = [timezone(timedelta(hours=14)), timezone(timedelta(hours=-12))]
OPEN = span_place(None, None)[8:]
ZONES = [
    "Europe/Berlin",
    "America/Los_Angeles",
    "Australia/Lord_Howe",
    "Pacific/Kiritimati",
    "Asia/Kathmandu",
]
DAYS = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"]


def spans_in(text):
    text = re.sub(r"\n[ \t]", "", text)
    zones = {
        re.search(r"^TZID:(.*)", zone, re.M)[1]: zone
        for zone in re.findall(r"BEGIN:VTIMEZONE.*?END:VTIMEZONE", text, re.S)
    }
    text = re.sub(r"BEGIN:VALARM.*?END:VALARM\n", "", text, flags=re.S)
    records = defaultdict(list)
    for kind, body in re.findall(rf"BEGIN:({'|'.join(KINDS)})\n(.*?)END:\1", text, re.S):
        records[re.search(r"^UID:(.*)", body, re.M)[1]].append((kind, body.splitlines()))
    return {uid: span_of(components, zones) for uid, components in records.items()}


def occurrences_in(text, last_year):
    """Each occurrence's UID and span. One without a zone is given in both of the farthest zones."""
    icalendar.use_zoneinfo()  # forgets the previous file's VTIMEZONEs
    query = recurring_ical_events.of(icalendar.Calendar.from_ical(text), components=KINDS)
    for found in query.between(1970, last_year):
        times = [found["DTSTART"].dt, found.get("DTEND", found.get("DUE", found["DTSTART"])).dt]
        times = [one if isinstance(one, datetime) else datetime.combine(one, time()) for one in times]
        readings = [[one if one.tzinfo else one.replace(tzinfo=zone) for one in times] for zone in FARTHEST]
        yield str(found["UID"]), [span_place(*map(time_coordinate, reading)) for reading in readings]


def check(text, last_year):
    """Asserts that no occurrence lies outside its span, and returns the spans and the occurrences."""
    spans, found = spans_in(text), list(occurrences_in(text, last_year))
    for uid, readings in found:
        for reading in readings:
            assert spans[uid][:8] <= reading[:8], text
            assert reading[8:] <= spans[uid][8:], text
    return spans, found


def generated_rule(chance):
    """A rule that keeps yielding, because the oracle stalls on any other."""

    def some(values):
        return ",".join(map(str, chance.sample(list(values), chance.randint(1, 3))))

    day, days, months = chance.choice(DAYS), some(DAYS), some(range(1, 13))
    rule = chance.choice(
        [
            "MINUTELY",
            "HOURLY",
            f"HOURLY;BYDAY={days};BYMINUTE=5,50",
            "DAILY",
            f"DAILY;BYDAY={days}",
            f"DAILY;BYMONTH={months}",
            f"DAILY;BYHOUR={some(range(24))}",
            "WEEKLY",
            f"WEEKLY;BYDAY={days};WKST={day}",
            f"WEEKLY;BYDAY=MO,WE,SA;BYSETPOS={chance.choice([1, 2, -1])}",
            "MONTHLY",
            f"MONTHLY;BYMONTHDAY={some([1, 15, 29, 31, -1, -30])}",
            f"MONTHLY;BYDAY={chance.choice([1, 2, 5, -1, -2])}{day}",
            f"MONTHLY;BYDAY={days};BYSETPOS={some([1, 3, -1, -2])}",
            f"MONTHLY;BYDAY={day};BYMONTHDAY=7,8,9,10,11,12,13",
            "YEARLY",
            f"YEARLY;BYMONTH=1,{months}",
            f"YEARLY;BYMONTH={months};BYDAY=-1{day}",
            f"YEARLY;BYDAY={chance.choice([1, 20, -3])}{day}",
            f"YEARLY;BYYEARDAY={some([1, 60, 200, -1, -100])}",
            f"YEARLY;BYWEEKNO={some([2, 20, 51, -5])};BYDAY={days};WKST={day}",
        ]
    )
    return f"FREQ={rule};INTERVAL={chance.choice([1, 1, 2, 3])}"


def generated_calendar(chance):
    start = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(minutes=30 * chance.randrange(366 * 48))
    if chance.random() < 0.3:
        start = start.replace(day=chance.randint(24, 31), month=chance.choice([3, 10]))
    local, rule = "%Y%m%dT%H%M%S", generated_rule(chance)
    forms = [f":{local}Z", f":{local}", f";TZID={chance.choice(ZONES)}:{local}"]
    is_fine = re.search("HOUR|MINUTE", rule)
    form = chance.choice(forms if is_fine else [*forms, ";VALUE=DATE:%Y%m%d"])
    hours = chance.choice([0, 24, 72] if "DATE" in form else [0, 1, 5, 24, 60, -2, -30])
    until = start + timedelta(hours=chance.randrange(6 if is_fine else 2000))
    ends = [f"UNTIL={until:{shape}}" for shape in (f"{local}Z", local, "%Y%m%d")]
    end = chance.choice(ends) if chance.random() < 0.3 else f"COUNT={chance.randint(1, 12)}"
    length = f"{abs(hours) // 24}D" if hours % 24 == 0 else f"T{abs(hours)}H"
    lines = [
        f"DTSTART{start:{form}}",
        chance.choice(
            [f"DTEND{start + timedelta(hours=hours):{form}}", f"DURATION:{'-' * (hours < 0)}P{length}"]
        ),
        f"RRULE:{rule};{end}",
    ]
    elsewhere = start + timedelta(days=chance.randint(-300, 300))
    if chance.random() < 0.15:
        lines.append(f"RDATE{elsewhere:{form}}")
    elif chance.random() < 0.15:
        lines += [
            "END:VEVENT",
            "BEGIN:VEVENT",
            "UID:a",
            f"RECURRENCE-ID{start:{form}}",
            f"DTSTART{elsewhere:{form}}",
        ]
    head = [f"X-WR-TIMEZONE:{chance.choice(ZONES)}"] if chance.random() < 0.6 else []
    return "\n".join(
        ["BEGIN:VCALENDAR", *head, "BEGIN:VEVENT", "UID:a", *lines, "END:VEVENT", "END:VCALENDAR", ""]
    )


@pytest.mark.parametrize("path", sorted(CALENDARS.glob("*.ics")), ids=lambda path: path.stem)
def test_no_occurrence_in_a_real_calendar_lies_outside_its_span(path):
    spans, found = check(path.read_text("utf-8-sig"), 2030)
    assert found
    assert span_place(None, None) not in spans.values()


def test_no_occurrence_of_a_generated_series_lies_outside_its_span_and_the_series_ends():
    chance = random.Random(5545)
    for _ in range(1000):
        text = generated_calendar(chance)
        spans, _ = check(text, 2400)
        assert spans["a"][8:] != OPEN, text


def test_counted_series_in_a_zone_ends_with_its_last_occurrence():
    chance = random.Random(7)
    for _ in range(200):
        rule = generated_rule(chance)
        if re.search("HOUR|MINUTE|WEEKLY.*BYSETPOS", rule):
            continue
        text = (
            "BEGIN:VCALENDAR\nBEGIN:VEVENT\nUID:a\nDTSTART;TZID=Europe/Berlin:20240131T100000\n"
            f"RRULE:{rule};COUNT={chance.randint(1, 12)}\nEND:VEVENT\nEND:VCALENDAR\n"
        )
        spans, found = check(text, 2400)
        readings = [reading for _, (reading, _) in found]
        assert spans["a"] == min(readings)[:8] + max(readings)[8:], text
