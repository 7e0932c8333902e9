"""Tells readers what changes in a collection's source, as the ledger learns of it."""

import asyncio
import threading
from collections import deque
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from typing import TYPE_CHECKING, Any

from msgspec import Raw, Struct, msgpack

from syncd.errors import ChangesMissed, SyncdError
from syncd.replica import ledger
from syncd.replica.entry import Entry
from syncd.replica.reader import Reader, as_expected
from syncd.replica.replica import Replica
from syncd.replica.source import Record
from syncd.sources import show_key
from syncd.sources.records import RecordSource

if TYPE_CHECKING:
    from syncd.daemon.collection import Collection

MAX_BACKLOG = 64 << 20
"""The bytes that may wait for one reader. Readers share them, so more readers take no more."""


class Change(Struct, frozen=True):
    key: Any
    value: Any
    """None if it was deleted."""
    deleted: bool
    from_peer: bool


class Backlog:
    """The changes that one reader has yet to take. The collection's thread fills it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._batches: deque[bytes] = deque()
        self._size = 0
        self._end: str | None = None
        self._lock = threading.Lock()
        self._filled = asyncio.Event()
        self._loop = asyncio.get_running_loop()

    async def take(self) -> list[Change]:
        """Raises ChangesMissed at the point from which changes are missing."""
        while True:
            with self._lock:
                if self._batches:
                    batch = self._batches.popleft()
                    self._size -= len(batch)
                    break
                if self._end:
                    raise ChangesMissed(
                        f"{self._name}: {self._end}; listen again, then read the records anew"
                    )
                self._filled.clear()
            await self._filled.wait()
        return msgpack.decode(batch, type=list[Change])

    @property
    def ended(self) -> bool:
        return self._end is not None

    def put(self, batch: bytes) -> None:
        with self._lock:
            if self._size > MAX_BACKLOG:
                self._end = self._end or "the reader fell too far behind the changes"
            if not self._end:
                self._batches.append(batch)
                self._size += len(batch)
        self._loop.call_soon_threadsafe(self._filled.set)

    def end(self, reason: str) -> None:
        with self._lock:
            self._end = self._end or reason
        self._loop.call_soon_threadsafe(self._filled.set)


class Feed:
    """Observes a ledger only while someone listens. All but `end` runs on the collection's thread."""

    _replica: Replica
    _reader: Reader

    def __init__(self) -> None:
        self._backlogs: tuple[Backlog, ...] = ()
        self._exchanging = False

    @contextmanager
    def exchanging(self) -> Iterator[None]:
        """What syncd writes meanwhile comes from a peer."""
        self._exchanging = True
        try:
            yield
        finally:
            self._exchanging = False

    def join(self, backlog: Backlog, replica: Replica) -> None:
        replica.look()  # what was written before is no news to this reader
        self._replica, self._reader = replica, Reader(replica.source)
        self._backlogs += (backlog,)
        replica.ledger.observer = self

    def leave(self, backlog: Backlog) -> None:
        if backlog in self._backlogs:
            self._backlogs = tuple(each for each in self._backlogs if each is not backlog)
            if not self._backlogs:
                self._replica.ledger.observer = None

    def end(self, reason: str) -> None:
        for backlog in self._backlogs:
            backlog.end(reason)

    def added(self, records: Sequence[Record]) -> None:
        if self._heard():
            self._publish([self._change(record.key, record, False) for record in records])

    def committed(self, changes: Sequence[ledger.Change], written: bool) -> None:
        entries = {after.key: after for before, after in changes if before.shown != after.shown}
        if not self._heard():
            return
        try:
            for keys in self._reader.steps(list(entries)):
                found = self._reader.read([key for key in keys if entries[key].shown])
                batch = []
                for key in keys:
                    entry = entries[key]
                    if entry.shown and key not in found:
                        raise SyncdError(f"the record {str(show_key(key))[:80]} is unreadable")
                    # Other content than the ledger's is a local edit that came right after.
                    intact = not entry.shown or as_expected(entry, found)
                    batch.append(
                        self._change(key, found.get(key), written and intact and self._foreign(entry))
                    )
                self._publish(batch)
        except SyncdError as error:
            self.end(f"a change could not be read back: {error}")

    def _heard(self) -> bool:
        return not all(backlog.ended for backlog in self._backlogs)

    def _foreign(self, entry: Entry) -> bool:
        """A peer's revision is written outside its exchange if it was held, or its write was interrupted."""
        winner = entry.revisions[0]
        return self._exchanging or winner.vector.get(self._replica.ledger.meta.actor) != winner.changed

    def _change(self, key: bytes, record: Record | None, from_peer: bool) -> Change:
        if record is None:
            return Change(show_key(key), None, True, from_peer)
        source = self._replica.source
        value = Raw(record.value) if isinstance(source, RecordSource) else source.show(key, record.value)
        return Change(show_key(key), value, False, from_peer)

    def _publish(self, changes: list[Change]) -> None:
        batch = msgpack.encode(changes)
        for backlog in self._backlogs:
            backlog.put(batch)


@asynccontextmanager
async def listen(collection: "Collection") -> AsyncIterator[Backlog]:
    backlog = Backlog(collection.name)
    try:
        await collection.run(lambda replica: collection.feed.join(backlog, replica))
        yield backlog
    finally:
        backlog.end("the stream was closed")
        collection.later(lambda: collection.feed.leave(backlog))
