"""One LISTEN connection for all attachments in a database. It has no thread: whoever asks reads the socket."""

import threading
from collections.abc import Callable
from typing import Any

from psycopg import Connection, Error

CHANNEL = "syncd"
"""Each notice carries the attachment whose log has grown."""


class Listener:
    def __init__(self, connect: Callable[[], Connection[Any]]) -> None:
        self._connect = connect
        self._db: Connection[Any] | None = None
        self._lock = threading.Lock()
        self._calm: dict[str, set[object]] = {}
        """By attachment, the askers for whom nothing has arrived since they called `arm`."""

    def arm(self, attachment: str, asker: object) -> None:
        """From now on, every commit that touches the attachment's log ends the asker's calm."""
        with self._lock:
            self._drain()
            if self._db is None:
                db = self._connect()
                try:
                    db.execute(f"LISTEN {CHANNEL}")
                except BaseException:
                    db.close()
                    raise
                self._db = db
            self._calm.setdefault(attachment, set()).add(asker)

    def is_calm(self, attachment: str, asker: object) -> bool:
        """Never waits."""
        if self._lock.acquire(blocking=False):
            try:
                self._drain()
            finally:
                self._lock.release()
        return asker in self._calm.get(attachment, ())

    def close(self) -> None:
        with self._lock:
            self._drop()

    def _drain(self) -> None:
        try:
            while self._db:
                self._db.pgconn.consume_input()
                if not (notice := self._db.pgconn.notifies()):
                    return
                while notice:
                    self._calm.pop(notice.extra.decode(errors="replace"), None)
                    notice = self._db.pgconn.notifies()
        except Error:
            self._drop()

    def _drop(self) -> None:
        if self._db:
            self._db.close()
        self._db = None
        self._calm.clear()
