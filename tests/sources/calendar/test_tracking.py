"""Noticing what other programs do to the files, and not mistaking accidents for deletions."""

import os
import shutil
import sqlite3
import sys
import time
from contextlib import closing

import pytest

from syncd.errors import SyncdError
from syncd.replica.intake import Paused
from syncd.replica.source import SourceUnavailable, Write
from syncd.sources import SourceSettings, inspect_source
from syncd.sources.calendar import files, shelf, tracker, watch
from tests.sources.calendars import calendar, event, key

WHOLE = calendar(event("a"))
BOTH = {"a": "Dentist", "b": "Dentist"}


@pytest.fixture(params=["watched", "compared"])
def pair(request, site, monkeypatch):
    if request.param == "compared":
        monkeypatch.setattr(watch, "is_local", lambda device: False)
    here, there = site("a", {"a.ics": WHOLE, "b.ics": calendar(event("b"))}), site("b")
    here.sync(there)
    return here, there


def later(monkeypatch, *sites):
    """Restarts with a clock that is an hour ahead."""
    now = time.time_ns
    monkeypatch.setattr(time, "time_ns", lambda: now() + 3600 * 10**9)
    for each in sites:
        each.restart()


@pytest.mark.parametrize("raw", [b"", WHOLE[:40], WHOLE[:-20], WHOLE.replace(b"UID:a\r\n", b"")], ids=len)
def test_damaged_file_is_no_deletion_even_after_a_restart(pair, raw):
    here, there = pair
    (here.path / "a.ics").write_bytes(raw)
    (here.path / "b.ics").write_bytes(calendar(event("b", "new")))
    for _ in range(2):
        here.sync(there)
        assert there.titles() == {"a": "Dentist", "b": "new"}
        assert "a.ics" in "".join(here.source.problems())
        here.restart()
    (here.path / "a.ics").write_bytes(calendar(event("a", "mended")))
    here.sync(there)
    assert (there.titles()["a"], here.source.problems()) == ("mended", [])


@pytest.mark.parametrize("length", [0, 40, -20])
@pytest.mark.parametrize("seen_first", [False, True])
def test_file_renamed_and_half_written_is_no_deletion(pair, length, seen_first):
    here, there = pair
    (here.path / "new.ics").write_bytes(WHOLE[:length])
    if seen_first:
        here.sync(there)
    (here.path / "a.ics").unlink()
    here.sync(there)
    here.restart()
    here.sync(there)
    assert there.titles() == BOTH
    (here.path / "new.ics").write_bytes(WHOLE)
    assert (here.replica.take_in(), here.source.problems()) == (0, [])


def test_file_that_stays_broken_does_not_block_deletions(pair, monkeypatch):
    here, there = pair
    (here.path / "junk.ics").write_bytes(WHOLE[:40])
    here.sync(there)
    (here.path / "a.ics").unlink()
    here.sync(there)
    later(monkeypatch, here)
    here.sync(there)
    assert list(there.titles()) == ["b"]


def test_broken_files_that_cannot_hold_the_event_do_not_delay_its_deletion(pair):
    here, there = pair
    (here.path / "page.ics").write_bytes(b"<html>")
    (here.path / "other.ics").write_bytes(calendar(event("other"))[:-20])
    (here.path / "a.ics").unlink()
    here.sync(there)
    assert (list(there.titles()), len(here.source.problems())) == (["b"], 2)


def test_rename_is_no_change(pair):
    here, _ = pair
    (here.path / "a.ics").rename(here.path / "z.ics")
    assert here.replica.take_in() == 0


def test_editor_that_deletes_and_creates_again_deletes_nothing(pair, monkeypatch):
    here, _ = pair
    monkeypatch.setattr(tracker, "TICK", 60 * 10**9)
    monkeypatch.setattr(time, "sleep", lambda _: (here.path / "a.ics").write_bytes(WHOLE))
    (here.path / "a.ics").unlink()
    assert here.replica.take_in() == 0


def test_edits_of_one_size_within_one_tick_are_all_seen(pair, monkeypatch):
    here, _ = pair
    monkeypatch.setattr(shelf, "TICK", 60 * 10**9)
    for module in (shelf, tracker):
        monkeypatch.setattr(module, "stamp_of", lambda status: (0, 0, 0, 0))
    for number in range(3):
        (here.path / "a.ics").write_bytes(calendar(event("a", number)))
        assert here.replica.take_in() == 1


def test_writer_that_keeps_the_file_open_is_seen_and_not_cut_off(pair):
    here, there = pair
    with open(here.path / "a.ics", "r+b", buffering=0) as file:
        file.write(calendar(event("a", "Doctor!")))
        here.sync(there)
        assert there.titles()["a"] == "Doctor!"
        (there.path / "a.ics").write_bytes(calendar(event("a", "theirs")))
        here.sync(there)
        if os.uname().sysname == "Linux":
            assert os.path.samestat(os.fstat(file.fileno()), (here.path / "a.ics").stat())
    here.replica.retry()
    assert here.titles()["a"] == "theirs"


