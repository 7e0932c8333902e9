"""Answers `POST /v1/COMMAND` for a caller that has shown the token."""

import asyncio
import logging
from collections.abc import Coroutine, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from aiohttp import web

from syncd.daemon.changes import listen
from syncd.daemon.command import JSON, MSGPACK, Command, Format, Named, Progress
from syncd.daemon.node import Node
from syncd.daemon.registry import COMMANDS
from syncd.errors import NotFound, SyncdError

NDJSON = "application/x-ndjson"
MAX_BODY = 200 << 20
"""Fits the largest record even if JSON spells each of its bytes with six."""
_PROGRESS_INTERVAL = 0.1
_STOPPING = "the daemon is stopping; run the command again"

T = TypeVar("T")

log = logging.getLogger(__name__)


class Calls:
    def __init__(self, node: Node) -> None:
        self.stopping = False
        self._node = node
        self._running: set[asyncio.Task[Any]] = set()

    async def stop(self) -> None:
        self.stopping = True
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        command = COMMANDS.get(request.path.removeprefix("/v1/"))
        if command is None and request.path != "/v1/changes":
            return refuse(request, 404, "the daemon has no such command; restart it if syncd was upgraded")
        if request.method != "POST":
            return refuse(request, 405, "commands take POST")
        body = await _read(request)
        if body is None:
            return refuse(request, 413, f"the command's arguments are over the limit of {MAX_BODY >> 20} MiB")
        if self.stopping:
            return refuse(request, 503, _STOPPING)
        if command is None:
            return await self._changes(request, body)

        latest: dict[str, tuple[int, int | None]] = {}  # one store in a dict is safe from any thread

        def progress(label: str, done: int, total: int | None) -> None:
            latest[label] = (done, total)

        answers = _answer_format(request)
        task = self._spawn(self._run(command, body, _request_format(request), answers, progress))
        try:
            if answers is JSON and NDJSON in request.headers.get("Accept", ""):
                return await _stream(request, task, latest)
            await asyncio.wait([task])
            status, answer = _outcome(task, answers)
            return web.Response(status=status, body=answer, content_type=answers.content_type)
        finally:
            task.cancel()

    def _spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    async def _run(
        self, command: Command[Any], body: bytes, given: Format, answers: Format, progress: Progress
    ) -> tuple[int, bytes]:
        try:
            result = await command.answer(self._node, given.read(body, command.request), progress)
            return 200, answers.encode(result)
        except SyncdError as error:
            return 404 if isinstance(error, NotFound) else 400, answers.encode(_error(str(error)))
        except Exception as error:
            log.exception("a command failed")
            message = f"the daemon failed with {type(error).__name__}; its log has the details"
            return 500, answers.encode(_error(message))

    async def _changes(self, request: web.BaseRequest, body: bytes) -> web.StreamResponse:
        answers = _answer_format(request)
        response = web.StreamResponse(
            headers={"Content-Type": NDJSON if answers is JSON else answers.content_type}
        )

        async def send(items: Iterable[object]) -> None:
            await response.prepare(request)
            await response.write(b"".join(answers.encode(item) + answers.separator for item in items))

        async def relay() -> SyncdError:
            try:
                name = self._node.config.collection(_request_format(request).read(body, Named).name).name
                async with listen(self._node.collections[name]) as backlog:
                    await send([{"ready": True}])
                    while True:
                        await send({"change": change} for change in await backlog.take())
            except SyncdError as error:
                return error

        task = self._spawn(relay())
        try:
            await asyncio.wait([task])
        finally:
            task.cancel()
        with suppress(ConnectionError):
            end = "the daemon is stopping" if task.cancelled() else str(task.result())
            if not response.prepared:
                return refuse(request, 503 if task.cancelled() else 400, end)
            await send([_error(end)])
        return response


def respond(request: web.BaseRequest, status: int, answer: object) -> web.Response:
    answers = _answer_format(request)
    return web.Response(status=status, body=answers.encode(answer), content_type=answers.content_type)


def refuse(request: web.BaseRequest, status: int, message: str) -> web.Response:
    return respond(request, status, _error(message))


async def _read(request: web.BaseRequest) -> bytes | None:
    """None if it is too large."""
    if (request.content_length or 0) > MAX_BODY:
        return None
    if request.headers.get("Expect", "").lower() == "100-continue" and request.transport:
        request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")  # or curl waits for a second
    body = bytearray()
    async for chunk in request.content.iter_any():
        body += chunk
        if len(body) > MAX_BODY:
            return None
    return bytes(body)


def _request_format(request: web.BaseRequest) -> Format:
    """msgpack goes by several media types, and curl calls any JSON a form."""
    return MSGPACK if "msgpack" in request.headers.get("Content-Type", "").lower() else JSON


def _answer_format(request: web.BaseRequest) -> Format:
    accept = request.headers.get("Accept", "").lower()
    return MSGPACK if "msgpack" in accept else JSON if "json" in accept else _request_format(request)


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
                await response.write(JSON.encode(line) + b"\n")
        status, body = _outcome(task, JSON)
        await response.write(b'{"result":%b}\n' % body if status == 200 else body + b"\n")
    return response


def _outcome(task: asyncio.Task[tuple[int, bytes]], answers: Format) -> tuple[int, bytes]:
    if task.cancelled():
        return 503, answers.encode(_error("the daemon was stopped before the command finished; run it again"))
    return task.result()


def _error(message: str) -> dict[str, str]:
    return {"error": message.encode(errors="backslashreplace").decode()}
