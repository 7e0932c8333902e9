"""What a daemon does for a collection without being asked."""

import asyncio
import logging
import random
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress

from syncd.daemon.collection import Collection
from syncd.daemon.exchanges import converse
from syncd.daemon.mending import Mending, Sibling
from syncd.daemon.network import Network
from syncd.errors import SyncdError
from syncd.replica.replica import Replica
from syncd.wire.conversation import Steps
from syncd.wire.exchange import Exchange

TEND_EVERY = 30.0
VERIFY_EVERY = 86_400.0
"""Some writes, such as SQLite's incremental blob I/O, leave no trace in a change log."""

log = logging.getLogger(__name__)


class Schedule:
    """Keeps the collection's window equal with each peer, each in a task of its own so that none waits."""

    def __init__(
        self,
        collection: Collection,
        network: Network,
        clock: Callable[[], float],
        leads: Callable[[str], bool],
        sibling: Sibling,
    ) -> None:
        self._collection = collection
        self._network = network
        self._clock = clock
        self._leads = leads
        self._sibling = sibling
        self._tending = asyncio.create_task(self._tend())
        self._following: dict[str, asyncio.Task[None]] = {}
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

    def wake(self, peer: str) -> None:
        self._due[peer].set()

    def turn(self, peer: str) -> AbstractAsyncContextManager[None]:
        """Two nodes that synced at once would send everything twice, so one of them makes both take turns."""
        return self._turns[peer] if self._leads(peer) else nullcontext()

    async def close(self) -> None:
        tasks = [self._tending, *self._following.values()]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)

    async def _follow(self, peer: str) -> None:
        collection = self._collection
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout((collection.config.every or 0) * random.uniform(0.9, 1)):
                    await self._due[peer].wait()
            self._due[peer].clear()
            if not self._network.state(peer).linked:
                continue
            known = collection.syncs.get(peer)
            try:
                await self._sync(peer)
            except SyncdError as error:
                collection.failed(peer, error)
                if not known or known.error != str(error):
                    log.warning('%s with "%s": %s', collection.name, peer, error)
            except Exception:
                log.exception('%s with "%s" failed unexpectedly', collection.name, peer)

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
        if exchange.sent or exchange.received:
            counts = exchange.sent, exchange.received, exchange.conflicts
            log.info('%s with "%s": sent %d, received %d, %d in conflict', collection.name, peer, *counts)

    async def _tend(self) -> None:
        reported = None
        while True:
            try:
                await self._collection.run(self._housekeep)
                reported = None
            except SyncdError as error:
                if str(error) != reported:
                    log.warning("%s: %s", self._collection.name, reported := str(error))
            except Exception:
                log.exception("%s failed unexpectedly", self._collection.name)
            await asyncio.sleep(TEND_EVERY)

    def _housekeep(self, replica: Replica) -> None:
        """Keeps the source's change log short and the index ready, also where sync is manual."""
        now = self._clock()
        replica.take_in(rescan=abs(now - replica.ledger.meta.verified / 1000) > VERIFY_EVERY, thorough=False)
        replica.ledger.index.warm()
        replica.retry()
        replica.ledger.forget_history(int((now - self._collection.config.history) * 1000))
