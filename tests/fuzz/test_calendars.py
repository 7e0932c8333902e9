"""Damaged calendars are refused, or keep their bytes."""

from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from syncd.sources.calendar.components import salvage_uids, split
from syncd.sources.calendar.display import label_event, show_event
from syncd.sources.calendar.document import BLANK, Document
from syncd.sources.calendar.text import Broken
from tests.fuzz.mutations import byte_damage, fuzz

CALENDAR = (
    "BEGIN:VCALENDAR|VERSION:2.0|BEGIN:VTIMEZONE|TZID:Home|BEGIN:STANDARD|DTSTART:19701025T030000|"
    "RRULE:FREQ=YEARLY;BYMONTH=10;BYDAY=-1SU|TZOFFSETFROM:+0200|TZOFFSETTO:+0100|END:STANDARD|END:VTIMEZONE|"
    "BEGIN:VEVENT|UID:one|DTSTAMP:20240101T000000Z|DTSTART;TZID=Home:20240301T090000|DURATION:PT1H|"
    "RRULE:FREQ=WEEKLY;INTERVAL=2;COUNT=5;BYDAY=FR|SUMMARY:Café| au lait|BEGIN:VALARM|TRIGGER:-PT5M|END:VALARM|"
    "END:VEVENT|BEGIN:VTODO|UID:two|DUE;VALUE=DATE:20240401|RDATE;VALUE=PERIOD:20240501T000000Z/P1D|"
    "END:VTODO|END:VCALENDAR"
)
LINES = CALENDAR.split("|")
ODD = [
    "",
    " ",
    "0",
    "-1",
    "9" * 30,
    "99991231T235959",
    "00010101T000000",
    "²",
    '"',
    ";",
    ":",
    "\r",
    "\n",
    "\0",
]


@st.composite
def calendars(draw):
    lines = list(LINES)
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.sampled_from(range(len(lines))))
        line, cut = lines[at], draw(st.integers(0, 45))
        odd = draw(st.sampled_from(ODD))
        changes = [line[:cut] + odd + line[cut:], f"{line.partition(':')[0]}:{odd}", line.lower()]
        choices = [*([each] for each in changes), [], [line, draw(st.sampled_from(LINES))]]
        lines[at : at + 1] = draw(st.sampled_from(choices))
    newline = draw(st.sampled_from(["\r\n", "\n", "\r"]))
    data = (newline.join(lines) + newline).encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    )
    return draw(byte_damage)(data) if draw(st.integers(0, 3)) == 3 else data


@fuzz(5)
@given(calendars())
def test_the_splitter_keeps_every_byte_of_what_it_accepts(data):
    with suppress(Broken):
        pieces = [piece for each in split(data, {}) for piece in (each.opening, *each.pieces, each.closing)]
        assert b"".join(piece if isinstance(piece, bytes) else piece.raw for piece in pieces) == data


@fuzz(6)
@given(calendars())
def test_every_record_of_an_accepted_calendar_can_be_shown_copied_and_deleted(data):
    try:
        document = Document(data)
    except Broken:
        salvage_uids(data)
        return
    digests = dict(document.digests)
    for key, digest in digests.items():
        value = document.record(key, verbatim=False).value
        show_event("uid", value)
        label_event(value)
        copy = Document(BLANK)
        copy.edit({key: Document(value)})
        assert Document(copy.raw).digests == {key: digest}
    for key in list(digests):
        document.edit({key: None})
        del digests[key]
        assert Document(document.raw).digests == digests
