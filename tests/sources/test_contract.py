"""What every source promises. A new kind of source joins with a harness and an entry in HARNESSES."""

import json
import re
import shutil
import time
from contextlib import closing

import pytest

from syncd.replica.axis import COORDINATE, span_place
from syncd.replica.source import Refused, SourceReplaced, SourceUnavailable, Stale, Write, Written
from syncd.sources import SourceSettings, inspect_source, open_source
from tests.postgres import run_sql as run_on_server
from tests.sources.calendars import calendar, event
from tests.sources.tables import pack, run_sql, settings_for


class SqliteHarness:
    """Stands in for the user's application. A record has a name, a text and a day in March 2024."""

    def __init__(self, folder):
        self.path = folder / "data.db"
        run_sql(self.path, "CREATE TABLE t (name TEXT PRIMARY KEY, text TEXT, day DATE)")
        self.settings = settings_for(self.path, axes=("day",))

    def key(self, name):
        return pack(name)

    def place(self, day):
        return COORDINATE["time"](f"2024-03-{day:02}")

    def put(self, name, text, day=1):
        run_sql(self.path, f"REPLACE INTO t VALUES ('{name}', '{text}', '2024-03-{day:02}')")

    def delete(self, name):
        run_sql(self.path, f"DELETE FROM t WHERE name = '{name}'")

    def take_away(self):
        """Returns the function that brings the source back."""
        away = self.path.rename(self.path.with_name("away"))
        return lambda: away.rename(self.path)

    def back_up(self):
        """Returns the function that restores the backup."""
        backup = shutil.copy(self.path, self.path.with_name("backup"))
        return lambda: shutil.copy(backup, self.path)


class PostgresHarness(SqliteHarness):
    def __init__(self, folder, server):
        self.path, self.server = folder / "unused", server
        self.dsn = server.database("CREATE TABLE t (name text PRIMARY KEY, text text, day date)")
        self.settings = SourceSettings(kind="postgres", location=self.dsn, table="t", axes=("day",))

    def put(self, name, text, day=1):
        run_on_server(
            self.dsn,
            f"INSERT INTO t VALUES ('{name}', '{text}', '2024-03-{day:02}') "
            "ON CONFLICT (name) DO UPDATE SET text = excluded.text, day = excluded.day",
        )

    def delete(self, name):
        run_on_server(self.dsn, f"DELETE FROM t WHERE name = '{name}'")

    def take_away(self):
        run_on_server(self.dsn, "ALTER TABLE t RENAME TO away")
        return lambda: run_on_server(self.dsn, "ALTER TABLE away RENAME TO t")

    def back_up(self):
        return self.server.back_up(self.dsn)


class FolderHarness:
    """The same records as events, one to a file."""

    def __init__(self, folder):
        self.path = folder / "events"
        self.path.mkdir()
        self.settings = SourceSettings(kind="calendar", location=str(self.path))

    key = SqliteHarness.key
    take_away = SqliteHarness.take_away

    def place(self, day):
        return span_place(*(COORDINATE["time"](f"2024-03-{day:02}T{hour}:00Z") for hour in (10, 11)))

    def event(self, name, text, day):
        return event(name, text, f"DTSTART:202403{day:02}T100000Z", f"DTEND:202403{day:02}T110000Z")

    def put(self, name, text, day=1):
        (self.path / f"{name}.ics").write_bytes(calendar(self.event(name, text, day)))

    def delete(self, name):
        (self.path / f"{name}.ics").unlink()

    def back_up(self):
        backup = shutil.copytree(self.path, self.path.with_name("backup"))
        return lambda: (shutil.rmtree(self.path), shutil.copytree(backup, self.path))


class SingleFileHarness(FolderHarness):
    def __init__(self, folder):
        self.path = folder / "events.ics"
        self.path.write_bytes(calendar())
        self.settings = SourceSettings(kind="calendar", location=str(self.path))

    back_up = SqliteHarness.back_up

    def others(self, name):
        events = re.findall(r"BEGIN:VEVENT.*?END:VEVENT\r\n", self.path.read_bytes().decode(), re.DOTALL)
        return [each for each in events if f"UID:{name}\r" not in each]

    def put(self, name, text, day=1):
        self.path.write_bytes(calendar(*self.others(name), self.event(name, text, day)))

    def delete(self, name):
        self.path.write_bytes(calendar(*self.others(name)))


