"""A table in which nothing is installed. All that can be known is whether its server committed anything."""

from msgspec import DecodeError, Struct, msgpack

from syncd.replica.axis import spell_axes
from syncd.replica.source import Changes, SourceReplaced
from syncd.sources.postgres.access import TableAccess

# A standby does not list the transactions in progress, so its snapshot proves nothing while there are some.
_STATE = """
    SELECT concat_ws(' ', (SELECT system_identifier FROM pg_control_system()),
            (SELECT oid FROM pg_database WHERE datname = current_database())),
        CASE WHEN NOT pg_is_in_recovery() OR pg_snapshot_xmin(now) = pg_snapshot_xmax(now)
            THEN concat_ws(' ', pg_postmaster_start_time(), now) END
    FROM pg_current_snapshot() now
"""


class _Position(Struct, frozen=True, array_like=True, tag="untracked"):
    database: str
    snapshot: str | None
    axis: str
    columns: tuple[str, ...]


class UntrackedSource(TableAccess):
    def changes(self, position: bytes | None) -> Changes:
        try:
            earlier = msgpack.decode(position or b"", type=_Position)
        except DecodeError:
            earlier = None
        with self._database.connect() as db:
            [(database, snapshot)] = db.execute(_STATE, prepare=True)
            if earlier and earlier.database != database:
                raise SourceReplaced(f"{self._database.label} is not the database that syncd attached")
            reader = self._reader
            if not (reader and earlier and snapshot and snapshot == earlier.snapshot):
                reader = None
            schema = (reader or self._describe(db, earlier.axis if earlier else "")).schema
        current = _Position(database, snapshot, spell_axes(schema.axes), schema.columns)
        blind = snapshot is None or current != earlier
        return Changes(msgpack.encode(current), rescan=blind, blind=blind)

    def stirred(self) -> bool:
        return False

    def acknowledge(self, position: bytes) -> None:
        """Nothing is kept, so there is nothing to forget."""
