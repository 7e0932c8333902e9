"""The local API: commands over loopback HTTP, for whoever can read the home."""

import fcntl
import hmac
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import msgspec
from aiohttp import web

from syncd.daemon import metrics
from syncd.daemon.api_calls import Calls, refuse, respond
from syncd.daemon.home import Home, write_private
from syncd.daemon.node import Node
from syncd.daemon.page import page_file
from syncd.errors import SyncdError


@asynccontextmanager
async def local_api(node: Node) -> AsyncIterator[None]:
    """Serves the API, and names it in api.json.

    That file stays locked for as long as the port is ours, which is how a client tells a stale one.
    """
    with _listen(node) as listening:
        api = _Api(node, listening.getsockname()[1])
        runner = web.ServerRunner(
            web.Server(api.handle, access_log=None, handler_cancellation=True), shutdown_timeout=1.0
        )
        await runner.setup()
        try:
            await web.SockSite(runner, listening).start()
            write_private(node.home.api, msgspec.json.encode({"port": api.port, "token": api.token}))
            with node.home.api.open("rb") as published:
                fcntl.flock(published, fcntl.LOCK_EX)
                yield
        finally:
            node.home.api.unlink(missing_ok=True)
            await api.stop()
            await runner.cleanup()


def _listen(node: Node) -> socket.socket:
    port = node.config.node.api_port
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise SyncdError(
            f"cannot serve the local API on 127.0.0.1:{port}: {cause}; change node.api in {node.home.config}"
        ) from None


def _metrics_token(home: Home) -> str:
    """It outlives the daemon, and a scraper sends it to whoever has the port, so it opens nothing else."""
    path = home.path / "metrics.token"
    with suppress(FileNotFoundError):
        if token := path.read_text("utf-8-sig", errors="replace").strip():
            return token
    token = secrets.token_urlsafe(32)
    write_private(path, token.encode())
    return token


class _Api:
    def __init__(self, node: Node, port: int) -> None:
        self.port = port
        self.token = secrets.token_urlsafe(32)
        self._metrics_token = _metrics_token(node.home)
        self._calls = Calls(node)
        self._monitor = metrics.Monitor(node)

    async def stop(self) -> None:
        await self._calls.stop()
        self._monitor.close()

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        # A web page can make a browser call a loopback port, also under the page's own host name.
        host = request.headers.get("Host")
        if host not in (f"127.0.0.1:{self.port}", f"localhost:{self.port}"):
            return refuse(request, 403, f"call this API as 127.0.0.1:{self.port}")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return refuse(request, 403, "pages of other sites may not call this API")
        if (file := page_file(request)) is not None:
            return file
        if request.path in ("/health", "/metrics"):
            return await self._report(request)
        if not _bears(request, self.token):
            return refuse(request, 401, "send the token of the home's api.json as `Authorization: Bearer`")
        return await self._calls.handle(request)

    async def _report(self, request: web.BaseRequest) -> web.Response:
        if request.method not in ("GET", "HEAD"):
            return refuse(request, 405, f"{request.path} takes GET")
        if request.path == "/health":
            ok = not self._calls.stopping and await self._monitor.healthy()
            return respond(request, 200 if ok else 503, {"ok": ok})
        if not (_bears(request, self._metrics_token) or _bears(request, self.token)):
            return refuse(request, 401, "send the home's metrics.token as `Authorization: Bearer`")
        return web.Response(
            body=await self._monitor.metrics(), headers={"Content-Type": metrics.CONTENT_TYPE}
        )


def _bears(request: web.BaseRequest, token: str) -> bool:
    offered = request.headers.get("Authorization", "").encode(errors="replace")
    return hmac.compare_digest(offered, f"Bearer {token}".encode())
