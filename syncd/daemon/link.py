"""One greeted WebSocket to a peer, and the channels that share it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from aiohttp import ClientError, ClientWebSocketResponse, WSMsgType, web

from syncd.daemon.channel import SILENCE, Channel
from syncd.daemon.frames import HEADER, MAX_FRAME, Greeting, Kind, frame

MAX_OPENED = 32
"""Channels that this end keeps open at once."""
MAX_ACCEPTED = 64
"""Twice as many, because a channel that the peer has closed may still be in work here."""
MAX_CHANNEL_BACKLOG = 4 * MAX_FRAME + (1 << 20)
MAX_LINK_BACKLOG = 512 << 20
MAX_UNSENT_FRAMES = 4096
CLOSE_TIMEOUT = 1.0
KEEPALIVE = 10.0
HEARTBEAT = 30.0
"""After this much silence aiohttp pings, and after half as much again it gives the link up."""

WebSocket = web.WebSocketResponse | ClientWebSocketResponse


class Link:
    """The reader never waits for a channel's user, so a slow channel blocks no other."""

    def __init__(
        self,
        socket: WebSocket,
        peer: str,
        greeting: Greeting,
        dialled: bool,
        accept: Callable[[Channel], None] | None,
    ) -> None:
        self.peer = peer
        self.greeting = greeting
        self.ended: str | None = None
        self.retired = False
        self._peer_retired = False
        self._socket = socket
        self._accept = accept
        self._channels: dict[int, Channel] = {}
        self._next_number = 1 if dialled else 2
        self._last_accepted = 0
        self._closes_due = 0
        self._outbox: asyncio.Queue[tuple[bytes, asyncio.Future[bool] | None]] = asyncio.Queue()
        self._unwritten: set[asyncio.Future[bool]] = set()
        self._room = asyncio.Event()
        self._over = asyncio.Event()
        self._farewell = ""

    @property
    def usable(self) -> bool:
        return self.ended is None and not self.retired and self.greeting.serves

    async def open(self) -> Channel | None:
        """Waits while too many channels are open. None if the link went out of use meanwhile."""
        while self.usable and self._count(ours=True) >= MAX_OPENED:
            self._room.clear()
            await self._room.wait()
        if not self.usable:
            return None
        number = self._next_number
        self._next_number += 2
        channel = self._channels[number] = Channel(self, number)
        self._closes_due += 1
        self._post(frame(Kind.OPEN, number))
        if self._next_number >= 1 << 32:
            self.retire()
        return channel

    async def write(self, data: bytes) -> bool:
        """Sends a channel's frame. False if the link ended first."""
        written: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._unwritten.add(written)
        self._outbox.put_nowait((data, written))
        try:
            return await written
        finally:
            self._unwritten.discard(written)

    def release(self, number: int, reason: bytes = b"") -> None:
        """Closes a channel at this end."""
        if self._channels.pop(number, None):
            self._post(frame(Kind.CLOSE, number, reason))
            self._room.set()
            self._close_if_drained()

    def retire(self) -> None:
        """Opens no more channels here. The link closes once the peer agrees and the last one is done."""
        if not self.retired:
            self.retired = True
            self._room.set()
            self._post(frame(Kind.RETIRE))

    def cut(self, reason: str) -> None:
        """Ends the link now, and drops what the peer sent that nobody has read yet."""
        if self.ended is None:
            self._farewell = reason
        for channel in self._channels.values():
            channel.discard()
        self._end(reason)

    async def run(self) -> None:
        """Moves frames until the link ends."""
        tasks = [asyncio.create_task(self._read_frames()), asyncio.create_task(self._write_frames())]
        try:
            await self._over.wait()
            tasks[1].cancel()
            with suppress(OSError, ClientError):
                async with asyncio.timeout(CLOSE_TIMEOUT):
                    await self._socket.close(message=self._farewell.encode("ascii", "replace")[:120])
        finally:
            self._end("the connection was lost")
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _read_frames(self) -> None:
        try:
            while self.ended is None:
                message = await self._socket.receive()
                if message.type is WSMsgType.BINARY and len(message.data) >= HEADER.size:
                    kind, number = HEADER.unpack_from(message.data)
                    self._take(kind, number, message.data[HEADER.size :])
                elif message.type in (WSMsgType.BINARY, WSMsgType.TEXT):
                    self.cut("a frame was malformed")
                elif message.type is WSMsgType.CLOSE:
                    self._end(f'it said "{message.extra}"' if message.extra else "it hung up")
                elif message.type is WSMsgType.ERROR:
                    self._end(str(message.data) or "the connection was lost")
                else:
                    return
                del message  # or an idle link would hold its last frame
        except (OSError, ClientError):
            pass
        finally:
            self._end("the connection was lost")

    def _take(self, kind: int, number: int, body: bytes) -> None:
        channel = self._channels.get(number)
        if self.ended is not None:
            return
        if kind == Kind.OPEN:
            self._take_open(number)
        elif kind == Kind.DATA and channel:
            channel.deliver(body)
            total = sum(each.backlog for each in self._channels.values())
            if channel.backlog > MAX_CHANNEL_BACKLOG or total > MAX_LINK_BACKLOG:
                self.cut("too many messages were sent without waiting for answers")
        elif kind == Kind.CLOSE:
            if channel:
                reason = body[:200].decode(errors="replace") or "its log may say why"
                channel.end(f'peer "{self.peer}" closed the channel; {reason}')
            self._closes_due -= 1
            self._close_if_drained()
        elif kind == Kind.RETIRE:
            self._peer_retired = True
            self.retire()
            self._close_if_drained()

    def _take_open(self, number: int) -> None:
        if self._is_ours(number) or number <= self._last_accepted:
            self.cut("a channel was opened with a wrong number")
            return
        self._last_accepted = number
        self._closes_due += 1
        if self._accept is None:
            self._post(frame(Kind.CLOSE, number, b"it runs no daemon"))
        elif self._count(ours=False) >= MAX_ACCEPTED:
            self._post(frame(Kind.CLOSE, number, b"it has too many channels open, so try again later"))
        else:
            self._channels[number] = Channel(self, number)
            self._accept(self._channels[number])

    async def _write_frames(self) -> None:
        try:
            while True:
                await self._write_next()
        except (OSError, ClientError):
            self._end("the connection was lost")

    async def _write_next(self) -> None:
        try:
            async with asyncio.timeout(KEEPALIVE):
                data, written = await self._outbox.get()
        except TimeoutError:
            # A peer busy with a long upload cannot get a ping through, so it is answered unasked.
            await self._socket.pong()
            return
        if data:
            async with asyncio.timeout(SILENCE):
                await self._socket.send_bytes(data)
        else:
            self._end("a newer link took its place")
        if written and not written.done():
            written.set_result(True)

    def _post(self, data: bytes) -> None:
        self._outbox.put_nowait((data, None))
        if self._outbox.qsize() > MAX_UNSENT_FRAMES:
            self.cut("frames were left unread")

    def _close_if_drained(self) -> None:
        # Until the peer has closed a channel too, our last message on it may still be on its way.
        if self._peer_retired and not self._channels and self._closes_due <= 0:
            self._post(b"")  # ends the link after the frames that are queued

    def _is_ours(self, number: int) -> bool:
        return number % 2 == self._next_number % 2

    def _count(self, ours: bool) -> int:
        return sum(self._is_ours(number) == ours for number in self._channels)

    def _end(self, reason: str) -> None:
        if self.ended is not None:
            return
        self.ended = f'the link to peer "{self.peer}" ended: {reason}'
        for channel in self._channels.values():
            channel.end(self.ended)
        for written in self._unwritten:
            if not written.done():
                written.set_result(False)
        self._room.set()
        self._over.set()
