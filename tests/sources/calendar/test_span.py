import json
import os
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from importlib.resources import files

import pytest

from syncd.replica.axis import show_coordinate, span_place, time_coordinate
from syncd.sources.calendar.span import span_of

EVERYWHERE = span_place(None, None)
BERLIN = "TZID=Europe/Berlin"


def definition(standard="+0100", daylight="+0200", rule="FREQ=YEARLY;BYMONTH=3;BYDAY=-1SU"):
    return "\n".join(
        f"""BEGIN:VTIMEZONE TZID:Office
        BEGIN:STANDARD DTSTART:16010101T030000 TZOFFSETFROM:{daylight} TZOFFSETTO:{standard}
        RRULE:FREQ=YEARLY;BYMONTH=10;BYDAY=-1SU END:STANDARD
        BEGIN:DAYLIGHT DTSTART:16010101T020000 TZOFFSETFROM:{standard} TZOFFSETTO:{daylight}
        RRULE:{rule} END:DAYLIGHT END:VTIMEZONE""".split()
    )


def place(*components, kind="VEVENT", zones=None):
    return span_of([(kind, lines.split()) for lines in components], zones or {})


def shown(span):
    """A span to the minute, with `..` for an open end."""
    start = ".." if span[:8] == EVERYWHERE[:8] else show_coordinate("time", span[:8])[:16]
    end = ".." if span[8:] == EVERYWHERE[8:] else show_coordinate("time", span[8:])[:16]
    return f"{start} {end}"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("DTSTART:20240610T100000Z DTEND:20240610T110000Z", "2024-06-10T10:00 2024-06-10T11:00"),
        ("dtstart:20240610t100000z duration:pt90m", "2024-06-10T10:00 2024-06-10T11:30"),
        (f"DTSTART;{BERLIN}:20240610T100000 DURATION:P1W", "2024-06-10T08:00 2024-06-17T08:00"),
        ("DTSTART;TZID=Office:20240610T100000 DURATION:PT1H", "2024-06-10T08:00 2024-06-10T09:00"),
        ("DTSTART;TZID=Office:20240110T100000 DURATION:PT1H", "2024-01-10T09:00 2024-01-10T10:00"),
        (
            'DTSTART;x-a="b:;TZID=c";tzid="Asia/Tokyo":20240610T100000 DTEND;TZID=Asia/Dubai:20240610T150000',
            "2024-06-10T01:00 2024-06-10T11:00",
        ),
        ("DTSTART:20240610T100000Z DUE-SOON:1 DTSTAMP:x DURATION:PT1H", "2024-06-10T10:00 2024-06-10T11:00"),
        ("DTSTART:20240610T100000Z DTEND:20240610T080000Z", "2024-06-10T08:00 2024-06-10T10:00"),
        ("DTSTART:20240610T100000Z DURATION:-P1DT1H", "2024-06-09T09:00 2024-06-10T10:00"),
        ("DTSTART:20240610T100000Z DUE:20240612T100000Z", "2024-06-10T10:00 2024-06-12T10:00"),
    ],
)
def test_timed_event_is_exact(lines, expected):
    assert shown(place(lines, zones={"Office": definition()})) == expected


def test_event_without_length_is_a_point():
    point = time_coordinate("2024-06-10T10:00Z")
    assert place("DTSTART:20240610T100000Z") == span_place(point, point)
    assert place("DUE:20240610T100000Z", kind="VTODO") == span_place(point, point)


def test_last_occurrence_without_length_is_inside_the_span():
    for repeat in ("RDATE:20240612T100000Z", "RRULE:FREQ=DAILY;COUNT=3"):
        span = place(f"DTSTART;{BERLIN}:20240610T120000 {repeat}")
        assert span[8:] > time_coordinate("2024-06-12T10:00Z")


@pytest.mark.parametrize(
    "tzid", ["", ";TZID=Nowhere", ";TZID=Europe", ";TZID=../zones", ";TZID=", ";TZID=\0"]
)
def test_floating_time_and_unknown_zone_cover_every_zone(tzid):
    assert shown(place(f"DTSTART{tzid}:20240610T100000 DURATION:PT1H")) == "2024-06-09T20:00 2024-06-10T23:00"


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("VEVENT", "DTSTART;VALUE=DATE:20240610 DTEND;VALUE=DATE:20240611"),
        ("VEVENT", "DTSTART:20240610 DTEND:20240610"),
        ("VJOURNAL", f"DTSTART;{BERLIN}:20240610"),
        ("VTODO", "DUE;VALUE=DATE:20240610"),
    ],
)
def test_date_covers_its_day_in_every_zone(kind, lines):
    assert shown(place(lines, kind=kind)) == "2024-06-09T10:00 2024-06-11T12:00"


