"""The calling side of a connection to another node."""

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

import aiohttp
import msgspec

from syncd.daemon.frames import MAX_FRAME
from syncd.daemon.handshake import (
    MAX_BODY,
    Introduction,
    PairReply,
    PairRequest,
    Refusal,
    Refused,
    read_body,
)
from syncd.daemon.identity import Identity, WrongNode
from syncd.daemon.link import CLOSE_TIMEOUT, HEARTBEAT
from syncd.daemon.values import Address
from syncd.errors import SyncdError

DIAL_TIMEOUT = 8.0


class Unreachable(SyncdError):
    """The node was not found at an address. `cause` is the short form."""

    def __init__(self, message: str, cause: str) -> None:
        super().__init__(message)
        self.cause = cause


class Dial:
    """Calls the node with one id at one address. `who` names it in errors."""

    def __init__(self, identity: Identity, peer_id: str, address: Address, who: str) -> None:
        self.address = address
        self._identity = identity
        self._peer_id = peer_id
        self._who = who

    async def introduce(self, secret: bytes | None = None) -> None:
        """Shows our certificate, without which the other end's TLS would hang up with no reason given."""
        await self._post("introduce", Introduction(self._identity.certificate, secret), anonymous=True)

    async def pair(self, request: PairRequest) -> PairReply:
        return read_body(await self._post("pair", request, anonymous=False), PairReply)

    @asynccontextmanager
    async def websocket(self) -> AsyncIterator[aiohttp.ClientWebSocketResponse]:
        await self.introduce()
        async with self._session(anonymous=False) as session:
            with self._explained():
                async with asyncio.timeout(DIAL_TIMEOUT):
                    websocket = await session.ws_connect(
                        f"https://{self.address}/link", heartbeat=HEARTBEAT, max_msg_size=MAX_FRAME + 1
                    )
            try:
                yield websocket
            finally:
                with suppress(TimeoutError):
                    await asyncio.wait_for(websocket.close(), CLOSE_TIMEOUT)

    async def _post(self, route: str, message: msgspec.Struct, anonymous: bool) -> bytes:
        body = b""
        with self._explained():
            async with (
                asyncio.timeout(DIAL_TIMEOUT),
                self._session(anonymous) as session,
                session.post(f"https://{self.address}/{route}", json=msgspec.to_builtins(message)) as reply,
            ):
                while len(body) <= MAX_BODY and (chunk := await reply.content.readany()):
                    body += chunk
        if reply.status == 200:
            return body
        refusal = read_body(body, Refusal)
        if refusal.code == "unpaired":
            raise Refused(refusal.code, self._unpaired())
        raise Refused(refusal.code, f"{self._who} at {self.address} refused: {refusal.error[:400]}")

    def _session(self, anonymous: bool) -> aiohttp.ClientSession:
        trace = aiohttp.TraceConfig()
        trace.on_request_redirect.append(_refuse_redirect)  # ws_connect has no option for this
        context = self._identity.client_context(self._peer_id, anonymous=anonymous)
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=context),
            timeout=aiohttp.ClientTimeout(),
            trace_configs=[trace],
            auto_decompress=False,
        )

    def _unpaired(self) -> str:
        return (
            f"{self._who} is not paired with this node; run `syncd invite` there and `syncd join` here, "
            f"or there `syncd peer add NAME --id {self._identity.id}`"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except aiohttp.ClientConnectorCertificateError as error:
            found = error.certificate_error.args[0] if isinstance(error.certificate_error, WrongNode) else "?"
            raise Unreachable(
                f"the node at {self.address} is not {self._who}: its id is {found}, not {self._peer_id}; "
                "correct the address, or pair again if that node was set up anew",
                "another node answers there",
            ) from None
        except (aiohttp.ClientError, OSError) as error:
            if isinstance(error, aiohttp.WSServerHandshakeError) and error.status == 403:
                raise Refused("unpaired", self._unpaired()) from None
            cause = _cause(error)
            raise Unreachable(
                f"cannot reach {self._who} at {self.address}: {cause}; "
                "check the address, and that `syncd run` is running there",
                cause,
            ) from None


async def _refuse_redirect(*_: object) -> None:
    raise aiohttp.ClientError("it answered with a redirect")


def _cause(error: BaseException) -> str:
    if isinstance(error, aiohttp.ClientConnectorError):
        error = error.os_error
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, socket.gaierror):
        return "unknown host"
    if isinstance(error, ssl.SSLError | aiohttp.ClientResponseError):
        return "what answers there is not syncd"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return str(error).lower()[:200] or "it hung up"