def test_symlinked_file_is_followed_and_a_dangling_one_deletes_nothing(pair, tmp_path):
    here, there = pair
    target = (here.path / "a.ics").rename(tmp_path / "elsewhere")
    (here.path / "a.ics").symlink_to(target)
    here.sync(there)
    target.write_bytes(calendar(event("a", "mine")))
    here.sync(there)
    assert there.titles()["a"] == "mine"
    (there.path / "a.ics").write_bytes(calendar(event("a", "theirs")))
    here.sync(there)
    assert target.read_bytes() == calendar(event("a", "theirs"))
    target.unlink()
    here.sync(there)
    assert there.titles()["a"] == "theirs"


def test_folder_replaced_by_a_link_to_a_copy_is_still_watched(pair, tmp_path):
    here, _ = pair
    copy = shutil.copytree(here.path, tmp_path / "copy")
    shutil.rmtree(here.path)
    here.path.symlink_to(copy)
    assert here.replica.take_in() == 0
    (copy / "c.ics").write_bytes(calendar(event("c")))
    assert here.replica.take_in() == 1


def test_edit_after_a_flood_of_events_is_seen(pair):
    here, _ = pair
    noise = [os.open(here.path / name, os.O_CREAT | os.O_WRONLY) for name in ("x", "y")]
    for number in range(17_000):
        os.write(noise[number % 2], b".")
    list(map(os.close, noise))
    (here.path / "c.ics").write_bytes(calendar(event("c")))
    assert here.replica.take_in() == 1


def test_edits_are_seen_when_no_watch_is_to_be_had(site, monkeypatch):
    def refuse(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pytest.importorskip("inotify_simple").INotify, "add_watch", refuse)
    here = site("a")
    (here.path / "a.ics").write_bytes(WHOLE)
    assert here.replica.take_in() == 1


def test_each_file_of_a_folder_is_parsed_once_however_small_the_cache(site, monkeypatch):
    parsed, parse = [], shelf.Document
    monkeypatch.setattr(shelf, "_CACHE_BYTES", 0)
    monkeypatch.setattr(shelf, "Document", lambda raw, earlier: parsed.append(raw) or parse(raw, earlier))
    texts = {
        uid: calendar(event(uid, uid, "LAST-MODIFIED:20250102T000000Z", "DTSTART:20250304")) for uid in "abc"
    }
    here = site("a", {f"{uid}.ics": raw for uid, raw in texts.items()})
    assert here.records() == {uid: parse(raw).record(key(uid), verbatim=True) for uid, raw in texts.items()}
    assert sorted(parsed) == sorted(texts.values())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the watch")
def test_large_batch_neither_blinds_the_watch_nor_hides_an_edit_made_meanwhile(site, monkeypatch):
    monkeypatch.setattr(watch, "is_local", lambda device: True)
    here, flush = site("a"), files.flush_staged
    position = here.source.changes(None).position
    monkeypatch.setattr(shelf.Shelf, "names", lambda _: pytest.fail("the folder was listed"))
    monkeypatch.setattr(
        files, "flush_staged", lambda swaps: (flush(swaps), (here.path / "a.ics").write_bytes(WHOLE))
    )
    # Each file makes five events, and the kernel's usual queue holds 16,384.
    here.source.write([Write(key(f"e{n}"), None, calendar(event(f"e{n}"))) for n in range(3500)])
    read = []
    monkeypatch.setattr(shelf, "read_file", lambda path: read.append(path) or files.read_file(path))
    assert here.source.changes(position).keys == [key("a")]
    assert read == [str(here.path / "a.ics")]


def test_catalog_with_a_damaged_entry_is_learnt_again(pair):
    here, there = pair
    with closing(sqlite3.connect(here.state.with_suffix(".own"))) as db, db:
        db.execute("UPDATE files SET state = x'c1'")
    (here.path / "b.ics").write_bytes(calendar(event("b", "new")))
    here.restart()
    here.sync(there)
    assert there.titles() == {"a": "Dentist", "b": "new"}


