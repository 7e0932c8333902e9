"""The commands that show and undo what sync decided."""

import json
from datetime import timedelta
from hashlib import blake2b
from typing import Annotated, Any

from msgspec import Meta, Struct

from syncd.daemon.command import Progress, Request
from syncd.daemon.node import Node
from syncd.errors import SyncdError
from syncd.replica import decisions
from syncd.replica.axis import EPOCH
from syncd.replica.entry import Entry
from syncd.replica.history import Past
from syncd.replica.replica import Replica
from syncd.replica.revision import Revision
from syncd.replica.state_file import CONFLICT
from syncd.sources import show_key

Shown = dict[str, object]
Limit = Annotated[int, Meta(ge=1, le=1 << 40)]


class ListConflicts(Request, frozen=True):
    name: str
    key: Any = None
    limit: Limit | None = None


class RevisionShown(Struct, frozen=True):
    number: int
    """What `resolve` takes. The winner is 1."""
    value: Shown | None
    label: str | None
    deleted: bool
    changed: str | None
    """None for content that was there when the collection was attached."""


class Conflict(Struct, frozen=True):
    collection: str
    key: object
    tag: str
    """Changes with the revisions, and so tells whether their numbers still mean the same."""
    revisions: list[RevisionShown]


class Conflicts(Struct, frozen=True):
    conflicts: list[Conflict]
    total: int
    """How many there would be without the limit."""


class Resolve(Request, frozen=True):
    name: str
    key: Any = None
    keep: int = 1
    tag: str | None = None
    all: bool = False
    """Resolves every conflict in favour of its winner."""


class Resolved(Struct, frozen=True):
    resolved: int


class ListHistory(Request, frozen=True):
    name: str
    key: Any = None
    limit: Limit = 100


class PastShown(Struct, frozen=True):
    collection: str
    id: int
    key: object
    value: Shown
    label: str | None
    cause: str
    at: str
    peer: str | None


class History(Struct, frozen=True):
    history: list[PastShown]


class Restore(Request, frozen=True):
    name: str
    id: int


async def conflicts(node: Node, request: ListConflicts, progress: Progress) -> Conflicts:
    found: list[Conflict] = []

    def add(name: str, replica: Replica) -> int:
        replica.look()
        store, room = replica.ledger.store, request.limit and request.limit - len(found)
        if request.key is None:
            rows = store.flagged(CONFLICT)
            entries, total = store.by_row(rows[:room]), len(rows)
        else:
            entries = _conflicts(replica, request.key)
            total = len(entries)
        found.extend(
            Conflict(name, show_key(entry.key), _tag(entry), _revisions(replica, entry))
            for entry in entries[:room]
        )
        return total

    return Conflicts(found, sum(await node.on_each(request.name, add, progress)))


async def resolve(node: Node, request: Resolve, progress: Progress) -> Resolved:
    if request.all == (request.key is not None) or (request.all and (request.keep, request.tag) != (1, None)):
        raise SyncdError("give a key as `syncd conflicts` prints it, or else --all alone")

    def work(_: str, replica: Replica) -> int:
        replica.take_in()
        entries = _conflicts(replica, request.key)
        if not request.all:
            entries = [_meant(request, entries)]
        decisions.resolve(replica, [(entry, entry.revisions[request.keep - 1]) for entry in entries])
        return len(entries)

    name = request.name if request.all else node.config.collection(request.name).name
    return Resolved(sum(await node.on_each(name, work, progress)))


async def history(node: Node, request: ListHistory, progress: Progress) -> History:
    def listed(name: str, replica: Replica) -> list[PastShown]:
        replica.look()
        store, given = replica.ledger.store, request.key
        keys: list[bytes | None] = (
            [None] if given is None else [k for k in store.history_keys() if _is_key(k, given)]
        )
        return [_past(name, replica, past) for key in keys for past in store.history(key, request.limit)]

    found = [each for some in await node.on_each(request.name, listed, progress) for each in some]
    return History(sorted(found, key=lambda each: (each.at, each.id), reverse=True)[: request.limit])


async def restore(node: Node, request: Restore, progress: Progress) -> PastShown:
    def work(name: str, replica: Replica) -> PastShown:
        past = replica.ledger.store.past(request.id)
        if past is None:
            raise SyncdError(f"its history has no entry {request.id}; `syncd history` lists the ids")
        decisions.restore(replica, past)
        return _past(name, replica, past)

    return (await node.on_each(node.config.collection(request.name).name, work, progress))[0]


def show_time(milliseconds: float) -> str | None:
    try:
        return (EPOCH + timedelta(milliseconds=milliseconds)).strftime("%Y-%m-%dT%H:%M:%SZ")
    except OverflowError:
        return None


def _conflicts(replica: Replica, key: object) -> list[Entry]:
    """Under the key, or else all."""
    entries = replica.ledger.store.by_row(replica.ledger.store.flagged(CONFLICT))
    return [entry for entry in entries if key is None or _is_key(entry.key, key)]


def _meant(request: Resolve, entries: list[Entry]) -> Entry:
    if not entries:
        raise SyncdError(f"{request.key} is not in conflict; `syncd conflicts` lists the keys that are")
    tagged = [entry for entry in entries if request.tag in (None, _tag(entry))]
    if not tagged:
        raise SyncdError(f"the conflict of {request.key} has changed meanwhile; look at it again")
    # Where both 1 and "1" are in conflict, the text is read as JSON.
    entry = min(tagged, key=lambda each: show_key(each.key) == request.key)
    if not 1 <= request.keep <= len(entry.revisions):
        raise SyncdError(f"there is no revision {request.keep}; keep one from 1 to {len(entry.revisions)}")
    return entry


def _tag(entry: Entry) -> str:
    return blake2b(b"".join(revision.hash for revision in entry.revisions), digest_size=6).hexdigest()


def _revisions(replica: Replica, entry: Entry) -> list[RevisionShown]:
    def shown(number: int, revision: Revision, value: bytes | None) -> RevisionShown:
        changed = show_time(revision.changed) if revision.changed else None
        if not value:
            return RevisionShown(number, None, None, revision.deleted, changed)
        source = replica.source
        return RevisionShown(number, source.show(entry.key, value), source.label(value), False, changed)

    return [shown(at + 1, entry.revisions[at], value) for at, value in enumerate(replica.values(entry))]


def _past(name: str, replica: Replica, past: Past) -> PastShown:
    value = replica.source.show(past.key, past.value)
    return PastShown(
        name,
        past.id,
        show_key(past.key),
        value,
        replica.source.label(past.value),
        past.cause,
        show_time(past.at) or "",
        past.peer,
    )


def _is_key(key: bytes, given: object) -> bool:
    """Whether `given` is the key as a listing has it, or the JSON text of that."""
    shown = show_key(key)
    try:
        return given == shown or (isinstance(given, str) and json.loads(given) == shown)
    except (ValueError, RecursionError):
        return False
