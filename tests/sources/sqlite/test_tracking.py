import itertools
import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from syncd.replica.source import SourceBusy, SourceReplaced, SourceUnavailable, Write
from syncd.sources.sqlite import log, tracking
from syncd.sources.sqlite.source import TRIM_AFTER, SqliteSource
from tests.sources.tables import Attached, pack, run_sql, settings_for

CREATE = "CREATE TABLE t (k INTEGER PRIMARY KEY, u TEXT, v INT)"
PLAIN = f"{CREATE}; INSERT INTO t VALUES (1, 'a', 1), (2, 'b', 2);"
LOG = f"_syncd_{'a' * 16}_log"
MODES = pytest.mark.parametrize("mode", ["delete", "wal"])


def fill(table, count):
    numbers = f"WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})"
    table.sql(f"{numbers} INSERT INTO t (v) SELECT i FROM n")


def backup_api(origin, target):
    with closing(sqlite3.connect(origin)) as one, closing(sqlite3.connect(target)) as other:
        one.backup(other)


@pytest.mark.parametrize(
    "migration",
    [
        "ALTER TABLE t ADD COLUMN w DEFAULT 5",
        "ALTER TABLE t DROP COLUMN v",
        "ALTER TABLE t RENAME COLUMN k TO id",
        f"ALTER TABLE t RENAME TO old; {CREATE}; INSERT INTO t SELECT * FROM old",
        f"{CREATE.replace(' t ', ' n ')}; INSERT INTO n SELECT * FROM t; DROP TABLE t; ALTER TABLE n RENAME TO t",
        f"DROP TRIGGER _syncd_{'a' * 16}_delete",
    ],
)
def test_migration_brings_a_rescan_and_tracking_goes_on(attach, migration):
    table = attach(PLAIN)
    table.sql(migration)
    assert table.source.changes(table.position).rescan
    table.restart()
    assert table.advance().rescan
    table.sql("DELETE FROM t WHERE u = 'a'; CREATE TEMP TABLE scratch (a)")
    assert table.changed() == {1}


def test_triggers_put_back_by_a_migration_do_not_hide_its_writes(attach):
    table = attach(PLAIN)
    ((name, create),) = table.rows("SELECT name, sql FROM sqlite_master WHERE name LIKE '%_update'")
    table.sql(f"DROP TRIGGER {name}; UPDATE t SET v = 9; {create}")
    assert table.advance().rescan


def test_wider_key_and_new_unique_index_are_tracked(attach):
    table = attach(PLAIN)
    table.sql(
        "DROP TABLE t; CREATE TABLE t (k, u, v UNIQUE, PRIMARY KEY (k, u)); INSERT INTO t VALUES (1, 2, 3)"
    )
    assert table.advance().rescan and table.source.schema.key == ("k", "u")
    table.sql("REPLACE INTO t VALUES (4, 5, 3)")
    assert table.changed() == {(1, 2), (4, 5)}


@pytest.mark.parametrize(
    ("migration", "message"), [("DROP TABLE t", 'no table "t"'), ("ALTER TABLE t DROP v", 'no column "v"')]
)
def test_lost_table_or_axis_makes_the_source_unavailable(attach, migration, message):
    table = attach(PLAIN, axes=("v",))
    table.sql(migration)
    with pytest.raises(SourceUnavailable, match=message):
        table.advance()


def test_table_swapped_since_changes_is_not_read_as_empty(attach):
    table = attach(PLAIN)
    table.sql(f"ALTER TABLE t RENAME TO old; {CREATE}")
    with pytest.raises(SourceBusy):
        table.source.read([pack(1)])


@MODES
@pytest.mark.parametrize("restore", [shutil.copyfile, os.replace, backup_api])
def test_backup_from_before_a_synced_write_is_noticed(attach, tmp_path, mode, restore):
    table = attach(f"PRAGMA journal_mode = {mode}; {PLAIN}")
    backup = shutil.copy(table.path, tmp_path / "backup")
    table.put({3: {"u": "from a peer"}})
    restore(backup, table.path)
    fill(table, 5)
    with pytest.raises(SourceBusy):
        table.source.read([pack(3)])
    with pytest.raises(SourceBusy):
        table.source.write([Write(pack(9), None, pack({}))])
    with pytest.raises(SourceReplaced):
        table.advance()
    assert table.rows("PRAGMA journal_mode") == [(mode,)]


