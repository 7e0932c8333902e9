"""A node's links to its peers: who has one, who is dialled, and which link a channel takes."""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from aiohttp import ClientError
from msgspec import Struct

from syncd.daemon.channel import Channel, ChannelClosed
from syncd.daemon.config import Config, PeerConfig
from syncd.daemon.dial import DIAL_TIMEOUT, Dial
from syncd.daemon.frames import PROTOCOL, Greeting, greeting_frame, read_greeting
from syncd.daemon.identity import Identity
from syncd.daemon.link import Link, WebSocket
from syncd.errors import SyncdError

MAX_LINKS_PER_PEER = 4
FIRST_DELAY = 0.25
LONGEST_DELAY = 30.0
DIAL_IN_WAIT = 2.0
"""How long a peer without an address gets to dial in, as one that has just started will."""

log = logging.getLogger(__name__)


class LinkState(Struct, frozen=True):
    linked: bool
    error: str | None
    """Why the last dial failed or the last link ended. None while linked."""


@dataclass(eq=False)
class _Peer:
    config: PeerConfig
    links: list[Link] = field(default_factory=list)
    error: str | None = None
    attempt: asyncio.Future[None] | None = None
    """The dial under way, which everyone who needs a link waits for."""
    redialling: asyncio.Task[None] | None = None
    changed: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def link(self) -> Link | None:
        # The newest, because an older one may be what a restarted peer left behind.
        return next((link for link in reversed(self.links) if link.usable), None)


