"""A SQLite file, written the way an application would, with a source attached to one of its tables."""

import sqlite3
from contextlib import closing

import msgpack

from syncd.replica.source import Write
from syncd.sources import SourceSettings, open_source, show_key

pack = msgpack.packb


def run_sql(path, script):
    with closing(sqlite3.connect(path, timeout=0)) as db:
        db.executescript(f"PRAGMA synchronous = OFF; {script}")


def settings_for(path, table="t", **more):
    return SourceSettings(kind="sqlite", location=str(path), table=table, **more)


def plain_key(key):
    shown = show_key(key)
    return tuple(shown) if isinstance(shown, list) else shown


class Attached:
    def __init__(self, path, attachment="a" * 16, **settings):
        self.path, self.attachment, self.settings = path, attachment, settings_for(path, **settings)
        self.restart()
        self.position = self.source.changes(None).position

    def restart(self):
        self.source = open_source(self.settings, self.attachment)

    def sql(self, script):
        run_sql(self.path, script)

    def rows(self, query="SELECT * FROM t ORDER BY 1"):
        with closing(sqlite3.connect(self.path)) as db:
            return db.execute(query).fetchall()

    def advance(self):
        changes = self.source.changes(self.position)
        self.position = changes.position
        self.source.acknowledge(changes.position)
        return changes

    def changed(self):
        changes = self.advance()
        assert not changes.rescan
        return {plain_key(key) for key in changes.keys}

    def records(self):
        records = [record for batch in self.source.scan() for record in batch]
        by_key = {record.key: record for record in records}
        assert len(by_key) == len(records)
        return by_key

    def put(self, rows):
        """Writes {key: {column: value} or None} over whatever is there."""
        current = self.source.read([pack(key) for key in rows])
        return self.source.write(
            [
                Write(key, getattr(current.get(key), "digest", None), None if row is None else pack(row))
                for key, row in zip(map(pack, rows), rows.values(), strict=True)
            ]
        )


def kinds(outcomes):
    return [type(outcome).__name__ for outcome in outcomes]
