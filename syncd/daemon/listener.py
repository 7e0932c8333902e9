"""The port that peers dial: TLS, and a bound on callers that have not proved who they are."""

import asyncio
import errno
import logging
import os
import socket
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

from aiohttp import web

from syncd.daemon.identity import Identity, id_of
from syncd.daemon.values import Address
from syncd.errors import SyncdError

MAX_STRANGERS = 128
STRANGER_SECONDS = 15.0

# aiohttp would log a traceback for every malformed request, which anyone can send.
_silent = logging.Logger("syncd.listener", logging.CRITICAL)

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]


class Listener:
    """A connection is dropped after a while, or when newer ones crowd it out, unless it becomes a link.

    The oldest goes first, so idle callers cannot keep a peer out.
    """

    def __init__(self, identity: Identity, address: Address, handle: Handler) -> None:
        self._context = identity.server_context()
        self._socket = _bind(address)
        self.address = Address(address.host, self._socket.getsockname()[1])
        self._server = web.Server(handle, access_log=None, logger=_silent, auto_decompress=False)
        self._strangers: deque[asyncio.Task[None]] = deque()
        self._links: set[asyncio.BaseTransport] = set()
        self._loop = asyncio.get_running_loop()
        self._resume = self._loop.call_soon(self._watch)

    def trust(self, certificate: bytes) -> None:
        """Lets a certificate through TLS for good. Each request still has to check the caller's id."""
        self._context.load_verify_locations(cadata=certificate)

    @contextmanager
    def keeping(self, transport: asyncio.Transport) -> Iterator[None]:
        self._links.add(transport)
        try:
            yield
        finally:
            self._links.discard(transport)
            transport.abort()

    async def close(self) -> None:
        self._resume.cancel()
        self._loop.remove_reader(self._socket)
        self._socket.close()
        for task in self._strangers:
            task.cancel()
        await asyncio.gather(*self._strangers, return_exceptions=True)
        await self._server.shutdown(2.0)

    def _watch(self) -> None:
        self._loop.add_reader(self._socket, self._accept)

    def _accept(self) -> None:
        try:
            connection, _ = self._socket.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError:  # out of descriptors or memory: the socket stays readable, so rest
            self._loop.remove_reader(self._socket)
            self._resume = self._loop.call_later(1.0, self._watch)
            return
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if len(self._strangers) >= MAX_STRANGERS:
            self._strangers.popleft().cancel()
        self._strangers.append(self._loop.create_task(self._attend(connection)))

    async def _attend(self, connection: socket.socket) -> None:
        transport = None
        try:
            async with asyncio.timeout(STRANGER_SECONDS):
                transport, _ = await self._loop.connect_accepted_socket(
                    self._server, connection, ssl=self._context
                )
                await self._loop.create_future()
        except OSError:
            pass
        finally:
            if transport and transport not in self._links:
                transport.abort()


def caller_id(request: web.BaseRequest) -> str | None:
    """The id whose key the caller proved to hold."""
    tls = request.get_extra_info("ssl_object")
    certificate = tls.getpeercert(binary_form=True) if tls else None
    return id_of(certificate) if certificate else None


def _bind(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        both = address.host == "::" and socket.has_dualstack_ipv6()
        listening = socket.create_server((address.host, address.port), family=family, dualstack_ipv6=both)
    except OSError as error:
        cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else "unknown host"
        if error.errno == errno.EADDRINUSE:
            cause = "the port is in use; stop what uses it, or"
        else:
            cause += ";"
        raise SyncdError(f"cannot listen on {address}: {cause} change node.listen in config.toml") from None
    listening.setblocking(False)
    return listening