class Network:
    """In a daemon it keeps links up and serves incoming channels. Otherwise it only dials when asked."""

    def __init__(
        self,
        identity: Identity,
        *,
        daemon: bool,
        serve: Callable[[str, Channel], Awaitable[None]],
        linked: Callable[[str], None],
        jitter: Callable[[], float] = random.random,
    ) -> None:
        self._identity = identity
        self._daemon = daemon
        self._serve = serve
        self._linked = linked
        self._jitter = jitter
        self._greeting = Greeting(PROTOCOL, serves=daemon)
        self._peers: dict[str, _Peer] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._carrying: set[asyncio.Future[None]] = set()

    def reconfigure(self, config: Config) -> None:
        self._greeting = Greeting(PROTOCOL, config.node.name, serves=self._daemon)
        for name, peer in list(self._peers.items()):
            if name not in config.peers or config.peers[name].id != peer.config.id:
                self._drop(name, "the pairing was removed")
        for name, wanted in config.peers.items():
            peer = self._peers.setdefault(name, _Peer(wanted))
            if peer.redialling and wanted.address != peer.config.address:
                peer.redialling.cancel()
                peer.redialling = peer.attempt = peer.error = None
            peer.config = wanted
            if self._daemon and wanted.address and not peer.redialling:
                peer.redialling = self._spawn(self._keep_linked(peer))

    def id_of(self, name: str) -> str:
        return self._peer(name).config.id

    def state(self, name: str) -> LinkState:
        peer = self._peer(name)
        return LinkState(True, None) if peer.link else LinkState(False, peer.error)

    async def open(self, name: str) -> Channel:
        """A new channel on the live link, whichever end dialled it, or else on a new one."""
        for _ in range(3):
            peer = self._peer(name)
            if self._daemon and not peer.link and not peer.config.address:
                peer.changed.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(peer.changed.wait(), DIAL_IN_WAIT)
            if not peer.link:
                await self._dial(peer)
            if peer.link and (channel := await peer.link.open()):
                return channel
        raise ChannelClosed(peer.error or f'peer "{name}" keeps no link open; check its log')

    async def answer(self, name: str, socket: WebSocket) -> None:
        """Carries a link that the peer dialled, until it ends."""
        peer = self._peer(name)
        try:
            link = await self._greet(peer, socket, dialled=False)
        except SyncdError as error:
            peer.error = str(error)
            await socket.close()
        else:
            await self._carry(peer, link)

    async def close(self) -> None:
        for name in list(self._peers):
            self._drop(name, "syncd is stopping")
        if self._carrying:
            await asyncio.wait(self._carrying)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _peer(self, name: str) -> _Peer:
        if name not in self._peers:
            raise SyncdError(f'there is no peer "{name}"; `syncd peer list` shows the peers')
        return self._peers[name]

    def _drop(self, name: str, reason: str) -> None:
        peer = self._peers.pop(name)
        if peer.redialling:
            peer.redialling.cancel()
        for link in peer.links:
            link.cut(reason)

    async def _keep_linked(self, peer: _Peer) -> None:
        clock = asyncio.get_running_loop().time
        delay, reported = FIRST_DELAY, None
        while True:
            if not peer.link:
                with suppress(SyncdError):
                    await self._dial(peer)
            # A first failure is routine: a peer that is just joining has yet to save its config.
            if not peer.link and delay > FIRST_DELAY and peer.error != reported:
                log.warning("%s", reported := peer.error)
            since = clock()
            while peer.link:
                reported = None
                peer.changed.clear()
                await peer.changed.wait()
            if clock() - since > delay:  # a link that ends at once must not be redialled at full speed
                delay = FIRST_DELAY
            await asyncio.sleep(delay * (1 + self._jitter()) / 2)
            delay = min(2 * delay, LONGEST_DELAY)

    async def _dial(self, peer: _Peer) -> None:
        if peer.attempt is None or peer.attempt.done():
            peer.attempt = asyncio.get_running_loop().create_future()
            self._spawn(self._call(peer, peer.attempt))
        await asyncio.shield(peer.attempt)
        if not peer.link and peer.error:  # the peer may have dialled in meanwhile
            raise SyncdError(peer.error)

    async def _call(self, peer: _Peer, attempt: asyncio.Future[None]) -> None:
        name, address = peer.config.name, peer.config.address
        try:
            if peer.config.id == self._identity.id:
                raise SyncdError(f'peer "{name}" has this node\'s own id; give it the id of the other node')
            if address is None:
                raise SyncdError(
                    f'peer "{name}" has no address and has not dialled in; run `syncd run` on both nodes, '
                    "or give its address with `syncd peer add`"
                )
            async with Dial(self._identity, peer.config.id, address, f'peer "{name}"').websocket() as socket:
                link = await self._greet(peer, socket, dialled=True)
                attempt.set_result(None)
                await self._carry(peer, link)
        except SyncdError as error:
            peer.error = str(error)
        finally:
            if not attempt.done():
                attempt.set_result(None)

    async def _greet(self, peer: _Peer, socket: WebSocket, dialled: bool) -> Link:
        """The caller greets first, so the other end has the link in use before the caller does."""
        name, ours = peer.config.name, self._greeting
        try:
            async with asyncio.timeout(DIAL_TIMEOUT):
                if dialled:
                    await socket.send_bytes(greeting_frame(ours))
                message = await socket.receive()
                if not dialled:
                    await socket.send_bytes(greeting_frame(ours))
        except (OSError, ClientError):
            raise SyncdError(f'peer "{name}" did not finish its greeting; check its log') from None
        theirs = read_greeting(message.data, ours, name)
        if self._peers.get(name) is not peer:
            raise SyncdError(f'peer "{name}" was removed')
        return Link(socket, name, theirs, dialled, partial(self._accept, name) if self._daemon else None)

    async def _carry(self, peer: _Peer, link: Link) -> None:
        fresh = link.usable and not peer.link
        # One end alone chooses between two links, or each might retire the one that the other keeps.
        if link.usable and self._identity.id < peer.config.id:
            for older in peer.links:
                older.retire()
        peer.links.append(link)
        peer.changed.set()
        for surplus in peer.links[:-MAX_LINKS_PER_PEER]:
            surplus.cut("there are too many links")
        carried = asyncio.get_running_loop().create_future()
        self._carrying.add(carried)
        try:
            if fresh:
                log.info('linked with peer "%s"', link.peer)
            if link.usable:
                peer.error = None
                if self._daemon:
                    asyncio.get_running_loop().call_soon(self._linked, link.peer)
            await link.run()
        finally:
            peer.links.remove(link)
            peer.changed.set()
            self._carrying.remove(carried)
            carried.set_result(None)
            if link.greeting.serves and not peer.link:
                peer.error = link.ended
                log.info("%s", link.ended)

    def _accept(self, name: str, channel: Channel) -> None:
        self._spawn(self._attend(name, channel))

    async def _attend(self, name: str, channel: Channel) -> None:
        async with channel:
            try:
                await self._serve(name, channel)
            except ChannelClosed:
                pass
            except SyncdError as error:
                log.warning('serving peer "%s": %s', name, error)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and task.exception():
            log.error("unexpected failure", exc_info=task.exception())
