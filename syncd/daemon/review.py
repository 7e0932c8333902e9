"""The commands that show and undo what sync decided."""

import json
from datetime import timedelta

from msgspec import Struct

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


class ListConflicts(Request, frozen=True):
    name: str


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
    revisions: list[RevisionShown]


class Conflicts(Struct, frozen=True):
    conflicts: list[Conflict]


class Resolve(Request, frozen=True):
    name: str
    key: str | None = None
    """None resolves every conflict in favour of its winner."""
    keep: int = 1


class Resolved(Struct, frozen=True):
    resolved: int


class ListHistory(Request, frozen=True):
    name: str
    key: str | None = None
    limit: int = 100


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
    def listed(name: str, replica: Replica) -> list[Conflict]:
        replica.look()
        return [
            Conflict(name, show_key(entry.key), _revisions(replica, entry)) for entry in _conflicts(replica)
        ]

    return Conflicts([each for found in await node.on_each(request.name, listed, progress) for each in found])


async def resolve(node: Node, request: Resolve, progress: Progress) -> Resolved:
    def work(_: str, replica: Replica) -> int:
        replica.take_in()
        entries = _conflicts(replica)
        if request.key is not None:
            entries = [entry for entry in entries if _is_key(entry.key, request.key)]
            # Where both 1 and "1" are in conflict, the text is read as JSON.
            entries = sorted(entries, key=lambda entry: show_key(entry.key) == request.key)[:1]
            if not entries:
                raise SyncdError(
                    f"{request.key} is not in conflict; `syncd conflicts` lists the keys that are"
                )
        for entry in entries:
            if not 1 <= request.keep <= len(entry.revisions):
                raise SyncdError(
                    f"there is no revision {request.keep}; keep one from 1 to {len(entry.revisions)}"
                )
        decisions.resolve(replica, [(entry, entry.revisions[request.keep - 1]) for entry in entries])
        return len(entries)

    name = request.name if request.key is None else node.config.collection(request.name).name
    return Resolved(sum(await node.on_each(name, work, progress)))


async def history(node: Node, request: ListHistory, progress: Progress) -> History:
    def listed(name: str, replica: Replica) -> list[PastShown]:
        replica.look()
        store, text = replica.ledger.store, request.key
        keys: list[bytes | None] = (
            [None] if text is None else [k for k in store.history_keys() if _is_key(k, text)]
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


def _conflicts(replica: Replica) -> list[Entry]:
    return replica.ledger.store.by_row(replica.ledger.store.flagged(CONFLICT))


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


def _is_key(key: bytes, text: str) -> bool:
    """Whether `text` is the key as a listing prints it: plain, or as JSON."""
    shown = show_key(key)
    try:
        return text == shown or json.loads(text) == shown
    except (ValueError, RecursionError):
        return False
