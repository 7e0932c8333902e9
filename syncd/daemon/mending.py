"""Gets held rows written after a sync, by fetching the parents that they lack."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from syncd.daemon.collection import Collection
from syncd.daemon.exchanges import converse
from syncd.daemon.network import Network
from syncd.errors import SyncdError
from syncd.replica.ranges import NOTHING, Range
from syncd.replica.source import Reference
from syncd.wire.bykey import sync_keys
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Direction, Exchange

Sibling = Callable[[Collection, str, str], Collection | None]
"""Given a collection, a table and a peer: that table of the same database, if it is shared with the peer."""

_MAX_FETCHES = 200
"""A chain of parents takes a fetch per link. The next sync goes on where this one stops."""


class Mending:
    def __init__(self, network: Network, sibling: Sibling, peer: str, direction: Direction) -> None:
        self._network = network
        self._sibling = sibling
        self._peer = peer
        self._direction = direction
        self._asked: set[Reference] = set()
        self.exchanges: list[Exchange] = []

    async def mend(self, collection: Collection, scope: Range) -> int:
        """Returns how many records of the range stay held, on both sides together."""
        while True:
            retried, held = await converse(self._network, collection, self._peer, lambda _: scope, _retry)
            self.exchanges.append(retried)
            missing: defaultdict[str, list[bytes]] = defaultdict(list)
            for each in retried.needs - self._asked:
                missing[each.table].append(each.key)
            self._asked |= retried.needs
            if not missing or len(self.exchanges) > 2 * _MAX_FETCHES:
                return held
            for table, keys in missing.items():
                if parent := self._sibling(collection, table, self._peer):
                    with suppress(SyncdError):  # the child stays held, and its reason names the parent
                        await self._fetch(parent, keys, mend=parent is not collection)

    async def _fetch(self, parent: Collection, keys: list[bytes], mend: bool) -> None:
        fetched, _ = await converse(
            self._network,
            parent,
            self._peer,
            lambda _: NOTHING,
            lambda each: sync_keys(each, keys, self._direction),
        )
        self.exchanges.append(fetched)
        if mend:
            await self.mend(parent, NOTHING)


def _retry(exchange: Exchange) -> Steps[int]:
    yield from exchange.retry()
    return exchange.held