@pytest.mark.parametrize("how", ["in place", "moved in"])
def test_edit_just_after_a_file_was_created_is_noticed_even_with_its_size_and_time(
    site, monkeypatch, tmp_path, how
):
    here, flush, theirs = site("a"), files.flush_names, calendar(event("a", "Dancing"))
    path, position = here.path / "a.ics", here.source.changes(None).position

    def edit(swaps):
        target, status = path if how == "in place" else tmp_path / "elsewhere", path.stat()
        target.write_bytes(theirs)
        os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))
        if target != path:
            target.replace(path)
        flush(swaps)

    monkeypatch.setattr(files, "flush_names", edit)
    here.source.write([Write(key("a"), None, WHOLE)])
    assert here.source.changes(position).keys == [key("a")]
    assert here.source.read([key("a")])[key("a")].value == theirs


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the watch")
def test_file_moved_in_just_after_a_created_one_was_checked_is_noticed(site, monkeypatch, tmp_path):
    monkeypatch.setattr(watch, "is_local", lambda device: True)
    here, settled, theirs = site("a"), tracker.settled_stamp, tmp_path / "elsewhere"
    position = here.source.changes(None).position
    theirs.write_bytes(calendar(event("a", "Dancing lesson")))

    def move_in(status, now):
        theirs.replace(here.path / "a.ics")
        return settled(status, now)

    monkeypatch.setattr(tracker, "settled_stamp", move_in)
    here.source.write([Write(key("a"), None, WHOLE)])
    assert here.source.changes(position).keys == [key("a")]


def test_restart_reads_only_changed_files(pair, monkeypatch):
    here, _ = pair
    later(monkeypatch, here)
    read = []
    monkeypatch.setattr(shelf, "read_file", lambda path: read.append(path) or files.read_file(path))
    (here.path / "c.ics").write_bytes(calendar(event("c")))
    here.restart()
    assert set(read) == {str(here.path / "c.ics")}


def test_empty_folder_in_place_of_the_calendar_pauses(pair, tmp_path):
    here, _ = pair
    here.path.rename(tmp_path / "unmounted")
    here.path.mkdir()
    with pytest.raises(Paused, match="another folder"):
        here.replica.take_in()


def test_older_copies_of_files_pause_and_can_be_refilled(pair, tmp_path):
    here, there = pair
    backup = shutil.copytree(here.path, tmp_path / "backup")
    for uid in "ab":
        os.utime(backup / f"{uid}.ics", (1, 1))
        (here.path / f"{uid}.ics").write_bytes(calendar(event(uid, "new")))
    here.sync(there)
    shutil.copytree(backup, here.path, dirs_exist_ok=True)
    with pytest.raises(Paused, match="older copy"):
        here.replica.take_in()
    here.replica.resume("refill")
    here.sync(there)
    assert here.titles() == there.titles() == {"a": "new", "b": "new"}


def test_one_undo_is_an_ordinary_edit(pair):
    here, there = pair
    for raw in (calendar(event("a", "new")), WHOLE):
        (here.path / "a.ics").write_bytes(raw)
        os.utime(here.path / "a.ics", (1, 1))
        here.sync(there)
    assert there.titles() == BOTH


@pytest.mark.parametrize("forget", [False, True])
def test_single_file_cut_to_nothing_is_half_written(site, forget):
    here = site("a.ics")
    here.path.write_bytes(WHOLE)
    assert here.replica.take_in() == 1
    here.path.write_bytes(b"")
    if forget:
        here.source.detach()
    here.restart()
    with pytest.raises(SourceUnavailable, match=r"a\.ics is empty"):
        here.replica.take_in()
    here.path.write_bytes(WHOLE)
    assert here.replica.take_in() == 0


def test_own_file_is_private_rebuilt_if_corrupt_and_refused_if_newer(site):
    here = site("a", {"a.ics": WHOLE})
    own = here.state.with_suffix(".own")
    assert own.stat().st_mode & 0o777 == 0o600
    here.source.close()
    own.write_bytes(b"junk" * 1000)
    (here.path / "b.ics").write_bytes(calendar(event("b")))
    assert here.replica.take_in() == 1
    here.source.close()
    with closing(sqlite3.connect(own)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(SyncdError, match="newer syncd"):
        here.replica.take_in()


def test_oversized_files_and_events_are_reported_and_block_no_other(site):
    here = site("a", {"a.ics": WHOLE, "big.ics": calendar(event("big", "x" * (33 << 20))), "huge.ics": b""})
    os.truncate(here.path / "huge.ics", files.MAX_FILE_BYTES + 1)
    big, huge = here.source.problems()
    assert "32 MiB" in big and "256 MiB" in huge
    assert list(here.source.read([key("a"), key("big")])) == [key("a")]


def inspect(path, **more):
    return inspect_source(SourceSettings(kind="calendar", location=str(path), **more))


def test_inspection_refuses_with_a_remedy(tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    for name, remedy in (("none", "mkdir"), ("none.ics", "touch"), ("notes.txt", "iCalendar file")):
        with pytest.raises(SyncdError, match=remedy):
            inspect(tmp_path / name)
    with pytest.raises(SyncdError, match="--axis"):
        inspect(tmp_path, axes=("day",))


def test_inspection_warns_of_broken_files_and_subfolders(tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/a.ics").write_bytes(WHOLE)
    (tmp_path / "cut.ics").write_bytes(WHOLE[:-20])
    broken, nested = inspect(tmp_path).warnings
    assert "cut.ics ends before END:VCALENDAR" in broken and str(tmp_path / "work") in nested
