"""The stream of changes.

Transactions commit in no particular order, so the log has none. Taking it moves the rows that are visible
into one numbered batch, and a late commit's rows simply go into a later one. A batch stays until it is
acknowledged, and its random token shows whether the database still has the same past.
"""

from collections.abc import Collection, Sequence

import psycopg
from msgspec import Struct, msgpack

from syncd.sources.batch import pack_keys
from syncd.sources.postgres.database import Connection, blames_row
from syncd.sources.postgres.reader import Reader, select_key
from syncd.sources.postgres.tracking import Tracking
from syncd.sources.postgres.transport import load

MOST_KEYS = 200_000
"""Beyond this many waiting changes, comparing the whole table is cheaper."""


class Mark(Struct, frozen=True, array_like=True):
    """Names a batch."""

    number: int
    token: str


class Log:
    def __init__(self, tracking: Tracking) -> None:
        self._log, self._batches = tracking.log, tracking.batches
        newest = f"SELECT token FROM {self._batches} ORDER BY number DESC LIMIT 1"
        self.state = f"EXISTS (SELECT FROM {self._log}), ({newest})"
        """SQL for whether rows wait in the log, and for the newest token."""

    def holds(self, db: Connection, mark: Mark) -> bool:
        """Whether the batch is there, or has been acknowledged and followed by others."""
        [(held,)] = db.execute(
            f"SELECT bool_or(token = $2) OR min(number) > $1 FROM {self._batches}", (mark.number, mark.token)
        )
        return bool(held)

    def append(self, db: Connection, keys: Sequence[bytes] | None) -> Mark:
        """None stands for any key."""
        [row] = db.execute(
            f"INSERT INTO {self._batches} (number, size, keys) "
            f"SELECT coalesce(max(number), 0) + 1, $1, $2 FROM {self._batches} RETURNING number, token",
            (len(keys or ()), None if keys is None else msgpack.encode(keys)),
        )
        return Mark(*row)

    def take(self, db: Connection, reader: Reader) -> None:
        """Moves what is in the log, if anything, into a batch. Needs a transaction."""
        [(waiting, unknown)] = db.execute(
            f"SELECT count(*), bool_or(key IS NULL) FROM (SELECT key FROM {self._log} LIMIT {MOST_KEYS + 1}) l"
        )
        if not waiting:
            return
        keys = None if unknown or waiting > MOST_KEYS else self._take_keys(db, reader)
        if keys is None:
            db.execute(f"DELETE FROM {self._log}")
        self.append(db, keys)

    def since(self, db: Connection, mark: Mark, own: Collection[int]) -> tuple[Mark, list[bytes] | None]:
        """The newest batch, and the keys after `mark` apart from the `own` batches, if they are all known."""
        batches = db.execute(
            "SELECT number, token, CASE WHEN sum(size) FILTER (WHERE wanted) OVER (ORDER BY number) "
            f"<= {MOST_KEYS} AND wanted THEN keys END, wanted FROM (SELECT *, number > $1 AND number <> ALL($2) "
            f"AS wanted FROM {self._batches} WHERE number >= $1) b ORDER BY number",
            (mark.number, list(own)),
            binary=True,
        ).fetchall()
        head, packed = Mark(*batches[-1][:2]), [keys for _, _, keys, wanted in batches if wanted]
        if batches[0][0] != mark.number or None in packed:
            return head, None
        return head, list({key for keys in packed for key in msgpack.decode(keys)})

    def trim(self, db: Connection, mark: Mark) -> None:
        db.execute(
            f"DELETE FROM {self._batches} WHERE number < (SELECT number FROM {self._batches} WHERE token = $1)",
            (mark.token,),
        )

    def _take_keys(self, db: Connection, reader: Reader) -> list[bytes] | None:
        """None if a key no longer reads as its type, such as the old label of an enum."""
        fields = reader.layout.key
        parts = [f"key[{at}]::{field.base_type}" for at, field in enumerate(fields, 1)]
        try:
            with db.transaction():
                rows = db.execute(
                    f"WITH taken AS (DELETE FROM {self._log} RETURNING key) "
                    f"SELECT {select_key(fields, parts)}, key IS NULL FROM (SELECT DISTINCT key FROM taken) k "
                    f"WHERE key IS NULL OR {reader.in_slice(parts)}",
                    binary=True,
                ).fetchall()
        except psycopg.Error as error:
            if not blames_row(error):
                raise
            return None
        columns = load(fields, rows)
        return None if rows and any(columns[-1]) else pack_keys(columns[: len(fields)])
