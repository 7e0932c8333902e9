"""What a daemon answers on its peer port."""

import logging
from typing import TYPE_CHECKING

import msgspec
from aiohttp import web

from syncd.daemon.frames import MAX_FRAME
from syncd.daemon.handshake import Introduction, PairRequest, Refusal, Refused, read_body
from syncd.daemon.identity import id_of, is_node_certificate
from syncd.daemon.invites import find_invite
from syncd.daemon.link import HEARTBEAT
from syncd.daemon.listener import Listener, caller_id
from syncd.daemon.pairing import admit
from syncd.errors import SyncdError

if TYPE_CHECKING:
    from syncd.daemon.node import Node

_UNPAIRED = "you are not paired with this node; run `syncd invite` on it and `syncd join` on yours"
_STATUS = {"malformed": 400, "unknown": 404, "failed": 500}

log = logging.getLogger(__name__)


class Reception:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self.listener = Listener(node.identity, node.config.node.listen, self._handle)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        try:
            match request.method, request.path:
                case "POST", "/introduce":
                    return self._introduce(read_body(await request.read(), Introduction))
                case "POST", "/pair":
                    return await self._pair(request)
                case "GET", "/link":
                    return await self._link(request)
            raise Refused("unknown", "this is the peer port of a syncd node, and has no such route")
        except Refused as error:
            refusal = Refusal(error.code, str(error))
        except (web.HTTPException, web.RequestPayloadError, ConnectionError):
            raise
        except Exception as error:
            log.error("answering %s: %s", request.remote, error, exc_info=not isinstance(error, SyncdError))
            refusal = Refusal("failed", "it could not do what was asked; its log says why")
        return web.json_response(msgspec.to_builtins(refusal), status=_STATUS.get(refusal.code, 403))

    def _introduce(self, introduction: Introduction) -> web.Response:
        if introduction.secret is not None:
            find_invite(self._node.home, introduction.secret, self._node.clock())
        elif not self._node.config.peer_with_id(id_of(introduction.certificate)):
            raise Refused("unpaired", _UNPAIRED)
        if not is_node_certificate(introduction.certificate):
            raise Refused("certificate", "the certificate is not one that `syncd init` would make")
        self.listener.trust(introduction.certificate)
        return web.json_response({})

    async def _pair(self, request: web.BaseRequest) -> web.Response:
        caller = caller_id(request)
        if caller is None or request.remote is None:
            raise Refused("unpaired", _UNPAIRED)
        reply = await admit(self._node, caller, request.remote, read_body(await request.read(), PairRequest))
        return web.json_response(msgspec.to_builtins(reply))

    async def _link(self, request: web.BaseRequest) -> web.StreamResponse:
        # TLS goes on accepting a certificate after its peer is removed, so the config decides.
        peer = self._node.config.peer_with_id(caller_id(request) or "")
        if peer is None or request.transport is None:
            raise Refused("unpaired", _UNPAIRED)
        transport = request.transport
        socket = web.WebSocketResponse(compress=False, heartbeat=HEARTBEAT, max_msg_size=MAX_FRAME + 1)
        await socket.prepare(request)
        with self.listener.keeping(transport):
            if self._node.config.peer_with_id(peer.id) == peer:
                await self._node.network.answer(peer.name, socket)
        return socket