class RecordsHarness(SqliteHarness):
    def __init__(self, folder):
        self.path = folder / "records.sqlite"
        self.settings = SourceSettings(kind="records", location=str(self.path), axes=("day",))
        with closing(open_source(self.settings, "")) as source:
            source.changes(None)

    def put(self, name, text, day=1):
        with closing(open_source(self.settings, "")) as source:
            source.put([[source.shape.record((name,), {"text": text, "day": f"2024-03-{day:02}"})]])

    def delete(self, name):
        with closing(open_source(self.settings, "")) as source:
            source.delete(self.key(name))


HARNESSES = [SqliteHarness, PostgresHarness, FolderHarness, SingleFileHarness, RecordsHarness]


@pytest.fixture(params=HARNESSES)
def make_app(request, tmp_path_factory):
    server = [request.getfixturevalue("postgres")] if request.param is PostgresHarness else []
    return lambda: request.param(tmp_path_factory.mktemp("source"), *server)


@pytest.fixture
def app(make_app):
    return make_app()


@pytest.fixture
def start():
    opened = []

    def start(app, attachment="a" * 16):
        opened.append(open_source(app.settings, attachment, app.path.with_name(f"{attachment}.own")))
        return opened[-1]

    yield start
    for source in opened:
        source.close()


@pytest.fixture
def source(app, start):
    return start(app)


@pytest.fixture
def position(source):
    return source.changes(None).position


def scanned(source):
    return sorted((record for batch in source.scan() for record in batch), key=lambda record: record.key)


def record_of(source, app, name):
    return source.read([app.key(name)])[app.key(name)]


def covers(changes, *keys):
    return changes.rescan or set(keys) <= set(changes.keys)


def test_first_changes_asks_for_a_rescan_and_the_scan_agrees_with_read(app, source):
    app.put("a", "one", day=2)
    app.put("b", "two", day=3)
    assert source.changes(None).rescan
    records = scanned(source)
    assert [(r.key, r.place) for r in records] == [(app.key("a"), app.place(2)), (app.key("b"), app.place(3))]
    assert source.read([app.key(name) for name in "abc"]) == {r.key: r for r in records} | {
        app.key("c"): None
    }
    assert (source.count(), source.problems()) == (2, [])


def test_inspection_spells_out_the_axis_that_the_source_uses(app, source, position):
    chosen = () if app.settings.kind == "calendar" else source.schema.axes
    assert inspect_source(app.settings).settings.axes == tuple(map(str, chosen))


def test_nothing_is_reported_when_nothing_happened(source, position):
    changes = source.changes(position)
    assert not changes.keys and not changes.rescan


def settle(source, position):
    """Takes changes until the source is still. Returns the position and the keys."""
    keys, deadline = set(), time.monotonic() + 10
    while source.stirred():
        assert time.monotonic() < deadline
        changes = source.changes(position)
        position = changes.position
        keys.update(changes.keys)
    return position, keys


def test_source_is_stirred_by_a_write_until_changes_has_told_of_it(app, source, position):
    position, _ = settle(source, position)
    app.put("a", "one")
    deadline = time.monotonic() + 10
    while not source.stirred():
        assert time.monotonic() < deadline
    assert record_of(source, app, "a") and source.stirred()
    assert settle(source, position)[1] == {app.key("a")}


def test_source_that_is_new_or_missing_is_stirred(app, source):
    assert source.stirred()
    position, _ = settle(source, source.changes(None).position)
    app.take_away()
    with pytest.raises(SourceUnavailable):
        source.changes(position)
    assert source.stirred()


def test_inserts_updates_and_deletions_are_reported_once_each(app, source, position):
    app.put("a", "one")
    app.put("b", "one")
    position = source.changes(position).position
    app.put("a", "two")
    app.put("a", "three")
    app.delete("b")
    app.put("c", "one")
    assert sorted(source.changes(position).keys) == [app.key(name) for name in "abc"]


