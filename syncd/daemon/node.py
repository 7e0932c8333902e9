"""A node at work: its home, config, network and collections."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from io import FileIO
from typing import Self, TypeVar

from syncd.daemon.channel import Channel
from syncd.daemon.collection import Collection
from syncd.daemon.collections import Collections
from syncd.daemon.command import Progress
from syncd.daemon.config import Config
from syncd.daemon.config_file import Draft, edit_config, load_config
from syncd.daemon.home import Home, HomeBusy
from syncd.daemon.identity import Identity, load_identity
from syncd.daemon.listener import Listener
from syncd.daemon.network import Network
from syncd.daemon.reception import Reception
from syncd.daemon.reload import follow_file
from syncd.daemon.schedule import Schedule
from syncd.daemon.values import Address
from syncd.daemon.watch import Watch
from syncd.errors import SyncdError
from syncd.replica.replica import Replica

T = TypeVar("T")

log = logging.getLogger(__name__)


class Node:
    """Holds the home's lock while it is entered.

    A daemon waits for that lock, listens, and keeps its links up. Any other node raises HomeBusy instead
    of waiting, and only dials.
    """

    identity: Identity
    config: Config
    network: Network

    def __init__(self, home: Home, *, daemon: bool = False, clock: Callable[[], float] = time.time) -> None:
        self.home = home
        self.daemon = daemon
        self.clock = clock
        self.collections = Collections(home.state, clock, self._schedule if daemon else None)
        self._listener: Listener | None = None
        self._editing = asyncio.Lock()
        self.config_error: str | None = None
        """Why the file on disk is not the config in use."""

    @property
    def listen(self) -> Address:
        return self._listener.address if self._listener else self.config.node.listen

    async def serve(self, peer: str, channel: Channel) -> None:
        """Answers a channel that a peer opened. The channel is closed when this returns."""
        await self.collections.serve(peer, channel)

    def linked(self, peer: str) -> None:
        """Tells a daemon that a link to a peer's daemon came up."""
        self.collections.wake(peer)

    async def on_each(self, name: str, work: Callable[[str, Replica], T], progress: Progress) -> list[T]:
        """Runs `work` on the collection or on each of the group. An error names the collection."""
        results = []
        for each in self.config.select(name):
            try:
                results.append(await self.collections[each.name].run(partial(work, each.name), progress))
            except SyncdError as error:
                raise SyncdError(f"{each.name}: {error}") from None
        return results

    async def reconfigure(self, config: Config) -> None:
        if self._listener and config.node.listen != self.config.node.listen:
            log.warning("node.listen changes to %s when the daemon restarts", config.node.listen)
        if config.node.api_port != self.config.node.api_port:
            log.warning("node.api changes when the daemon restarts")
        self.config, self.config_error = config, None
        self.network.reconfigure(config)
        await self.collections.reconfigure(config)

    async def reload(self) -> None:
        """Puts the file into effect, unless it is wrong."""
        await asyncio.shield(self._reload())

    async def _reload(self) -> None:
        async with self._editing:
            try:
                config = load_config(self.home.config)
            except SyncdError as error:
                if self.config_error != str(error):
                    log.warning("%s. The old config stays in use", error)
                self.config_error = str(error)
                return
            if config != self.config or self.config_error:
                await self.reconfigure(config)
                log.info("reloaded %s", self.home.config)

    async def edit_config(
        self, change: Callable[[Draft], None], then: Callable[[], None] = lambda: None
    ) -> Config:
        """Commits a change to the file, calls `then`, and puts the new config into effect."""

        async def edit() -> Config:
            async with self._editing:
                config = edit_config(self.home.config, change)
                then()
                await self.reconfigure(config)
                return config

        # A cancelled command must not leave the file and the node at odds.
        return await asyncio.shield(edit())

    async def __aenter__(self) -> Self:
        self.home.require()
        async with AsyncExitStack() as stack:
            if self.daemon:
                stack.enter_context(self.home.lock_daemon())
                self.home.sweep()
            stack.enter_context(await self._wait_for_home() if self.daemon else self.home.lock())
            self.home.state.mkdir(mode=0o700, exist_ok=True)
            self.identity = load_identity(self.home.identity)
            self.config = load_config(self.home.config)
            self.network = Network(self.identity, daemon=self.daemon, serve=self.serve, linked=self.linked)
            if self.daemon:
                self._listener = Reception(self).listener
                stack.push_async_callback(self._listener.close)
            stack.push_async_callback(self.network.close)
            stack.push_async_callback(self.collections.close)
            stack.push_async_callback(self._editing.acquire)  # lets an edit finish, and no other begin
            await self.reconfigure(self.config)
            if self.daemon:
                stack.callback(asyncio.create_task(follow_file(self.home.config, self.reload)).cancel)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def _schedule(self, collection: Collection) -> Schedule:
        def leads(peer: str) -> bool:
            return self.identity.id < self.config.peer(peer).id

        def interval() -> float:
            """Many collections are each looked at less often, which keeps an idle daemon idle."""
            return max(0.2, 0.01 * len(self.config.collections))

        return Schedule(
            collection, self.network, Watch(collection, interval), leads, self.collections.sibling
        )

    async def _wait_for_home(self) -> FileIO:
        told = False
        while True:
            try:
                return self.home.lock()
            except HomeBusy as busy:
                if not told:
                    log.info("waiting: %s", busy)
                told = True
            await asyncio.sleep(0.02)
