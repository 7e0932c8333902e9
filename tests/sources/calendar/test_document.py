"""Reading iCalendar text: what counts as the same record, and what is refused."""

import json
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from syncd.sources.calendar.display import label_event, show_event
from syncd.sources.calendar.document import Document
from syncd.sources.calendar.text import Broken
from tests.sources.calendars import calendar, component, event, key, zone

START, END = "DTSTART;TZID=Home;VALUE=DATE-TIME:20250304T100000", "DTEND;TZID=Away:20250304T120000"
ALARM = component("VALARM", "UID:alarm", "TRIGGER:-PT5M")
HOME, AWAY = zone("Home", "+0100"), zone("Away", "+0200")
SERIES = event("a", "Café “Zoë”", START, END, "RRULE:FREQ=DAILY;COUNT=3", "LOCATION:Room 1\\, left", ALARM)
MOVED = event("a", "Moved", "RECURRENCE-ID;TZID=Home:20250305T100000", "DTSTART;TZID=Home:20250305T150000")
PLAIN = calendar(HOME, AWAY, SERIES, MOVED)


def record(raw, uid="a"):
    return Document(raw).record(key(uid), verbatim=False)


def refolded(raw, width):
    lines = ([line[at : at + width] for at in range(0, len(line), width)] for line in raw.split(b"\r\n"))
    return b"\r\n".join(b"\r\n\t".join(pieces) for pieces in lines)


SPELLINGS = {
    "lf": PLAIN.replace(b"\r\n", b"\n"),
    "cr": PLAIN.replace(b"\r\n", b"\r"),
    "blank lines": PLAIN.replace(b"\r\n", b"\r\n\r\n"),
    "no last line end": PLAIN.rstrip(),
    "folded inside names and characters": refolded(PLAIN, 1),
    "components reordered": calendar(MOVED, AWAY, SERIES, HOME),
    "zone repeated, another unused": calendar(HOME, HOME, AWAY, zone("Else", "+0300"), SERIES, MOVED),
    "properties reordered": PLAIN.replace(f"{START}\r\n{END}".encode(), f"{END}\r\n{START}".encode()),
    "parameters reordered": PLAIN.replace(b"TZID=Home;VALUE=DATE-TIME", b"VALUE=DATE-TIME;TZID=Home"),
    "stamp and product": PLAIN.replace(b"DTSTAMP:2025", b"DTSTAMP:2026").replace(b"//tests", b"//other"),
    "lower case": re.sub(rb"(?m)^(BEGIN.*|END.*|[A-Z-]+)|;TZID", lambda match: match[0].lower(), PLAIN),
    "utf-16 without a mark": PLAIN.decode().encode("utf-16-be"),
    **{codec: PLAIN.decode().encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_changes_neither_digest_nor_place(spelling):
    plain, other = record(PLAIN), record(SPELLINGS[spelling])
    assert SPELLINGS[spelling] != PLAIN
    assert (other.digest, other.place) == (plain.digest, plain.place)
    assert record(other.value).digest == plain.digest
    assert label_event(SPELLINGS[spelling]) == "Café “Zoë”, 2025-03-04 10:00"


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("title", ["Déjà", "歯医者"])
def test_adding_a_record_in_another_encoding_garbles_nothing(spelling, title):
    document, other = (
        Document(SPELLINGS[spelling]),
        Document(calendar(event("b", title)).decode().encode("utf-16")),
    )
    document.edit({key("b"): other})
    assert Document(document.raw).digests == document.digests == Document(PLAIN).digests | other.digests


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "cp1252"])
def test_edit_keeps_the_encoding_of_the_file(codec):
    document = Document(PLAIN.decode().encode(codec))
    document.edit({key("b"): Document(calendar(event("b", "Déjà")))})
    assert document.raw == calendar(HOME, AWAY, SERIES, MOVED, event("b", "Déjà")).decode().encode(codec)


def test_one_legacy_event_does_not_garble_the_others():
    mixed = calendar(event("a", "Café"), event("b", "ONE")).replace(b"ONE", "Zoë".encode("cp1252"))
    assert Document(mixed).digests == Document(calendar(event("a", "Café"), event("b", "Zoë"))).digests