@pytest.mark.parametrize("tzid", ["Europe/Berlin", "Office"])
@pytest.mark.parametrize(
    ("rest", "expected"),
    [
        ("20240331T023000", "2024-03-31T00:30 2024-03-31T01:30"),
        ("20241027T023000", "2024-10-27T00:30 2024-10-27T01:30"),
        ("20241026T120000 DURATION:P1D", "2024-10-26T10:00 2024-10-27T11:00"),
        ("20240330T120000 DURATION:PT24H", "2024-03-30T11:00 2024-03-31T11:00"),
    ],
)
def test_both_readings_of_a_clock_change_are_covered(tzid, rest, expected):
    assert shown(place(f"DTSTART;TZID={tzid}:{rest}", zones={"Office": definition()})) == expected


@pytest.mark.parametrize("tzid", ["Europe/Berlin", "/example.org/1/Europe/Berlin", "W. Europe Standard Time"])
def test_definition_and_well_known_zone_that_disagree_are_both_covered(tzid):
    span = span_of(
        [("VEVENT", [f"DTSTART;TZID={tzid}:20240610T100000"])], {tzid: definition("+0400", "+0500")}
    )
    assert shown(span) == "2024-06-10T05:00 2024-06-10T08:00"


def test_each_file_uses_its_own_definition_of_a_name():
    lines = "DTSTART;TZID=Office:20240610T100000"
    for _ in range(2):
        assert shown(place(lines, zones={"Office": definition()})).startswith("2024-06-10T08:00")
        assert shown(place(lines, zones={"Office": definition("-0500", "-0400")})).startswith(
            "2024-06-10T14:00"
        )
        assert place(lines) == place("DTSTART:20240610T100000")


@pytest.mark.parametrize(
    "rule",
    [
        "FREQ=SECONDLY",
        "FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=30",
        "FREQ=YEARLY;INTERVAL=0",
        "FREQ=YEARLY;COUNT=999999999",
        "FREQ=YEARLY;BYDAY=MO,TU,WE,TH,FR,SA,SU;BYHOUR=1,2,3,4,5,6;BYMINUTE=1,2,3,4,5,6;BYSECOND=1,2,3,4,5",
    ],
)
def test_zone_with_a_hostile_rule_has_every_offset_that_it_names(rule):
    span = place("DTSTART;TZID=Office:20240610T100000", zones={"Office": definition(rule=rule)})
    assert shown(span) == "2024-06-10T08:00 2024-06-10T09:00"


@pytest.mark.parametrize("text", ["", definition(standard="east"), definition() * 1000], ids=len)
def test_unreadable_definition_covers_every_offset(text):
    span = place("DTSTART;TZID=Office:20240610T100000", zones={"Office": text})
    assert shown(span) == "2024-06-09T10:00 2024-06-11T10:00"


@pytest.mark.parametrize(
    ("repeat", "end"),
    [
        ("RRULE:FREQ=WEEKLY", ".."),
        ("RRULE:FREQ=WEEKLY;COUNT=3", "2024-06-24T09:00"),
        ("RRULE:FREQ=MONTHLY;BYDAY=2MO;COUNT=7", "2024-12-09T10:00"),
        ("RRULE:FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1;COUNT=3", "2024-08-30T09:00"),
        ("RRULE:FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=29;COUNT=2", "2032-02-29T10:00"),
        ("RRULE:FREQ=YEARLY;COUNT=100", "2123-06-10T09:00"),
        ("RRULE:FREQ=WEEKLY;BYDAY=MO,WE;COUNT=1000", "2034-01-04T10:00"),
        ("RRULE:FREQ=MINUTELY;UNTIL=20900101T000000Z", "2090-01-01T01:00"),
        ("RRULE:FREQ=DAILY;UNTIL=20240620", "2024-06-21T13:00"),
        ("RRULE:FREQ=DAILY;UNTIL=20240620T100000", "2024-06-20T23:00"),
        ("RRULE:FREQ=DAILY;UNTIL=20200101T000000Z", "2024-06-10T09:00"),
        ("RRULE:FREQ=WEEKLY;COUNT=3 RRULE:FREQ=DAILY;COUNT=2", "2024-06-24T09:00"),
        (f"RDATE;{BERLIN}:20240801T100000,20240701T100000", "2024-08-01T09:00"),
        ("RDATE;VALUE=PERIOD:20240701T100000Z/P2D,20240702T100000Z/20240702T110000Z", "2024-07-03T10:00"),
        ("RDATE;VALUE=PERIOD:20240702T100000Z/20240705T110000Z", "2024-07-05T11:00"),
    ],
)
def test_series_runs_from_its_start_to_its_last_occurrence(repeat, end):
    assert (
        shown(place(f"DTSTART;{BERLIN}:20240610T100000 DURATION:PT1H {repeat}")) == f"2024-06-10T08:00 {end}"
    )


