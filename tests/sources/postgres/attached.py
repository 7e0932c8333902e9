"""A PostgreSQL database, written the way an application would, with a source attached to one of its tables."""

import msgpack

from syncd.sources import SourceSettings, open_source
from tests.postgres import run_sql
from tests.sources.tables import Attached as AttachedFile
from tests.sources.tables import plain_key

PLAIN = "CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'a'), (2, 'b');"


def settings_for(dsn, table="t", **more):
    return SourceSettings(kind="postgres", location=dsn, table=table, **more)


class Attached(AttachedFile):
    def __init__(self, dsn, attachment, own_file, **settings):
        self.dsn, self.attachment, self.own_file = dsn, attachment, own_file
        self.settings, self.source = settings_for(dsn, **settings), None

    def restart(self):
        if self.source:
            self.source.close()
        self.source = open_source(self.settings, self.attachment, self.own_file)

    def sql(self, script):
        run_sql(self.dsn, script)

    def rows(self, query="SELECT * FROM t ORDER BY 1"):
        return run_sql(self.dsn, query)

    def values(self):
        return {plain_key(key): msgpack.unpackb(record.value) for key, record in self.records().items()}
