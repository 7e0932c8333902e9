"""A node's collections: which are open, and which peer may reach which."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext
from functools import partial
from pathlib import Path
from threading import Semaphore

from syncd.daemon.channel import Channel, ChannelClosed
from syncd.daemon.collection import Collection
from syncd.daemon.config import Config
from syncd.daemon.exchanges import refuse, respond, tell
from syncd.daemon.schedule import Schedule
from syncd.daemon.values import find_name
from syncd.errors import SyncdError
from syncd.wire.codec import MAX_OPENING_BYTES, decode_request
from syncd.wire.messages import Check, Opening, ProtocolError
from syncd.wire.responder import MAX_PROJECTIONS, Terms

MAX_SERVED = 8
"""Exchanges of one peer that are answered at once. Each may hold a snapshot and a reply; the others wait."""


class Collections:
    def __init__(
        self, folder: Path, clock: Callable[[], float], schedule: Callable[[Collection], Schedule] | None
    ) -> None:
        self._folder = folder
        self._clock = clock
        self._schedule = schedule
        self._ids: dict[str, str] = {}
        self._open: dict[str, Collection] = {}
        self._schedules: dict[str, Schedule] = {}
        self._seats = defaultdict[str, asyncio.Semaphore](lambda: asyncio.Semaphore(MAX_SERVED))
        self._projections = defaultdict[tuple[str, str], Semaphore](lambda: Semaphore(MAX_PROJECTIONS))

    def __getitem__(self, name: str) -> Collection:
        if name not in self._open:
            raise SyncdError(f'the collection "{name}" was removed just now')
        return self._open[name]

    async def reconfigure(self, config: Config) -> None:
        self._ids |= {name: peer.id for name, peer in config.peers.items()}
        for name, collection in list(self._open.items()):
            if name not in config.collections or config.collections[name].source != collection.config.source:
                await self._close(name)
        for name, wanted in config.collections.items():
            if name not in self._open:
                self._open[name] = Collection(wanted, self._folder, self._clock)
                if self._schedule:
                    self._schedules[name] = self._schedule(self._open[name])
            elif self._open[name].config == wanted:
                continue
            self._open[name].config = wanted
            if self._schedule:
                self._schedules[name].reconfigure()

    def sibling(self, collection: Collection, table: str, peer: str) -> Collection | None:
        wanted = (collection.config.source.location, table.lower())
        for other in list(self._open.values()):  # collections' threads ask too
            source = other.config.source
            if (source.location, (source.table or "").lower()) == wanted and peer in other.config.peers:
                return other
        return None

    def wake(self, peer: str) -> None:
        for schedule in self._schedules.values():
            schedule.wake(peer)

    async def serve(self, peer: str, channel: Channel) -> None:
        try:
            await self._serve(peer, channel)
            return
        except ChannelClosed:
            raise
        except SyncdError as error:
            reason = str(error)
        await refuse(channel, reason)  # out here, where no traceback holds the refused message

    async def close(self) -> None:
        await asyncio.gather(*map(self._close, list(self._open)))

    async def _serve(self, peer: str, channel: Channel) -> None:
        first = await channel.next_request()
        request = decode_request(first, MAX_OPENING_BYTES)
        if not isinstance(request, Opening):
            raise ProtocolError("an exchange begins by naming its collection")
        collection = self._shared(request.collection, peer)
        terms = Terms(
            lambda: self._company(collection.name, peer),
            lambda table: self.sibling(collection, table, peer) is not None,
            partial(tell, collection),
            self._projections[peer, collection.name],
        )
        background = isinstance(request, Check) and request.window
        turn = self._schedules[collection.name].turn(peer) if background else nullcontext()
        try:
            # The turn comes first: it can depend on the peer's answers, and so must not be awaited in a seat.
            async with AsyncExitStack() as stack:
                async with _while_open(channel):
                    await stack.enter_async_context(turn)
                    await stack.enter_async_context(self._seats[peer])
                await respond(collection, channel, peer, first, terms)
        except ChannelClosed:
            raise
        except SyncdError as error:
            raise SyncdError(terms.tell(error)) from None

    def _company(self, name: str, peer: str) -> set[str]:
        return {self._ids[each] for each in self._shared(name, peer).config.peers}

    def _shared(self, name: str, peer: str) -> Collection:
        """One answer for both cases, so that a peer cannot learn which names exist."""
        found = find_name(name, self._open)
        if found is None or peer not in self._open[found].config.peers:
            raise SyncdError(
                f'I share no collection "{name[:200]}" with you; there, add it if it is missing, '
                f'and share it with `syncd peer add {peer} --share "{name[:200]}"`'
            )
        return self._open[found]

    async def _close(self, name: str) -> None:
        collection = self._open.pop(name)
        if schedule := self._schedules.pop(name, None):
            await schedule.close()
        await collection.close()


@asynccontextmanager
async def _while_open(channel: Channel) -> AsyncIterator[None]:
    """Ends a wait with its channel, or the unread messages of dead links could pile up."""

    async def watch() -> None:
        await channel.until_ended()
        deadline.reschedule(0)

    try:
        async with asyncio.timeout(None) as deadline:
            watching = asyncio.create_task(watch())
            try:
                yield
            finally:
                watching.cancel()
    except TimeoutError:
        raise ChannelClosed("the peer stopped waiting") from None