def test_copy_from_before_the_attachment_is_noticed(database, tmp_path):
    path = database(PLAIN)
    backup = shutil.copy(path, tmp_path / "backup")
    table = Attached(path)
    os.replace(backup, path)
    table.restart()
    with pytest.raises(SourceReplaced):
        table.advance()


@MODES
def test_file_copied_whole_continues_without_a_rescan(attach, tmp_path, mode):
    table = attach(f"PRAGMA journal_mode = {mode}; {PLAIN}")
    table.sql("DELETE FROM t WHERE k = 1")
    table.settings = settings_for(shutil.copy(table.path, tmp_path / "moved"))
    table.restart()
    assert table.changed() == {1}


def test_log_that_came_along_in_a_copy_stops_growing_and_its_owner_can_recover(attach, tmp_path):
    first = attach(PLAIN)
    first.path = shutil.copy(first.path, tmp_path / "copy")
    second = Attached(first.path, "b" * 16)
    before = second.rows(f"SELECT * FROM {LOG}")
    second.sql("DELETE FROM t WHERE k = 1")
    assert second.rows(f"SELECT * FROM {LOG}") == before
    first.settings = second.settings
    first.restart()
    assert first.advance().rescan
    first.sql("DELETE FROM t")
    assert (first.changed(), second.changed()) == ({2}, {1, 2})


def test_log_that_nobody_reads_is_stopped(attach, monkeypatch):
    monkeypatch.setattr(tracking, "MAX_PENDING", 10)
    abandoned = attach(PLAIN)
    live = Attached(abandoned.path, "b" * 16)
    fill(live, TRIM_AFTER)
    live.advance()
    before = live.rows(f"SELECT count(*) FROM {LOG}")
    fill(live, 1)
    assert live.rows(f"SELECT count(*) FROM {LOG}") == before
    assert abandoned.advance().rescan


def test_detach_leaves_the_database_as_it_was(database, tmp_path):
    path = database(PLAIN)
    Attached(path, "b" * 16)
    table = Attached(shutil.copy(path, tmp_path / "copy"), key=("u",))
    table.source.detach()
    assert table.rows("SELECT sql FROM sqlite_master") == [(CREATE,)]
    assert len(table.rows()) == 2


def test_too_many_changes_ask_for_a_rescan_and_the_log_is_trimmed(attach, monkeypatch):
    monkeypatch.setattr(log, "MAX_PENDING", 100)
    table = attach(PLAIN)
    fill(table, TRIM_AFTER)
    assert table.advance().rescan
    assert table.rows(f"SELECT count(*) FROM {LOG}") == [(1,)]
    assert table.changed() == set()


def test_trimming_gives_way_to_a_writer(attach):
    table = attach(PLAIN)
    fill(table, TRIM_AFTER)
    with closing(sqlite3.connect(table.path)) as db:
        db.execute("BEGIN IMMEDIATE")
        assert len(table.changed()) == TRIM_AFTER
    assert table.rows(f"SELECT count(*) FROM {LOG}")[0][0] > TRIM_AFTER


@MODES
def test_idle_check_opens_and_writes_nothing_yet_misses_no_commit(database, monkeypatch, mode):
    path = database(f"PRAGMA journal_mode = {mode}; {PLAIN}")
    source = SqliteSource(settings_for(path), "a" * 16, clock=itertools.count(step=2).__next__)
    position = source.changes(None).position
    os.utime(path, (1, 1))
    for _ in range(3):
        source.acknowledge(source.changes(position).position)
    with monkeypatch.context() as patch:
        patch.delattr(sqlite3, "connect")
        assert source.changes(position).position == position
    assert path.stat().st_mtime == 1 and list(path.parent.iterdir()) == [path]
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute("DELETE FROM t WHERE k = 1")
        assert source.changes(position).keys == [pack(1)]
    run_sql(path, "DELETE FROM t")
    assert source.changes(position).keys == [pack(1), pack(2)]
