"""The commands that read and write single records, and list them."""

import base64
import heapq
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Annotated, Any, TypeVar

from msgspec import UNSET, DecodeError, Meta, Struct, msgpack

from syncd.daemon.collection import Collection
from syncd.daemon.command import Progress, Request
from syncd.daemon.node import Node
from syncd.daemon.selection import Selection, range_of
from syncd.errors import NotFound, SyncdError
from syncd.replica.intake import Paused
from syncd.replica.ranges import EVERYTHING, Range
from syncd.replica.replica import Replica
from syncd.replica.source import Record, Source
from syncd.sources import show_key
from syncd.sources.records import RecordSource
from syncd.sources.records.keys import BadRecord, Key, folded, key_text, read_key, twins
from syncd.sources.records.shape import unpack
from syncd.sources.records.store import Cursor, cursor_of

T = TypeVar("T")

MAX_LIMIT = 10_000
START: Cursor = (b"", b"")
_PAGE_BYTES = 8 << 20


class Given(Request, frozen=True):
    value: Any
    key: Any = None
    """May be left out where the value holds it."""


class Put(Request, frozen=True):
    name: str
    key: Any = None
    value: Any = UNSET
    records: list[Given] | None = None


class Stored(Struct, frozen=True):
    keys: list[object]
    """In the order given."""
    changed: int
    """How many records are new or have new content."""


class Keyed(Request, frozen=True):
    name: str
    key: Any


class Item(Struct, frozen=True):
    key: object
    value: object


class Deleted(Struct, frozen=True):
    key: object


class ListRecords(Request, frozen=True):
    name: str
    low: str | None = None
    high: str | None = None
    at: str | None = None
    limit: Annotated[int, Meta(ge=1, le=MAX_LIMIT)] = 1000
    after: str | None = None


class Page(Struct, frozen=True):
    records: list[Item]
    next: str | None
    """What to pass as `after` for more. A page of large records may end short of the limit."""


async def put(node: Node, request: Put, progress: Progress) -> Stored:
    if (request.records is None) == (request.value is UNSET) or (request.records and request.key is not None):
        raise SyncdError("give either a value and its key, or a list of records")
    given = [Given(request.value, request.key)] if request.records is None else request.records

    def work(source: RecordSource) -> Stored:
        keys, records = [], dict[Key, Record]()
        for number, each in enumerate(given, 1):
            try:
                key = source.shape.key_of(each.key, each.value)
                records[folded(key)] = source.shape.record(key, source.shape.completed(key, each.value))
            except BadRecord as error:
                raise BadRecord(f"record {number}: {error}" if request.records else str(error)) from None
            keys.append(key[0] if len(key) == 1 else list(key))
        tally = source.put([list(records.values())])
        return Stored(list(keys), tally.added + tally.changed)

    return await edit(node, request.name, work, progress)


async def get(node: Node, request: Keyed, progress: Progress) -> Item:
    def work(_: Collection, replica: Replica) -> Item:
        return item_of(replica.source, _find(replica.source, request.key))

    return await look(node, request.name, work, progress)


async def delete(node: Node, request: Keyed, progress: Progress) -> Deleted:
    def work(source: RecordSource) -> Deleted:
        key = _find(source, request.key).key
        source.delete(key)
        return Deleted(show_key(key))

    return await edit(node, request.name, work, progress)


async def list_records(node: Node, request: ListRecords, progress: Progress) -> Page:
    after = START if request.after is None else _read_cursor(request.after)

    def work(collection: Collection, replica: Replica) -> Page:
        source, wanted = replica.source, request.limit + 1
        scope = scope_of(collection, replica, request.low, request.high, request.at)
        if isinstance(source, RecordSource):
            found = islice(source.ordered(scope, after, wanted), wanted)
        else:
            later = (each for each in within(source, scope) if cursor_of(each) > after)
            found = islice(heapq.nsmallest(wanted, later, cursor_of), wanted)
        items, size, last = list[Item](), 0, after
        for record in found:
            if len(items) == request.limit or size > _PAGE_BYTES:
                return Page(items, base64.urlsafe_b64encode(msgpack.encode(last)).decode().rstrip("="))
            items.append(item_of(source, record))
            size, last = size + len(record.value), cursor_of(record)
        return Page(items, None)

    return await look(node, request.name, work, progress)


async def look(node: Node, name: str, work: Callable[[Collection, Replica], T], progress: Progress) -> T:
    """Runs `work` on one collection. An error names the collection and keeps its class."""
    collection = node.collections[node.config.collection(name).name]

    def run(replica: Replica) -> T:
        with suppress(Paused):  # a pause stops syncing, not the application
            replica.take_in(thorough=False)
        return work(collection, replica)

    try:
        return await collection.run(run, progress)
    except SyncdError as error:
        error.args = (f"{collection.name}: {error}",)
        raise


async def edit(node: Node, name: str, work: Callable[[RecordSource], T], progress: Progress) -> T:
    """Writes as any application would, and takes the change in at once."""

    def run(collection: Collection, replica: Replica) -> T:
        if not isinstance(replica.source, RecordSource):
            raise SyncdError("only a --records collection takes this; edit the table or calendar itself")
        if collection.config.mode == "receive-only":
            raise SyncdError(
                "it is receive-only, so no peer would get this; write at a peer, or change `mode`"
            )
        result = work(replica.source)
        replica.look()  # the write is durable, so an obstacle here must not report it as failed
        return result

    return await look(node, name, run, progress)


def scope_of(
    collection: Collection, replica: Replica, low: str | None, high: str | None, at: str | None
) -> Range:
    """The window limits syncing, not reading."""
    if (low, high, at) == (None, None, None):
        return EVERYTHING
    return range_of(Selection(collection.name, low=low, high=high, at=at), collection, replica)


def within(source: Source, scope: Range) -> Iterator[Record]:
    inside = scope.meets if source.schema.axes[0].span else scope.holds
    return (record for batch in source.scan() for record in batch if inside(record.place))


def item_of(source: Source, record: Record) -> Item:
    own = isinstance(source, RecordSource)
    return Item(show_key(record.key), unpack(record.value) if own else source.show(record.key, record.value))


def _find(source: Source, given: object) -> Record:
    key = read_key(given, len(source.schema.key))
    ways = twins(key)
    found = source.read(ways)
    for record in filter(None, map(found.get, ways)):
        return record
    if len(found) < len(ways):
        raise SyncdError(f"the record {key_text(key)} cannot be read just now; `syncd status` says why")
    raise NotFound(f"there is no record {key_text(key)}")


def _read_cursor(text: str) -> Cursor:
    try:
        return msgpack.decode(base64.urlsafe_b64decode(text + "=="), type=tuple[bytes, bytes])
    except (ValueError, DecodeError):
        raise SyncdError("`after` is not a cursor; pass the `next` of the page before") from None