@pytest.mark.parametrize(
    "rule",
    [
        "FREQ=MINUTELY",
        "FREQ=DAILY;COUNT=999999999999",
        "FREQ=SECONDLY;BYDAY=MO;COUNT=999999999",
        "FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=30;COUNT=2",
        "FREQ=DAILY;INTERVAL=0;COUNT=2",
        "FREQ=WEEKLY;BYDAY=MO;BYSETPOS=5;COUNT=2",
        "FREQ=DAILY;COUNT=-1",
        "FREQ=YEARLY;RSCALE=HEBREW;COUNT=2",
        "FREQ=DAILY;COUNT=2;COUNT=9",
        "",
    ],
)
def test_rule_that_would_stall_or_cannot_be_read_is_open_ended(rule):
    assert shown(place(f"DTSTART:20240610T100000Z RRULE:{rule}")) == "2024-06-10T07:00 .."


def test_moved_occurrence_covers_its_old_slot_and_its_new_time():
    moved = f"RECURRENCE-ID;{BERLIN}:20240617T100000 DTSTART;{BERLIN}:20240501T100000 DURATION:PT1H"
    assert shown(place(moved)) == "2024-05-01T08:00 2024-06-17T09:00"
    series = f"DTSTART;{BERLIN}:20240610T100000 DURATION:PT5H RRULE:FREQ=DAILY;COUNT=2"
    assert shown(place(series, moved)) == shown(place(moved, series)) == "2024-05-01T08:00 2024-06-17T13:00"


def test_utc_series_covers_the_days_that_another_zone_would_give_it():
    # In Tokyo this starts on a Tuesday, so the second Monday there is 24 June.
    span = place("DTSTART:20240610T230000Z RRULE:FREQ=WEEKLY;BYDAY=MO;COUNT=2")
    assert time_coordinate("2024-06-23T23:00Z") < span[8:] < time_coordinate("2024-06-25")


@pytest.mark.parametrize(
    "lines",
    [
        "SUMMARY:undated",
        "DTSTART:soon",
        "DTSTART",
        "DTSTART:20240230T100000Z",
        "DTSTART:20240610T100000Z DTSTART:20250610T100000Z",
        "DTSTART:20240610T100000Z DTEND:later",
        "DTSTART:20240610T100000Z DURATION:P",
        "DTSTART:20240610T100000Z RDATE:20240611T100000Z,x",
        "DTSTART:20240610T100000Z RRULE:FREQ=DAILY;UNTIL=x",
        'DTSTART:20240610T100000Z DTEND;TZID="open:20240610T100000',
        "DTSTART:20240610T100000Z RECURRENCE-ID;range=thisandfuture:20240610T100000Z",
    ],
)
@pytest.mark.parametrize("kind", ["VEVENT", "VTODO"])
def test_record_that_cannot_be_placed_is_in_every_range(kind, lines):
    assert place("DTSTART:20240610T100000Z", lines, kind=kind) == EVERYWHERE


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("DTSTART:00010101", ".. 0001-01-02T12:00"),
        ("DTSTART:99991231", "9999-12-30T10:00 .."),
        ("DTSTART;TZID=Asia/Tokyo:00010101T000000 DTEND:00010102T000000Z", ".. 0001-01-02T00:00"),
        ("DTSTART;TZID=Office:99991231T120000 DURATION:P9D", "9999-12-31T10:00 .."),
        ("DTSTART:20240610T100000Z DURATION:P99999999999999999999W", "2024-06-10T10:00 .."),
    ],
)
def test_span_is_open_past_the_years_1_and_9999(lines, expected):
    assert shown(place(lines, zones={"Office": definition()})) == expected


