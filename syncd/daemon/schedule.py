"""Background sync: on every change, when a link comes up, and at an interval."""

import asyncio
import logging
import random
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress

from syncd.daemon.collection import Collection
from syncd.daemon.exchanges import converse
from syncd.daemon.filters import keep_fresh
from syncd.daemon.mending import Mending, Sibling
from syncd.daemon.network import Network
from syncd.daemon.watch import Watch
from syncd.errors import SyncdError
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Exchange

_SHORTEST_REST, _LONGEST_REST = 0.05, 2.0
_SUMMARY_EVERY = 60.0
"""Live sync can run many times a second, so the log gets sums."""

log = logging.getLogger(__name__)


class Schedule:
    """Keeps the collection's window equal with each peer, each in a task of its own so that none waits."""

    def __init__(
        self,
        collection: Collection,
        network: Network,
        watch: Watch,
        leads: Callable[[str], bool],
        sibling: Sibling,
    ) -> None:
        self._collection = collection
        self._network = network
        self._leads = leads
        self._sibling = sibling
        self._watching = asyncio.create_task(watch.run())
        self._unlogged: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._log_at: dict[str, float] = {}
        collection.on_change = self._spread
        self._following: dict[str, asyncio.Task[None]] = {}
        self._locating: list[asyncio.Task[None]] = []
        self._due: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    def reconfigure(self) -> None:
        config = self._collection.config
        peers = config.peers if config.every else ()
        for peer in self._following.keys() - peers:
            self._following.pop(peer).cancel()
        for peer in peers:
            if peer not in self._following:
                self._following[peer] = asyncio.create_task(self._follow(peer))
            self.wake(peer)
        for task in self._locating:
            task.cancel()
        self._locating = [
            asyncio.create_task(keep_fresh(self._network, self._collection, peer, config.locate))
            for peer in config.peers
            if config.locate
        ]

    def wake(self, peer: str) -> None:
        self._due[peer].set()

    def _spread(self) -> None:
        """Also wakes the peer that a change came from; its check finds nothing, and there the echo ends."""
        for peer in self._following:
            self.wake(peer)

    def turn(self, peer: str) -> AbstractAsyncContextManager[None]:
        """Two nodes that synced at once would send everything twice, so one of them makes both take turns."""
        return self._turns[peer] if self._leads(peer) else nullcontext()

    async def close(self) -> None:
        tasks = [self._watching, *self._following.values(), *self._locating]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)

    async def _follow(self, peer: str) -> None:
        collection, now = self._collection, asyncio.get_running_loop().time
        backoff = None
        while True:
            every = collection.config.every or 0
            with suppress(TimeoutError):
                async with asyncio.timeout(min(backoff or every, every) * random.uniform(0.9, 1)):
                    await self._due[peer].wait()
            self._due[peer].clear()
            if not self._network.state(peer).linked:
                continue
            known, began = collection.syncs.get(peer), now()
            try:
                await self._sync(peer)
                backoff = None
            except SyncdError as error:
                collection.failed(peer, error)
                backoff = min(2 * (backoff or 0.25), every)
                if not known or known.error != str(error):
                    fields = {"collection": collection.name, "peer": peer}
                    log.warning('%s with "%s": %s', collection.name, peer, error, extra={"fields": fields})
            except Exception:
                log.exception('%s with "%s" failed unexpectedly', collection.name, peer)
            # Changes that come meanwhile share the next exchange, so a stream of them makes no storm.
            await asyncio.sleep(min(max(now() - began, _SHORTEST_REST, backoff or 0), _LONGEST_REST))

    async def _sync(self, peer: str) -> None:
        collection = self._collection

        def steps(exchange: Exchange) -> Steps[tuple[bool, int]]:
            """Returns whether the window still differs, and how many of its records are held."""
            equal = yield from exchange.check()
            if not equal and "audit" not in (exchange.replica.mode, exchange.peer_mode):
                yield from exchange.sync()
                equal = exchange.allowed("both") == "both" or (yield from exchange.check())
            return not equal, exchange.held

        async with self.turn(peer):
            exchange, (differs, held) = await converse(
                self._network, collection, peer, collection.window, steps
            )
        if held:
            await Mending(self._network, self._sibling, peer, "both").mend(collection, exchange.scope)
        collection.synced(peer, differs)
        self._log(peer, exchange)

    def _log(self, peer: str, exchange: Exchange) -> None:
        moved, now = self._unlogged[peer], asyncio.get_running_loop().time()
        moved.update(sent=exchange.sent, received=exchange.received, conflicts=exchange.conflicts)
        if exchange.conflicts or (moved.total() and now >= self._log_at.get(peer, now)):
            fields = {"collection": self._collection.name, "peer": peer, **moved}
            line = '%(collection)s with "%(peer)s": sent %(sent)d, received %(received)d, %(conflicts)d in conflict'
            log.log(
                logging.WARNING if exchange.conflicts else logging.INFO,
                line,
                fields,
                extra={"fields": fields},
            )
            self._log_at[peer] = now + _SUMMARY_EVERY
            moved.clear()
