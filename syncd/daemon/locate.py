"""The locate command."""

import asyncio
from typing import Literal

from msgspec import Struct
from msgspec.structs import asdict

from syncd.daemon.command import Named, Progress
from syncd.daemon.filters import load, refresh
from syncd.daemon.node import Node
from syncd.daemon.selection import Pair, Selection, pairs_of, range_of
from syncd.errors import SyncdError
from syncd.replica.ranges import Range
from syncd.replica.replica import Replica

LINK_WAIT, ANSWER_WAIT = 3.0, 8.0


class Locate(Named, frozen=True):
    peer: str | None = None
    low: str | None = None
    high: str | None = None
    at: str | None = None


class Locations(Struct, frozen=True):
    peers: dict[str, Literal["maybe", "no"]] = {}
    ages: dict[str, float | None] = {}
    """Seconds since the peer confirmed its filter; for a group, the oldest. None if it never has."""
    errors: dict[str, str] = {}
    """Why a peer's filter was not refreshed."""


async def locate(node: Node, request: Locate, progress: Progress) -> Locations:
    selection = Selection(**asdict(request))

    async def scope_of(pair: Pair) -> Range:
        def read(replica: Replica) -> Range:
            if replica.ledger.meta.schema is None:
                replica.take_in()
            return range_of(selection, pair.collection, replica)

        return await pair.collection.run(read, progress)

    async def answer(pair: Pair) -> tuple[bool, float | None]:
        def look(replica: Replica) -> tuple[bool, float | None]:
            kept = load(pair.collection, node.network.id_of(pair.peer), replica)
            if kept is None or kept.located.coverage is None:
                return True, None
            return kept.located.coverage.may_hold(scopes[pair]), round(max(node.clock() - kept.at, 0), 3)

        return await pair.collection.run(look, progress)

    async def ask(peer: str) -> None:
        theirs = [pair for pair in pairs if pair.peer == peer]
        if error := await _refresh_all(node, peer, theirs):
            result.errors[peer] = error
        found, ages = zip(*[await answer(pair) for pair in theirs], strict=True)
        result.peers[peer] = "maybe" if any(found) else "no"
        result.ages[peer] = None if None in ages else max(ages)

    pairs = pairs_of(node, selection)
    scopes = {pair: await scope_of(pair) for pair in pairs}
    result = Locations(dict.fromkeys((pair.peer for pair in pairs), "maybe"))
    await asyncio.gather(*map(ask, list(result.peers)))
    return result


async def _refresh_all(node: Node, peer: str, pairs: list[Pair]) -> str | None:
    """Returns why it failed."""
    failure = None
    try:
        async with asyncio.timeout(LINK_WAIT), await node.network.open(peer):
            pass
        for pair in pairs:
            try:
                async with asyncio.timeout(ANSWER_WAIT):
                    await refresh(node.network, pair.collection, peer)
            except SyncdError as error:
                failure = f"{pair.collection.name}: {error}"
    except SyncdError as error:
        return str(error)
    except TimeoutError:
        return f'peer "{peer}" did not answer in time'
    return failure
