"""The users' programs. `swap` puts a token under a key, or deletes with None, and returns what was there.

It raises `NotWritten` if nothing happened. `back_up` returns the function that restores.
"""

import re
import shutil
import sqlite3
from contextlib import closing, contextmanager

import psycopg

from syncd.daemon.config import records_location
from syncd.errors import SyncdError
from syncd.replica.source import Write, Written
from syncd.sources import SourceSettings, open_source
from syncd.sources.records.shape import unpack
from tests.postgres import name_in, run_sql
from tests.sources.calendars import calendar, event

TABLE = "CREATE TABLE t (id TEXT PRIMARY KEY, title TEXT)"


class NotWritten(Exception):
    pass


class OnDisk:
    def take_away(self):
        away = self.path.rename(self.path.with_name(f"{self.path.name}.away"))
        return lambda: away.rename(self.path)

    def back_up(self):
        backup = self.path.with_name(f"{self.path.name}.backup")
        (shutil.copytree if self.path.is_dir() else shutil.copy2)(self.path, backup)

        def restore():
            if self.path.is_dir():
                shutil.rmtree(self.path.rename(self.path.with_name(f"{self.path.name}.old")))
            backup.replace(self.path)

        return restore


class Sqlite(OnDisk):
    def __init__(self, path, journal):
        self.path, self.config = path, f"sqlite = '{path}'\ntable = 't'"
        with closing(sqlite3.connect(path)) as db:
            db.executescript(f"PRAGMA journal_mode = {journal}; {TABLE}")

    @contextmanager
    def locked(self, patience=10):
        with closing(sqlite3.connect(f"file:{self.path}?mode=rw", patience, uri=True)) as db, db:
            db.execute("BEGIN EXCLUSIVE")
            yield db

    def swap(self, key, token):
        try:
            with self.locked(0.05) as db:
                old = db.execute("DELETE FROM t WHERE id = ? RETURNING title", [key]).fetchall()
                if token:
                    db.execute("INSERT INTO t VALUES (?, ?)", [key, token])
        except sqlite3.OperationalError:
            raise NotWritten from None
        return old[0][0] if old else None

    def read(self):
        with self.locked() as db:
            return dict(db.execute("SELECT * FROM t"))

    def empty(self):
        with self.locked() as db:
            db.execute("DELETE FROM t")

    def back_up(self):
        backup = sqlite3.connect(":memory:")
        with closing(sqlite3.connect(self.path, 10)) as db:
            db.backup(backup)

        def restore():
            with closing(backup), closing(sqlite3.connect(self.path, 10)) as db:
                backup.backup(db)

        return restore

    def set_read_only(self, on):
        """By a write version that SQLite does not know, since file modes do not bind root."""
        with self.path.open("r+b") as file:
            version = file.read(20)[19]
            file.seek(18)
            file.write(bytes([3 if on else version]))


class Postgres:
    def __init__(self, server):
        self.server, self.dsn = server, server.database(TABLE)
        self.config = f"postgres = '{self.dsn}'\ntable = 't'"

    @contextmanager
    def locked(self, patience=10):
        with psycopg.connect(self.dsn, options=f"-c lock_timeout={int(patience * 1000)}") as db:
            db.execute("LOCK TABLE t")
            yield db

    def swap(self, key, token):
        try:
            with self.locked(0.05) as db:
                old = db.execute("DELETE FROM t WHERE id = %s RETURNING title", [key]).fetchall()
                if token:
                    db.execute("INSERT INTO t VALUES (%s, %s)", [key, token])
        except psycopg.Error:
            raise NotWritten from None
        return old[0][0] if old else None

    def read(self):
        return dict(run_sql(self.dsn, "SELECT * FROM t"))

    def empty(self):
        run_sql(self.dsn, "TRUNCATE t")

    def take_away(self):
        self.server.stop(crash=True)
        return self.server.start

    def back_up(self):
        return self.server.back_up(self.dsn)

    def set_read_only(self, on):
        name = name_in(self.dsn)
        self.server.admin(f"ALTER DATABASE {name} SET default_transaction_read_only = {on}")
        self.server.admin(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'")


class Calendar(OnDisk):
    """`still` keeps the daemon from running between this program's read and its write."""

    def __init__(self, path, still):
        self.path, self.config, self._still = path, f"calendar = '{path}'", still
        self._single = path.suffix == ".ics"
        if self._single:
            path.write_bytes(calendar())
        else:
            path.mkdir()

    def swap(self, key, token):
        if not self.path.exists():
            raise NotWritten
        with self._still():
            file = self.path if self._single else self.path / f"{key}.ics"
            events = self._events(file) if file.exists() else {}
            old = events.pop(key, None)
            if token or old:
                self._save(file, events | ({key: token} if token else {}))
        return old

    def read(self):
        files = [self.path] if self._single else self.path.glob("*.ics")
        return {key: token for file in files for key, token in self._events(file).items()}

    def empty(self):
        with self._still():
            for file in [self.path] if self._single else list(self.path.glob("*.ics")):
                self._save(file, {})

    def _events(self, file):
        return dict(re.findall(r"UID:(\S+).*?SUMMARY:(\S+)", file.read_text(), re.DOTALL))

    def _save(self, file, events):
        if events or self._single:
            file.with_suffix(".tmp").write_bytes(calendar(*(event(*each) for each in events.items())))
            file.with_suffix(".tmp").replace(file)
        else:
            file.unlink()


class Records(OnDisk):
    """Writes to the store itself, so that it can go on while the daemon is down."""

    config = "records = true"

    def __init__(self, home):
        self.path = home / records_location(home, "records")

    def _opened(self):
        return closing(open_source(SourceSettings(kind="records", location=str(self.path)), "0" * 16))

    def swap(self, key, token):
        try:
            with self._opened() as source:
                record = source.shape.record((key,), {"title": token})
                old = source.read([record.key])[record.key]
                (outcome,) = source.write([Write(record.key, old and old.digest, token and record.value)])
        except SyncdError:
            raise NotWritten from None
        if not isinstance(outcome, Written):
            raise NotWritten
        return old and unpack(old.value)["title"]

    def read(self):
        with self._opened() as source:
            return {
                unpack(each.key): unpack(each.value)["title"] for batch in source.scan() for each in batch
            }