def test_series_and_its_overrides_are_one_record_and_every_kind_counts():
    raw = calendar(SERIES, component("VTODO", "UID:b"), MOVED, component("VJOURNAL", "UID:c"))
    assert list(Document(raw).digests) == [key(uid) for uid in "abc"]
    assert record(raw).value == calendar(SERIES, MOVED)


def test_property_that_moves_to_another_component_changes_the_digest():
    def series(first, second):
        return record(calendar(event("a", "x", START, *first), event("a", "x", "RECURRENCE-ID:1", *second)))

    assert series(["LOCATION:here"], []).digest != series([], ["LOCATION:here"]).digest


def test_value_leaves_behind_what_a_caldav_server_rejects():
    raw = calendar("METHOD:PUBLISH", "UID:of the calendar", "X-WR-TIMEZONE:Europe/Oslo", event("a"))
    assert record(raw).value == calendar("X-WR-TIMEZONE:Europe/Oslo", event("a"))


def test_each_calendar_of_a_file_has_its_own_zones():
    first, second = (
        calendar(HOME, event("a", "x", START)),
        calendar(zone("Home", "+0900"), event("b", "x", START)),
    )
    assert [record(first + second, uid) for uid in "ab"] == [record(first), record(second, "b")]


def test_modified_is_the_latest_readable_time():
    times = ("20240101T000000Z", "20250101T000000Z", "yesterday", "20259999T000000Z")
    raw = calendar(*(event("a", "x", f"LAST-MODIFIED:{time}") for time in times))
    assert record(raw).modified == 1_735_689_600_000


def test_no_truncated_file_passes_for_a_calendar():
    for length in range(len(PLAIN.rstrip())):
        with pytest.raises(Broken):
            Document(PLAIN[:length])


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"<html>", "no BEGIN:VCALENDAR"),
        (event("a").encode(), "outside a VCALENDAR"),
        (calendar("BEGIN:VEVENT", "END:VTODO"), "line 5"),
        (calendar("BEGIN:X\r\n" * 100_000), "more than 16 deep"),
        (PLAIN + b"BEGIN:VCAL", "line"),
        (PLAIN.replace(b"Moved", bytes(100)), "zero bytes"),
    ],
    ids=range(6),
)
def test_broken_text_is_refused_with_its_cause(raw, cause):
    with pytest.raises(Broken, match=cause):
        Document(raw)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(PLAIN)),
            st.integers(0, 20),
            st.binary(max_size=3)
            | st.sampled_from([b"\n ", b"\n\n ", b'"', b";", b":", b"\r", ALARM.encode()]),
        ),
        max_size=4,
    )
)
def test_damaged_text_is_refused_or_survives_being_moved(damage):
    raw = PLAIN
    for at, length, insert in damage:
        raw = raw[:at] + insert + raw[at + length :]
    json.dumps([show_event("a", raw), label_event(raw)])
    try:
        document = Document(raw)
    except Broken:
        return
    for each, digest in document.digests.items():
        value = Document(document.record(each, verbatim=False).value)
        assert value.digests == {each: digest}
        target = Document(calendar(zone("Home", "+0500"), event("other", "x", START)))
        before = dict(target.digests)
        target.edit({each: value})
        assert Document(target.raw).digests == target.digests
        assert before.items() <= target.digests.items()


def test_people_see_the_series_rather_than_an_override():
    raw = calendar(HOME, MOVED, SERIES)
    assert show_event("a", raw) == {
        "categories": [],
        "uid": "a",
        "title": "Café “Zoë”",
        "start": "2025-03-04 10:00 Home",
        "end": "2025-03-04 12:00 Away",
        "location": "Room 1, left",
        "repeats": "FREQ=DAILY;COUNT=3",
        "ics": raw.decode(),
    }


def test_label_is_one_harmless_line():
    assert (
        label_event(calendar(event("a", "two\\nlines\x1b", "DTSTART;VALUE=DATE:20250304")))
        == "two lines, 2025-03-04"
    )
    assert label_event(b"\xc1") is None


VECTORS = json.loads((Path(__file__).parents[3] / "protocol/vectors/calendars.json").read_text("utf-8"))


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["name"])
def test_vectors_hold(vector):
    document, name = Document(vector["value"].encode()), bytes.fromhex(vector["key"])
    assert document.digests == {name: bytes.fromhex(vector["digest"])}
    assert document.content(name).canonical().decode() == vector["canonical"]
    assert document.record(name, verbatim=True).modified == vector["modified"]
