"""Calendars behind real replicas."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest

from syncd.replica.ranges import EVERYTHING
from tests.sources.calendars import calendar, component, event, zone

SAMPLES = sorted((Path(__file__).parents[4] / "shared/data/calendars").glob("*.ics"))
OWN_SAMPLE = calendar(
    "METHOD:PUBLISH",
    "X-WR-TIMEZONE:Europe/Oslo",
    zone("Home", "+0100"),
    event("a/b", "Zoë", "DTSTART;TZID=Home:20250304T100000", "RRULE:FREQ=DAILY", "a line with no colon"),
    component("VTODO", "UID:c", 'X-ODD;X="a:b":one\r\n two', component("VALARM", "TRIGGER:-PT5M")),
    event("a/b", "Moved", "RECURRENCE-ID;TZID=Home:20250305T100000"),
)


def at_home(uid, title="x", name="Home"):
    return event(uid, title, f"DTSTART;TZID={name}:20250304T100000")


def blocks(raw, names):
    return Counter(
        match[0] for match in re.finditer(rf"BEGIN:({names}).*?END:\1", raw.decode().replace("\r", ""), re.S)
    )


def assert_at_rest(*sites):
    def state():
        paths = [path for each in sites for path in [each.path, *each.path.glob("*")]]
        return [(path.stat().st_ino, path.stat().st_mtime_ns) for path in paths]

    before = state()
    for one, other in pairwise(sites):
        assert one.diff(other) == ([], [], [])
        one.sync(other)
    for each in sites:
        each.restart()
        assert (each.replica.take_in(rescan=True), each.replica.held(EVERYTHING)) == (0, 0)
    assert state() == before


@pytest.mark.parametrize("sample", [None, *SAMPLES], ids=lambda path: path.name if path else "own")
def test_file_goes_to_a_folder_and_another_file_unaltered(site, sample):
    raw = sample.read_bytes() if sample else OWN_SAMPLE
    first, folder, last = site("a.ics", raw), site("b"), site("c.ics")
    first.sync(folder)
    last.sync(folder)
    result = last.path.read_bytes()
    assert blocks(result, "VEVENT|VTODO|VJOURNAL") == blocks(raw, "VEVENT|VTODO|VJOURNAL") != {}
    assert re.findall(rb"X-WR-TIMEZONE:\S*", result) == re.findall(rb"X-WR-TIMEZONE:\S*", raw)
    digests = [{uid: r.digest for uid, r in each.records().items()} for each in (first, folder, last)]
    assert digests[0] == digests[1] == digests[2]
    assert first.path.read_bytes() == raw
    assert first.source.problems() == folder.source.problems() == last.source.problems() == []
    assert_at_rest(first, folder, last, first)


def test_folder_to_folder_is_byte_for_byte_and_an_edit_keeps_the_name(site):
    raw = calendar("METHOD:REQUEST", event("a", "Zoë")).decode().encode("utf-16")
    here, there = site("a", {"Mine.ICS": raw}), site("b")
    here.sync(there)
    assert there.files() == {"a.ics": raw}
    (there.path / "a.ics").write_bytes(calendar(event("a", "new")))
    here.sync(there)
    assert here.files() == {"Mine.ICS": calendar(event("a", "new"))}


def test_awkward_uids_get_safe_and_distinct_names(site):
    uids = ["../../up", "a/b", "..", "x" * 5000, "x" * 5001, "Case", "case", "CASE", "歯", "taken", ".hidden"]
    here = site("a.ics", calendar(*map(event, uids)))
    there = site("b", {"taken.ics": calendar(event("other"))})
    here.sync(there)
    assert set(there.records()) == {*uids, "other"}
    assert len({name.lower() for name in there.files()}) == len(uids) + 1
    assert all(re.fullmatch(r"\w[\w-]{0,99}\.ics", name) for name in there.files())


def test_single_file_keeps_all_that_is_not_synced(site):
    rest = (
        "METHOD:PUBLISH",
        "X-WR-CALNAME:Mine",
        component("X-NOTE", "UID:n"),
        component("VEVENT", "SUMMARY:no UID"),
    )
    here = site("a.ics", calendar(*rest, event("a"), event("b"), event("c")))
    there = site("b")
    here.sync(there)
    (there.path / "a.ics").write_bytes(calendar("X-WR-TIMEZONE:Asia/Tokyo", event("a", "new")))
    (there.path / "b.ics").unlink()
    here.sync(there)
    assert here.path.read_bytes() == calendar(*rest, event("a", "new"), event("c"))
    assert re.search(r"a\.ics: 1 event .* UID", *here.source.problems())


def test_several_uids_in_one_file_of_a_folder_sync_one_by_one(site):
    here, there = site("a", {"both.ics": calendar(event("a"), event("b"))}), site("b")
    here.sync(there)
    (there.path / "a.ics").unlink()
    here.sync(there)
    assert here.files() == {"both.ics": calendar(event("b"))}
    (there.path / "b.ics").unlink()
    here.sync(there)
    assert here.files() == {}


def test_uid_in_two_files_is_reported_and_neither_is_touched(site):
    here, there = site("a", {"1.ics": calendar(event("a"))}), site("b")
    here.sync(there)
    (here.path / "2.ics").write_bytes(calendar(event("a", "copy")))
    (here.path / "3.ics").write_bytes(calendar(event("b")))
    (there.path / "a.ics").write_bytes(calendar(event("a", "new")))
    before = here.files()
    here.sync(there)
    assert (here.files(), there.titles()) == (before, {"a": "new", "b": "Dentist"})
    assert re.search(r"1\.ics and .*2\.ics have the same UID", *here.source.problems())
    (here.path / "2.ics").unlink()
    here.sync(there)
    assert here.titles() == there.titles() == {"a": "new", "b": "Dentist"}


def test_other_files_of_a_vdir_are_left_alone(site):
    others = {"color": b"#fff", "displayname": b"Work", "a.ics.tmp": calendar(event("t")), "._a.ics": b"\0\5"}
    here, there = site("a", others), site("b", {"a.ics": calendar(event("a"))})
    here.sync(there)
    assert (here.files(), here.source.problems()) == (others | there.files(), [])
    assert list(there.records()) == ["a"]


@pytest.mark.parametrize("own_zone", [zone("Home", "+0100"), ""], ids=["defined", "undefined"])
def test_zones_that_clash_in_one_file_both_keep_their_meaning(site, own_zone):
    here = site("a.ics", calendar(*filter(None, [own_zone]), at_home("a")))
    there = site("b", {"b.ics": calendar(zone("Home", "+0900"), at_home("b"))})
    mine, theirs = here.records()["a"], there.records()["b"]
    here.sync(there)
    assert (here.records()["a"], there.records()["b"]) == (mine, theirs)
    assert here.records()["b"].place == theirs.place
    name = re.search(rb"TZID=(Home-\w+)", here.path.read_bytes())[1].decode()
    assert zone(name, "+0900").encode() in here.records()["b"].value
    assert_at_rest(here, there)


def test_standard_zone_keeps_its_name_and_the_files_own_definition(site):
    own = (zone("Asia/Tokyo", "+0900"), at_home("a", name="Asia/Tokyo"))
    theirs = calendar(zone("Asia/Tokyo", "+090000"), at_home("b", name="Asia/Tokyo"))
    here, there, third = site("a.ics", calendar(*own)), site("b", {"b.ics": theirs}), site("c")
    here.sync(there)
    here.sync(third)
    assert here.path.read_bytes() == calendar(*own, at_home("b", name="Asia/Tokyo"))
    assert third.files()["b.ics"] == theirs
    assert_at_rest(here, there, third)


def test_change_of_a_zone_alone_arrives(site):
    here, there = site("a.ics", calendar(zone("Home", "+0100"), at_home("a"), at_home("b"))), site("b.ics")
    here.sync(there)
    here.path.write_bytes(here.path.read_bytes().replace(b"+0100", b"+0200"))
    here.sync(there)
    assert blocks(there.path.read_bytes(), "VTIMEZONE|VEVENT") == blocks(
        here.path.read_bytes(), "VTIMEZONE|VEVENT"
    )
    assert_at_rest(here, there)


def test_saving_again_in_another_spelling_sends_nothing(site):
    here, there = site("a", {"a.ics": calendar(event("a"))}), site("b")
    here.sync(there)
    (here.path / "a.ics").write_bytes(calendar(event("a")).replace(b"\r", b"").replace(b"P:2025", b"P:2026"))
    assert_at_rest(here, there)
