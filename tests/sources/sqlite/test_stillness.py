"""Telling from a database's files that it has not changed, with triggers and without."""

import itertools
import os
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from syncd.replica.source import SourceBusy, SourceUnavailable, Write
from syncd.sources import inspect_source, list_tables
from syncd.sources.sqlite.database import Database
from syncd.sources.sqlite.source import SqliteSource
from syncd.sources.sqlite.untracked import UntrackedSource
from tests.sources.tables import Attached, kinds, pack, run_sql, settings_for

PLAIN = "CREATE TABLE t (k INTEGER PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 1), (2, 2);"
MODES = pytest.mark.parametrize("mode", ["delete", "wal"])
NOBODY = 65534


def hurried(kind, path):
    """A source for which each look at the clock takes seconds."""
    return kind(settings_for(path), "a" * 16, clock=itertools.count(step=3).__next__)


def twice(source, position):
    return source.changes(source.changes(position).position).position


@contextmanager
def read_only(script, folder_mode):
    """Root may write anything, so it gives up its rights meanwhile."""
    with tempfile.TemporaryDirectory() as folder:
        path, root = Path(folder, "data.db"), os.getuid() == 0
        run_sql(path, script)
        path.chmod(0o444)
        path.parent.chmod(folder_mode)
        if root:
            os.setresuid(NOBODY, NOBODY, 0)
        try:
            yield path
        finally:
            if root:
                os.setresuid(0, 0, 0)


@MODES
@pytest.mark.parametrize("kind", [SqliteSource, UntrackedSource])
def test_idle_database_settles_while_the_application_holds_it_open(database, monkeypatch, mode, kind):
    path = database(f"PRAGMA journal_mode = {mode}; {PLAIN}")
    source = hurried(kind, path)
    position = source.changes(None).position
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        for key in (1, 2):
            db.execute("DELETE FROM t WHERE k = ?", (key,))
            assert source.stirred()
            position = twice(source, position)
            with monkeypatch.context() as patch:
                patch.delattr(sqlite3, "connect")
                assert not source.stirred()


def test_write_within_the_tick_of_the_file_systems_clock_is_not_ruled_out(database):
    source = SqliteSource(settings_for(database(PLAIN)), "a" * 16, clock=lambda: 0)
    twice(source, twice(source, None))
    assert source.stirred()


def test_write_ahead_log_does_not_settle_while_a_commit_may_be_under_way(database):
    path = database(f"PRAGMA journal_mode = wal; {PLAIN}")
    source = hurried(SqliteSource, path)
    position = source.changes(None).position
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript("DELETE FROM t WHERE k = 1; BEGIN IMMEDIATE")
        position = twice(source, position)
        assert source.stirred()
        db.rollback()
        source.changes(position)
        assert not source.stirred()


@MODES
def test_without_triggers_any_write_brings_a_blind_rescan_and_nothing_is_installed(database, mode):
    path = database(f"PRAGMA journal_mode = {mode}; {PLAIN}")
    content = path.read_bytes()
    table = Attached(path, triggers=False)
    position = twice(hurried(UntrackedSource, path), None)
    assert not table.source.changes(position).rescan and len(table.records()) == 2
    table.source.detach()
    assert path.read_bytes() == content and list(path.parent.iterdir()) == [path]
    table.sql("UPDATE t SET v = 3")
    changes = table.source.changes(position)
    assert changes.rescan and changes.blind
    assert kinds(table.put({1: None, 3: {"v": 3}})) == ["Written"] * 2
    assert table.rows() == [(2, 3), (3, 3)] and table.rows("SELECT name FROM sqlite_master") == [("t",)]


@MODES
@pytest.mark.parametrize("folder_mode", [0o555, 0o777])
def test_without_triggers_reading_is_enough(mode, folder_mode):
    with read_only(f"PRAGMA journal_mode = {mode}; {PLAIN}", folder_mode) as path:
        table = Attached(path, triggers=False)
        assert inspect_source(table.settings) and len(list_tables(table.settings)) == 1
        assert len(table.records()) == table.source.count() == 2 and table.source.problems() == []
        table.source.detach()
        assert list(path.parent.iterdir()) == [path]
        with pytest.raises(SourceUnavailable, match=r"read-only|permissions"):
            table.source.write([Write(pack(3), None, pack({}))])
        assert list(path.parent.iterdir()) == [path]


def test_read_without_locks_is_void_if_the_file_changed_meanwhile(database, monkeypatch):
    path = database(f"PRAGMA journal_mode = wal; {PLAIN}")
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(SourceBusy), Database(str(path)).connect(writing=False):
        run_sql(path, "INSERT INTO t VALUES (3, zeroblob(9999))")


def test_triggers_can_be_turned_on_and_off(attach):
    table = attach(PLAIN, triggers=False)
    for triggers in (True, False):
        table.settings = settings_for(table.path, triggers=triggers)
        table.restart()
        assert table.advance().rescan
    table.source.detach()
    assert table.rows("SELECT name FROM sqlite_master") == [("t",)]