def test_utc_series_that_starts_in_another_zones_repeated_hour_covers_both():
    assert place("DTSTART:20241027T010000Z RRULE:FREQ=DAILY;COUNT=2")[:8] <= time_coordinate(
        "2024-10-27T00:00Z"
    )


def test_record_with_a_flood_of_zones_is_in_every_range():
    dates = " ".join(f"RDATE;TZID=Z{number}:20240610T100000" for number in range(9))
    assert place(f"DTSTART:20240610T100000Z {dates}") == EVERYWHERE


def test_damaged_text_always_gets_a_span():
    chance = random.Random(3)
    event = (
        "DTSTART;TZID=Office:20240610T100000 DURATION:P1DT1H RRULE:FREQ=MONTHLY;BYDAY=-1MO;COUNT=3 "
        "RDATE;VALUE=PERIOD:00010101T000000Z/PT1H RECURRENCE-ID:99991231"
    )

    def damaged(text):
        at = chance.randrange(len(text))
        return text[:at] + chance.choice(["", "9" * 30, *'019-;:=,/"\n٣\ud800']) + text[at + 1 :]

    assert place() == EVERYWHERE
    for _ in range(1000):
        span = place(damaged(event), zones={"Office": damaged(definition())})
        assert len(span) == 16
        assert span[:8] < span[8:]


def test_definition_gives_the_same_spans_as_the_zone_that_it_describes():
    history = """BEGIN:VTIMEZONE TZID:East
    BEGIN:DAYLIGHT TZOFFSETFROM:-0500 TZOFFSETTO:-0400 DTSTART:19870405T020000
    RRULE:FREQ=YEARLY;BYMONTH=4;BYMONTHDAY=1,2,3,4,5,6,7;BYDAY=SU;UNTIL=20040404T070000Z END:DAYLIGHT
    BEGIN:DAYLIGHT TZOFFSETFROM:-0500 TZOFFSETTO:-0400 DTSTART:20050403T020000 RDATE:20060402T020000 END:DAYLIGHT
    BEGIN:STANDARD TZOFFSETFROM:-0400 TZOFFSETTO:-0500 DTSTART:19871025T020000
    RRULE:FREQ=YEARLY;BYMONTH=10;BYDAY=-1SU;COUNT=20 END:STANDARD
    BEGIN:DAYLIGHT TZOFFSETFROM:-0500 TZOFFSETTO:-0400 DTSTART:20070311T020000
    RRULE:FREQ=YEARLY;BYMONTH=3;BYDAY=2SU END:DAYLIGHT
    BEGIN:STANDARD TZOFFSETFROM:-0400 TZOFFSETTO:-0500 DTSTART:20071104T020000
    RRULE:FREQ=YEARLY;BYMONTH=11;BYDAY=1SU END:STANDARD END:VTIMEZONE"""
    zones = {"East": "\n".join(history.split())}
    for week in range(35 * 52):
        for hours in (0.5, 1, 2, 3):
            sunday = datetime(1988, 1, 3, tzinfo=UTC) + timedelta(weeks=week, hours=hours)
            wall = f"{sunday:%Y%m%dT%H%M%S}"
            assert place(f"DTSTART;TZID=East:{wall}", zones=zones) == place(
                f"DTSTART;TZID=America/New_York:{wall}"
            )


def test_span_does_not_depend_on_the_machines_zone_or_its_zone_files(tmp_path):
    (tmp_path / "Europe").mkdir()
    (tmp_path / "Europe/Berlin").write_bytes(files("tzdata").joinpath("zoneinfo/Asia/Tokyo").read_bytes())
    events = [
        [f"DTSTART{start}", f"RRULE:FREQ=WEEKLY;BYDAY=MO;{end}"]
        for start in (":20240610", ":20240610T100000", ":20240610T100000Z", f";{BERLIN}:20240610T100000")
        for end in ("COUNT=30", "UNTIL=20241231")
    ]
    script = """import json, sys
from syncd.sources.calendar.span import span_of
for lines in json.load(sys.stdin):
    print(span_of([("VEVENT", lines)], {}).hex())"""
    for zone in ("<+14>-14", "PST8PDT,M3.2.0,M11.1.0", "UTC0"):
        environment = os.environ | {"TZ": zone, "PYTHONTZPATH": str(tmp_path)}
        output = subprocess.check_output(
            [sys.executable, "-c", script], input=json.dumps(events), env=environment, text=True
        )
        assert output.split() == [span_of([("VEVENT", lines)], {}).hex() for lines in events]