def test_record_deleted_and_inserted_again_is_present(app, source, position):
    app.put("a", "one")
    app.delete("a")
    position = source.changes(position).position
    assert record_of(source, app, "a") is None
    app.put("a", "one")
    assert covers(source.changes(position), app.key("a"))
    assert record_of(source, app, "a")


def test_unacknowledged_changes_are_reported_again_after_a_restart(app, source, position, start):
    app.put("a", "one")
    source.changes(position)
    source.close()
    app.put("b", "one")
    assert covers(start(app).changes(position), app.key("a"), app.key("b"))


def test_acknowledging_forgets_nothing_later(app, source, position):
    app.put("a", "one")
    position = source.changes(position).position
    app.put("b", "one")
    source.acknowledge(position)
    assert covers(source.changes(position), app.key("b"))


def test_digest_follows_content(app, source, position):
    digests = []
    for text in ("one", "two", "one"):
        app.put("a", text)
        digests.append(record_of(source, app, "a").digest)
    assert digests[0] == digests[2] != digests[1]


def test_records_written_to_another_source_are_equal_there(app, source, position, make_app, start):
    app.put("a", "één", day=5)
    app.put("b", "two")
    other = start(make_app())
    other.changes(None)
    records = scanned(source)
    assert other.write([Write(r.key, None, r.value) for r in records]) == [Written(r) for r in records]
    assert (scanned(other), other.schema) == (records, source.schema)
    assert "één" in json.dumps(other.show(records[0].key, records[0].value), ensure_ascii=False)


def test_write_needs_the_expected_content(app, source, position):
    app.put("a", "one")
    old = record_of(source, app, "a")
    app.put("a", "two")
    new = record_of(source, app, "a")
    for stale in (Write(old.key, None, old.value), Write(old.key, old.digest, None)):
        assert source.write([stale]) == [Stale()]
    assert record_of(source, app, "a") == new
    assert source.write([Write(old.key, new.digest, old.value)]) == [Written(old)]
    assert source.write([Write(old.key, old.digest, None)]) == [Written(None)]
    assert source.write([Write(old.key, old.digest, new.value)]) == [Stale()]
    assert scanned(source) == []


def test_malformed_write_is_refused_and_blocks_no_other(app, source, position):
    app.put("a", "one")
    good = record_of(source, app, "a")
    app.delete("a")
    writes = [Write(b"\xc1", None, good.value), Write(app.key("b"), None, b"\xc1")]
    outcomes = source.write([*writes, Write(good.key, None, good.value)])
    assert [type(outcome) for outcome in outcomes] == [Refused, Refused, Written]
    assert source.read([b"\xc1", app.key("b")]) == {b"\xc1": None, app.key("b"): None}


def test_missing_source_is_unavailable_until_it_comes_back(app, source, position):
    app.put("a", "one")
    bring_back = app.take_away()
    for call in (
        lambda: source.changes(position),
        lambda: source.read([app.key("a")]),
        lambda: scanned(source),
    ):
        with pytest.raises(SourceUnavailable):
            call()
    bring_back()
    assert covers(source.changes(position), app.key("a"))


def test_restored_backup_is_noticed_and_can_be_accepted(app, source, position, start):
    for name in "vwxyz":
        app.put(name, "one")
    position = source.changes(position).position
    restore = app.back_up()
    for name in "avwxyz":
        app.put(name, "two")
    position = source.changes(position).position
    restore()
    for name in "bcd":
        app.put(name, "written since")
    source = start(app)
    with pytest.raises(SourceReplaced):
        source.changes(position)
    position = source.changes(None).position
    app.put("e", "one")
    assert covers(source.changes(position), app.key("e"))


def test_two_attachments_see_each_others_writes_and_detach_apart(app, source, position, start):
    other = start(app, "b" * 16)
    other_position = other.changes(None).position
    app.put("a", "one")
    record = record_of(source, app, "a")
    other_position = other.changes(other_position).position
    source.write([Write(record.key, record.digest, None)])
    assert covers(other.changes(other_position), record.key)
    position = source.changes(position).position
    other.detach()
    app.put("b", "one")
    assert list(source.changes(position).keys) == [app.key("b")]
