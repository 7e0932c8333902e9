"""A node's collections: which are open, and which peer may reach which."""

import asyncio
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from syncd.daemon.collection import Collection
from syncd.daemon.config import Config
from syncd.daemon.exchanges import refuse, respond
from syncd.daemon.link import Channel, ChannelClosed
from syncd.daemon.schedule import Schedule
from syncd.daemon.values import find_name
from syncd.errors import SyncdError
from syncd.wire.codec import MAX_OPENING_BYTES, decode_request
from syncd.wire.messages import Check, Opening, ProtocolError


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
        for other in self._open.values():
            source = other.config.source
            if (source.location, (source.table or "").lower()) == wanted and peer in other.config.peers:
                return other
        return None

    def wake(self, peer: str) -> None:
        for schedule in self._schedules.values():
            schedule.wake(peer)

    async def serve(self, peer: str, channel: Channel) -> None:
        first = await channel.receive()
        try:
            request = decode_request(first, MAX_OPENING_BYTES)
            if not isinstance(request, Opening):
                raise ProtocolError("an exchange begins by naming its collection")
            name = request.collection
            collection = self._shared(name, peer)
            background = isinstance(request, Check) and request.window
            async with self._schedules[collection.name].turn(peer) if background else nullcontext():
                await respond(collection, channel, peer, first, lambda: self._company(name, peer))
        except ChannelClosed:
            raise
        except SyncdError as error:
            await refuse(channel, error)

    async def close(self) -> None:
        await asyncio.gather(*map(self._close, list(self._open)))

    def _company(self, name: str, peer: str) -> set[str]:
        return {self._ids[each] for each in self._shared(name, peer).config.peers}

    def _shared(self, name: str, peer: str) -> Collection:
        """One answer for both cases, so that a peer cannot learn which names exist."""
        found = find_name(name, self._open)
        if found is None or peer not in self._open[found].config.peers:
            raise SyncdError(
                f'I share no collection "{name[:200]}" with you; there, add it if it is missing, '
                f"and share it with `syncd peer add {peer} --share NAME`"
            )
        return self._open[found]

    async def _close(self, name: str) -> None:
        collection = self._open.pop(name)
        if schedule := self._schedules.pop(name, None):
            await schedule.close()
        await collection.close()
