"""The local API: commands over loopback HTTP, for whoever can read the home."""

import asyncio
import fcntl
import hmac
import logging
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import msgspec
from aiohttp import web

from syncd.daemon.command import Command, Progress
from syncd.daemon.home import write_private
from syncd.daemon.node import Node
from syncd.daemon.registry import COMMANDS
from syncd.errors import SyncdError

NDJSON = "application/x-ndjson"
_PROGRESS_INTERVAL = 0.1

log = logging.getLogger(__name__)


@asynccontextmanager
async def local_api(node: Node) -> AsyncIterator[None]:
    """Serves the API, and names it in api.json.

    That file stays locked for as long as the port is ours, which is how a client tells a stale one.
    """
    with socket.create_server(("127.0.0.1", 0)) as listening:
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


class _Api:
    def __init__(self, node: Node, port: int) -> None:
        self.port = port
        self.token = secrets.token_urlsafe(32)
        self._node = node
        self._running: set[asyncio.Task[tuple[int, bytes]]] = set()
        self._stopping = False

    async def stop(self) -> None:
        self._stopping = True
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        # A web page can make a browser call a loopback port under the page's own host name.
        if request.headers.get("Host") not in (f"127.0.0.1:{self.port}", f"localhost:{self.port}"):
            return _respond(403, _error(f"call this API as 127.0.0.1:{self.port}"))
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(offered, f"Bearer {self.token}".encode()):
            return _respond(401, _error("send the token of the home's api.json as `Authorization: Bearer`"))
        command = COMMANDS.get(request.path.removeprefix("/v1/"))
        if command is None:
            return _respond(404, _error("the daemon has no such command; restart it if syncd was upgraded"))
        if request.method != "POST":
            return _respond(405, _error("commands take POST"))
        try:
            arguments = await request.read()
        except web.HTTPRequestEntityTooLarge:
            return _respond(413, _error("the command's arguments are over the limit of 1 MiB"))
        if self._stopping:
            return _respond(503, _error("the daemon is stopping; run the command again"))

        latest: dict[str, tuple[int, int | None]] = {}  # one store in a dict is safe from any thread

        def progress(label: str, done: int, total: int | None) -> None:
            latest[label] = (done, total)

        task = asyncio.create_task(self._run(command, arguments, progress))
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        try:
            if NDJSON in request.headers.get("Accept", ""):
                return await _stream(request, task, latest)
            await asyncio.wait([task])
            return _respond(*_outcome(task))
        finally:
            task.cancel()

    async def _run(self, command: Command[Any], arguments: bytes, progress: Progress) -> tuple[int, bytes]:
        try:
            return 200, await command.run(self._node, arguments, progress)
        except SyncdError as error:
            return 400, _error(str(error))
        except Exception as error:
            log.exception("a command failed")
            return 500, _error(f"the daemon failed with {type(error).__name__}; its log has the details")


async def _stream(
    request: web.BaseRequest, task: asyncio.Task[tuple[int, bytes]], latest: dict[str, tuple[int, int | None]]
) -> web.StreamResponse:
    response = web.StreamResponse(headers={"Content-Type": NDJSON})
    with suppress(ConnectionError):
        await response.prepare(request)
        finished = False
        while not finished:
            await asyncio.wait([task], timeout=_PROGRESS_INTERVAL)
            finished = task.done()
            for label in list(latest):
                done, total = latest.pop(label)
                line = {"progress": {"label": label, "done": done, "total": total}}
                await response.write(msgspec.json.encode(line) + b"\n")
        status, body = _outcome(task)
        await response.write(b'{"result":%b}\n' % body if status == 200 else body + b"\n")
    return response


def _outcome(task: asyncio.Task[tuple[int, bytes]]) -> tuple[int, bytes]:
    if task.cancelled():
        return 503, _error("the daemon was stopped before the command finished; run it again")
    return task.result()


def _error(message: str) -> bytes:
    return msgspec.json.encode({"error": message.encode(errors="backslashreplace").decode()})


def _respond(status: int, body: bytes) -> web.Response:
    return web.Response(status=status, body=body, content_type="application/json")
