"""One exchange's share of a link."""

import asyncio
from collections import deque
from typing import TYPE_CHECKING, Self

from syncd.daemon.frames import MAX_FRAME, MAX_MESSAGE, Kind, frame
from syncd.errors import SyncdError

if TYPE_CHECKING:
    from syncd.daemon.link import Link

SILENCE = 1800.0
"""For a request or a reply to come, or a frame to be taken. The peer may be indexing, or on a slow line."""

_MESSAGE_OVERHEAD = 1024  # so that a flood of empty messages counts too


class ChannelClosed(SyncdError):
    """The peer closed the channel, or the link died."""


class Channel:
    """Carries whole messages in order, both ways. `deliver`, `discard` and `end` are for its link."""

    def __init__(self, link: "Link", number: int) -> None:
        self._link = link
        self._number = number
        self._inbox: deque[bytes] = deque()
        self.backlog = 0
        self._changed = asyncio.Event()
        self._ended: str | None = None

    async def send(self, message: bytes) -> None:
        """Returns once the message is handed to the connection, so a slow link slows the sender."""
        if len(message) > MAX_MESSAGE:
            raise SyncdError(f"a message of {len(message)} bytes is over the limit of {MAX_FRAME >> 20} MiB")
        if self._ended is None and await self._link.write(frame(Kind.DATA, self._number, message)):
            return
        raise ChannelClosed(self._ended or self._link.ended)

    async def receive(self) -> bytes:
        """Messages that arrived before the peer closed the channel are still delivered."""
        while not self._inbox:
            if self._ended is not None:
                raise ChannelClosed(self._ended)
            self._changed.clear()
            await self._changed.wait()
        message = self._inbox.popleft()
        self.backlog -= len(message) + _MESSAGE_OVERHEAD
        return message

    async def next_request(self) -> bytes:
        """`receive` for the end that serves, which does not wait for ever."""
        return await self._expect("request", "left a channel silent")

    async def next_reply(self) -> bytes:
        """The same for the end that asks."""
        return await self._expect(
            "reply",
            f"gave no answer in {SILENCE / 60:.0f} minutes; `syncd status` there shows whether it is still "
            "at work, so try again when it is done",
        )

    async def until_ended(self) -> None:
        while self._ended is None:
            self._changed.clear()
            await self._changed.wait()

    def close(self) -> None:
        self.end(f'the channel to peer "{self._link.peer}" is closed')
        self.discard()
        self._link.release(self._number)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def deliver(self, message: bytes) -> None:
        if self._ended is None:
            self._inbox.append(message)
            self.backlog += len(message) + _MESSAGE_OVERHEAD
            self._changed.set()

    def discard(self) -> None:
        self._inbox.clear()
        self.backlog = 0

    def end(self, reason: str) -> None:
        self._ended = self._ended or reason
        self._changed.set()

    async def _expect(self, what: str, complaint: str) -> bytes:
        try:
            async with asyncio.timeout(SILENCE):
                return await self.receive()
        except TimeoutError:
            self._link.release(self._number, f"it waited too long for a {what}, so try again".encode())
            raise ChannelClosed(f'peer "{self._link.peer}" {complaint}') from None
