"""The gc command."""

from collections.abc import Sequence
from functools import partial

from msgspec import Struct

from syncd.daemon.collection import Collection
from syncd.daemon.command import Progress, Request
from syncd.daemon.exchanges import converse
from syncd.daemon.node import Node
from syncd.daemon.values import parse_duration
from syncd.errors import SyncdError
from syncd.replica.offer import Head
from syncd.replica.ranges import NOTHING
from syncd.replica.replica import Replica
from syncd.replica.tombstones import forget
from syncd.wire.bykey import collect

_ROUND = 50_000


class Collect(Request, frozen=True):
    name: str | None = None
    older_than: str | None = None
    """Default: the collection's `history`."""


class Collected(Struct):
    name: str
    history: int = 0
    tombstones: int = 0
    kept: int = 0
    """Tombstones that are old enough, but that some node still needs."""
    reason: str | None = None


class Collections(Struct, frozen=True):
    collections: list[Collected]


async def gc(node: Node, request: Collect, progress: Progress) -> Collections:
    given = request.older_than
    age = None if given is None else 0 if given.strip() in ("0", "0s", "0d") else parse_duration(given)
    chosen = node.config.collections.values() if request.name is None else node.config.select(request.name)
    results = []
    for config in list(chosen):
        before = int((node.clock() - (config.history if age is None else age)) * 1000) + 1
        results.append(result := Collected(config.name))
        try:
            await _collect(node, node.collections[config.name], before, result, progress)
        except SyncdError as error:
            result.reason = str(error)
    return Collections(results)


async def _collect(
    node: Node, collection: Collection, before: int, result: Collected, progress: Progress
) -> None:
    def begin(replica: Replica) -> list[int]:
        replica.take_in()
        result.history = replica.ledger.forget_history(before)
        return replica.ledger.store.deleted_rows()

    def old(rows: Sequence[int], replica: Replica) -> list[Head]:
        entries = replica.ledger.store.by_row(rows)
        return [Head(each.key, each.revisions) for each in entries if each.revisions[0].changed < before]

    async def ask(peer: str, heads: list[Head], drop: bool) -> set[bytes]:
        steps = partial(collect, members=members, tombstones=heads, drop=drop)
        return (await converse(node.network, collection, peer, lambda _: NOTHING, steps))[1]

    peers = collection.config.peers
    members = [node.identity.id, *(node.config.peer(peer).id for peer in peers)]
    rows = await collection.run(begin, progress)
    for start in range(0, len(rows), _ROUND):
        heads = await collection.run(partial(old, rows[start : start + _ROUND]))
        result.kept += len(heads)
        if result.reason:
            continue
        try:
            for peer in peers if heads else ():
                agreed = await ask(peer, heads, drop=False)
                heads = [head for head in heads if head.key in agreed]
            for peer in peers if heads else ():
                await ask(peer, heads, drop=True)
        except SyncdError as error:
            result.reason = str(error)
            continue
        dropped = await collection.run(partial(_forget, heads))
        result.tombstones += dropped
        result.kept -= dropped
        progress(f"{collection.name}: collecting", start, len(rows))
    if result.kept and not result.reason:
        result.reason = "a peer has not heard of those deletions yet; sync the whole collection first"


def _forget(heads: list[Head], replica: Replica) -> int:
    replica.take_in(thorough=False)
    return forget(replica.ledger, heads)
