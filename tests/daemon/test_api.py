import asyncio
import json
import socket

import aiohttp
import pytest
from msgspec import Struct

from syncd.cli.client import call_home
from syncd.daemon.api import local_api
from syncd.daemon.command import Command, Request
from syncd.daemon.home import HomeBusy
from syncd.daemon.registry import COMMANDS
from syncd.errors import SyncdError
from tests.nodes import until


class Count(Request, frozen=True):
    to: int


class Counted(Struct):
    total: int
    daemon: bool


async def count(node, request, progress):
    if request.to < 0:
        raise SyncdError("cannot count down")
    await asyncio.to_thread(progress, "counting", request.to, request.to)
    return Counted(request.to, node.daemon)


@pytest.fixture(autouse=True)
def _count_command(monkeypatch):
    monkeypatch.setitem(COMMANDS, "count", Command(Count, count))


@pytest.fixture
async def served(nodes):
    node = await nodes.start("a")
    async with local_api(node):
        yield node


def post(node, command="count", headers=None):
    api = json.loads(node.home.api.read_text())
    headers = {"Authorization": f"Bearer {api['token']}", **(headers or {})}
    return aiohttp.request(
        "POST", f"http://127.0.0.1:{api['port']}/v1/{command}", json={"to": 3}, headers=headers
    )


async def call(home, steps=None, **arguments):
    return await asyncio.to_thread(call_home, home, "count", arguments, lambda *step: steps.append(step))


@pytest.mark.parametrize("daemon", [True, False])
async def test_command_runs_alike_with_and_without_a_daemon(nodes, served, daemon):
    home, steps = served.home if daemon else nodes.home("alone"), []
    assert await call(home, steps, to=3) == {"total": 3, "daemon": daemon}
    assert steps == [("counting", 3, 3)]
    with pytest.raises(SyncdError, match=r"^cannot count down$"):
        await call(home, to=-1)
    with pytest.raises(SyncdError, match="unknown field `dry_run`"):
        await call(home, to=1, dry_run=True)


async def test_plain_request_gets_one_json_object(served):
    async with post(served) as reply:
        assert await reply.json() == {"total": 3, "daemon": True}
    assert served.home.api.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("command", "headers", "status"),
    [
        ("count", {"Authorization": ""}, 401),
        ("count", {"Authorization": "Bearer é"}, 401),
        ("count", {"Host": "other.example"}, 403),
        ("nothing", {}, 404),
    ],
)
async def test_bad_request_is_refused(served, command, headers, status):
    async with post(served, command, headers) as reply:
        assert (reply.status, list(await reply.json())) == (status, ["error"])


async def test_client_that_goes_away_cancels_its_command(served, monkeypatch):
    cancelled = asyncio.Event()

    async def endless(node, request, progress):
        progress("started", 0, None)
        try:
            await asyncio.Event().wait()
        finally:
            cancelled.set()

    monkeypatch.setitem(COMMANDS, "count", Command(Count, endless))
    async with post(served, headers={"Accept": "application/x-ndjson"}) as reply:
        line = json.loads(await reply.content.readline())
        assert line == {"progress": {"label": "started", "done": 0, "total": None}}
        assert not cancelled.is_set()
    await asyncio.wait_for(cancelled.wait(), 10)


async def test_stale_api_file_sends_nothing_to_its_port(nodes):
    home = nodes.home("a")
    with socket.create_server(("127.0.0.1", 0)) as stranger, home.lock_daemon():
        home.api.write_text(json.dumps({"port": stranger.getsockname()[1], "token": "old"}))
        assert (await call(home, [], to=1))["daemon"] is False
        stranger.setblocking(False)
        with pytest.raises(BlockingIOError):
            stranger.accept()


async def test_daemon_waits_for_a_command_at_work(nodes, caplog):
    caplog.set_level("INFO", "syncd")
    alone = await nodes.start("a", daemon=False)
    with pytest.raises(HomeBusy):
        await nodes.start(alone.home, daemon=False)
    starting = asyncio.create_task(nodes.start(alone.home))
    await until(lambda: "waiting" in caplog.text)
    assert not starting.done()
    await nodes.stop(alone)
    assert (await starting).listen.port
