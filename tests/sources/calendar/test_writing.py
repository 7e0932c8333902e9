"""Writes beside other programs, and under faults."""

import errno
import sys

import pytest

from syncd.replica.source import Refused, Stale, Write, Written
from syncd.sources.calendar import files
from tests.sources.calendars import calendar, event, key

OLD, OURS, THEIRS = (calendar(event("a", title)) for title in ("old", "ours", "theirs"))
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs renameat2")


@pytest.fixture(params=["folder", "file"])
def here(request, site):
    return site("a", {"a.ics": OLD}) if request.param == "folder" else site("a.ics", OLD)


def path_of(here):
    return here.path / "a.ics" if here.path.is_dir() else here.path


def write(here, value):
    return here.source.write([Write(key("a"), here.records()["a"].digest, value)])[0]


def after_first_call(monkeypatch, name, action):
    real, pending = getattr(files, name), [action]

    def call(*arguments):
        result = real(*arguments)
        if pending:
            pending.pop()()
        return result

    monkeypatch.setattr(files, name, call)


def spares(here):
    return list(path_of(here).parent.glob(".syncd*"))


@pytest.mark.parametrize("value", [OURS, None], ids=["replace", "delete"])
@pytest.mark.parametrize("moment", ["flush_staged", pytest.param("_untouched", marks=linux)])
def test_edit_made_at_the_last_moment_is_kept(here, monkeypatch, value, moment):
    after_first_call(monkeypatch, moment, lambda: path_of(here).write_bytes(THEIRS))
    assert write(here, value) == Stale()
    assert (path_of(here).read_bytes(), here.titles(), spares(here)) == (THEIRS, {"a": "theirs"}, [])


@pytest.mark.parametrize("renameat2", [True, False])
def test_file_created_at_the_last_moment_is_kept(site, monkeypatch, renameat2):
    here = site("a")
    if not renameat2:
        monkeypatch.setattr(files, "_LIBC", None)
    after_first_call(monkeypatch, "flush_staged", lambda: path_of(here).write_bytes(THEIRS))
    outcomes = here.source.write([Write(key("a"), None, OURS), Write(key("b"), None, calendar(event("b")))])
    assert [type(outcome) for outcome in outcomes] == [Stale, Written]
    assert here.files() == {"a.ics": THEIRS, "b.ics": calendar(event("b"))}


def test_permissions_survive_a_write(here):
    path_of(here).chmod(0o640)
    assert isinstance(write(here, OURS), Written)
    assert (path_of(here).read_bytes(), path_of(here).stat().st_mode & 0o777) == (OURS, 0o640)


def test_full_disk_refuses_the_write_and_changes_nothing(here, monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    after_first_call(monkeypatch, "_copy_access", full)
    assert "No space left" in write(here, OURS).reason
    assert (here.titles(), spares(here)) == ({"a": "old"}, [])


@pytest.mark.parametrize(
    "value",
    [
        OURS[:-20],
        calendar(),
        calendar(event("b")),
        calendar(event("a"), event("b")),
        calendar(event("a"), event("")),
    ],
    ids=range(5),
)
def test_value_that_is_not_exactly_its_record_is_refused(here, value):
    assert isinstance(write(here, value), Refused)
    assert path_of(here).read_bytes() == OLD


def crash():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("moment", "title"), [("flush_staged", "old"), pytest.param("_rename", "ours", marks=linux)]
)
def test_spares_of_a_crash_are_cleared(here, monkeypatch, moment, title):
    after_first_call(monkeypatch, moment, crash)
    with pytest.raises(KeyboardInterrupt):
        write(here, OURS)
    assert spares(here)
    here.restart()
    assert (spares(here), here.titles()) == ([], {"a": title})


@linux
def test_edit_that_a_crash_left_swapped_out_is_kept_and_reported(here, monkeypatch):
    after_first_call(monkeypatch, "_untouched", lambda: path_of(here).write_bytes(THEIRS))
    after_first_call(monkeypatch, "_rename", crash)
    with pytest.raises(KeyboardInterrupt):
        write(here, OURS)
    here.restart()
    [spare] = spares(here)
    assert spare.read_bytes() == THEIRS and spare.name in here.source.problems()[0]
