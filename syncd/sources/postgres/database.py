"""The few connections that all sources of one database share, and what their errors mean."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import psycopg
from psycopg import errors

from syncd.errors import SyncdError
from syncd.replica.source import SourceBusy, SourceUnavailable
from syncd.sources.postgres.address import read_address
from syncd.sources.postgres.listener import Listener

Connection = psycopg.Connection[tuple[Any, ...]]

POOL_SIZE = 4
TEXT_FORMS = {
    "DateStyle": "ISO, YMD",
    "IntervalStyle": "postgres",
    "TimeZone": "UTC",
    "extra_float_digits": "1",
    "bytea_output": "hex",
    "lc_monetary": "C",
}
"""The settings that decide how a value is written as text."""

_SESSION = TEXT_FORMS | {
    # Below the usual deadlock_timeout, so that in a deadlock syncd gives way and not the application.
    "lock_timeout": "750ms",
    # A policy then fails the query, instead of hiding rows that would be taken for deleted.
    "row_security": "off",
    "default_transaction_isolation": "read committed",
    "standard_conforming_strings": "on",
    "jit": "off",
}
_DEFAULTS = {
    "fallback_application_name": "syncd",
    "connect_timeout": "10",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
}
_POOL_WAIT = 30.0
_PASSING = ("55P03", "40", "57014", "53300", "23505")
_NOT_THE_ROW = ("08", "25", "28", "3D", "40", "42501", "53", "55P03", "57", "58", "XX")


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def explain(error: psycopg.Error) -> str:
    text = error.diag.message_primary or str(error)
    if detail := error.diag.message_detail:
        text += f" ({detail.rstrip('.')})"
    return " ".join(text.split())[:400]


def blames_row(error: psycopg.Error) -> bool:
    """A user's trigger can raise any code, so this lists the errors that other rows would meet too."""
    return error.sqlstate is not None and not error.sqlstate.startswith(_NOT_THE_ROW)


class Database:
    """Each `share` is ended by one `release`. The last of them closes the connections."""

    _shared: ClassVar[dict[str, "Database"]] = {}
    _guard = threading.Lock()

    def __init__(self, dsn: str) -> None:
        self._dsn = dsn
        self._users = 0
        self._idle: list[Connection] = []
        self._places = threading.BoundedSemaphore(POOL_SIZE)
        self.listener = Listener(self._open)

    @classmethod
    def share(cls, dsn: str) -> "Database":
        with cls._guard:
            database = cls._shared.get(dsn) or cls._shared.setdefault(dsn, cls(dsn))
            database._users += 1
        return database

    def release(self) -> None:
        with self._guard:
            self._users -= 1
            if self._users:
                return
            del self._shared[self._dsn]
            idle, self._idle = self._idle, []
        self.listener.close()
        for db in idle:
            db.close()

    @property
    def label(self) -> str:
        return read_address(self._dsn).label

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """Lends a connection in autocommit mode, and translates the engine's errors."""
        if not self._places.acquire(timeout=_POOL_WAIT):
            raise SourceBusy(f"syncd's connections to {self.label} are all in use; try again")
        db = None
        try:
            db = self._take()
            yield db
        except psycopg.Error as error:
            raise self._translate(error) from None
        finally:
            if db:
                self._give_back(db)
            self._places.release()

    def _take(self) -> Connection:
        while True:
            with self._guard:
                db = self._idle.pop() if self._idle else None
            if db is None:
                return self._open()
            try:
                # Of a connection that the server has closed, the first reads the farewell and the second the end.
                db.pgconn.consume_input()
                db.pgconn.consume_input()
                return db
            except psycopg.Error:
                db.close()

    def _give_back(self, db: Connection) -> None:
        with self._guard:
            if self._users and db.pgconn.transaction_status == psycopg.pq.TransactionStatus.IDLE:
                self._idle.append(db)
                return
        db.close()

    def _open(self) -> Connection:
        given = read_address(self._dsn).given
        if "PGCONNECT_TIMEOUT" in os.environ:
            given |= {"connect_timeout"}
        options: dict[str, Any] = {name: text for name, text in _DEFAULTS.items() if name not in given}
        try:
            db = psycopg.connect(
                self._dsn,
                autocommit=True,
                client_encoding="UTF8",
                cursor_factory=psycopg.RawCursor,
                prepare_threshold=1 << 62,  # only on request: a kept plan suits few of the queries
                **options,
            )
        except UnicodeError:
            raise SourceUnavailable(f"the host name of {self.label} is not valid; correct it") from None
        try:
            db.prepared_max = 1000
            db.execute(
                "SELECT set_config(name, text, false) FROM unnest($1::text[], $2::text[]) s(name, text) "
                "UNION ALL SELECT set_config('synchronous_commit', 'local', false) "
                "WHERE current_setting('synchronous_commit') = 'off'",
                (list(_SESSION), list(_SESSION.values())),
            )
        except BaseException:
            db.close()
            raise
        if db.info.server_version < 130000:
            db.close()
            raise SourceUnavailable(f"{self.label} runs a version before 13, which syncd needs; upgrade it")
        return db

    def _translate(self, error: psycopg.Error) -> SyncdError:
        said = f"{self.label}: {explain(error)}"
        if (error.sqlstate or "").startswith(_PASSING):
            return SourceBusy(f"{said}; another session is in the way, so try again")
        if isinstance(error, errors.ReadOnlySqlTransaction):
            remedy = "use the primary server, or only read this one with --no-triggers"
        elif isinstance(error, errors.InsufficientPrivilege):
            remedy = "connect as the table's owner, or grant the right"
            if "row-level security" in said:
                remedy = "rows that a policy hides would look deleted, so connect as a role with BYPASSRLS"
        elif isinstance(error, psycopg.OperationalError):
            remedy = "check the server, the connection string, and the password in ~/.pgpass"
        else:
            remedy = "correct that in the database"
        return SourceUnavailable(f"{said}; {remedy}")


@contextmanager
def visit(dsn: str) -> Iterator[tuple[Connection, str]]:
    """A connection for one look, and the database's label."""
    database = Database.share(dsn)
    try:
        with database.connect() as db:
            yield db, database.label
    finally:
        database.release()
