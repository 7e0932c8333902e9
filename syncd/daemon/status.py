"""The status command."""

import asyncio
from contextlib import suppress

from msgspec import Struct
from msgspec.structs import replace

from syncd.daemon.collection import Collection, LastSync
from syncd.daemon.command import Progress, Request
from syncd.daemon.node import Node
from syncd.daemon.peers import PeerStatus, peer_status
from syncd.daemon.review import show_time
from syncd.errors import SyncdError
from syncd.replica.replica import Replica
from syncd.replica.state_file import CONFLICT, HELD
from syncd.sources import show_key

_PATIENCE = 1.0
"""How long a daemon waits for a collection that is at work, before it calls it busy."""
_HELD_SHOWN = 20


class StatusRequest(Request, frozen=True):
    wait: float | None = None
    """Seconds to wait until every collection is indexed."""


class Held(Struct, frozen=True):
    key: object
    reason: str


class SyncStatus(Struct, frozen=True):
    peer: str
    last_sync: str | None
    error: str | None
    differs: bool


class CollectionStatus(Struct, frozen=True):
    name: str
    kind: str
    mode: str
    peers: list[SyncStatus]
    state: str = "busy"
    """Or ready, paused or error; `message` then says why."""
    message: str | None = None
    indexed: bool = False
    axes: list[str] = []
    records: int | None = None
    unplaced: int | None = None
    conflicts: int | None = None
    held: int | None = None
    held_records: list[Held] = []
    """The first few."""
    problems: list[str] = []


class Status(Struct, frozen=True):
    name: str
    id: str
    home: str
    listen: str
    running: bool
    config_error: str | None
    collections: list[CollectionStatus]
    peers: list[PeerStatus]


async def status(node: Node, request: StatusRequest, progress: Progress) -> Status:
    patience = max(request.wait or 0, _PATIENCE) if node.daemon else None
    collections = await asyncio.gather(
        *(
            _collection(node.collections[name], patience, request.wait is not None, progress)
            for name in node.config.collections
        )
    )
    for each in collections:
        if request.wait is not None and not each.indexed:
            raise SyncdError(f"{each.name} is not indexed yet: {each.message or 'wait longer'}")
    return Status(
        name=node.config.node.name,
        id=node.identity.id,
        home=str(node.home.path),
        listen=str(node.listen),
        running=node.daemon,
        config_error=node.config_error,
        collections=collections,
        peers=[peer_status(node, name) for name in node.config.peers],
    )


async def _collection(
    collection: Collection, patience: float | None, load: bool, progress: Progress
) -> CollectionStatus:
    def describe(replica: Replica) -> CollectionStatus:
        trouble = replica.look()
        ledger, store, problems = replica.ledger, replica.ledger.store, []
        with suppress(SyncdError):
            problems = replica.source.problems()
        if load and ledger.meta.schema:
            ledger.index.warm()
        held = store.flagged(HELD)
        return replace(
            _outline(collection),
            state="paused" if ledger.meta.pause else "error" if trouble else "ready",
            message=trouble and str(trouble),
            indexed=ledger.meta.position is not None,
            axes=list(map(str, ledger.schema.axes)) if ledger.meta.schema else [],
            records=ledger.meta.records,
            unplaced=ledger.meta.unplaced,
            conflicts=store.count_flagged(CONFLICT),
            held=len(held),
            held_records=[
                Held(show_key(e.key), e.hold.reason) for e in store.by_row(held[:_HELD_SHOWN]) if e.hold
            ],
            problems=problems,
        )

    try:
        async with asyncio.timeout(patience):
            return await collection.run(describe, progress)
    except TimeoutError:
        activity = collection.activity
        return replace(
            _outline(collection), message="{} ({:,} of {:,})".format(*activity) if activity else None
        )
    except SyncdError as error:
        return replace(_outline(collection), state="error", message=str(error))


def _outline(collection: Collection) -> CollectionStatus:
    syncs = {peer: collection.syncs.get(peer, LastSync()) for peer in collection.config.peers}
    peers = [
        SyncStatus(peer, show_time(last.at * 1000) if last.at else None, last.error, last.differs)
        for peer, last in syncs.items()
    ]
    return CollectionStatus(collection.name, collection.config.source.kind, collection.config.mode, peers)
