import asyncio
import io
import json
import socket

import aiohttp
import msgpack
import pytest
from msgspec import Struct

from syncd.cli.client import call_home
from syncd.daemon import api_calls
from syncd.daemon.api import local_api
from syncd.daemon.command import Command, Request
from syncd.daemon.config_keys import read_config
from syncd.daemon.home import HomeBusy
from syncd.daemon.registry import COMMANDS
from syncd.errors import SyncdError
from tests.daemon.caller import Caller
from tests.daemon.local import command
from tests.daemon.shops import share, shop
from tests.nodes import free_port, until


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
        ("count", {"Origin": "https://other.example"}, 403),
        ("count", {"Origin": "null"}, 403),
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


async def test_own_page_may_call(served):
    async with post(served, headers={"Origin": Caller(served).url}) as reply:
        assert reply.status == 200


async def test_answer_is_spelled_like_the_request_unless_accept_says_otherwise(served):
    caller, packed = Caller(served), {"Content-Type": "application/msgpack"}
    async with caller.post("count", packed, data=msgpack.packb({"to": 3})) as reply:
        assert reply.content_type == "application/msgpack"
        assert msgpack.unpackb(await reply.read()) == {"total": 3, "daemon": True}
    async with caller.post("count", packed | {"Accept": "application/json"}, data=b"\x81") as reply:
        assert reply.status == 400
        assert "cannot read" in (await reply.json())["error"]
    async with caller.post("count", {"Accept": "application/x-msgpack"}, json={"to": -1}) as reply:
        assert msgpack.unpackb(await reply.read()) == {"error": "cannot count down"}


@pytest.mark.parametrize("chunked", [None, True])
async def test_body_over_the_limit_is_refused(served, monkeypatch, chunked):
    monkeypatch.setattr(api_calls, "MAX_BODY", 100)
    for spaces, status in [(90, 200), (100, 413)]:
        async with Caller(served).post("count", data=b'{"to": 1}' + b" " * spaces, chunked=chunked) as reply:
            assert reply.status == status


async def test_range_is_from_and_to_as_text_or_numbers(nodes):
    a, b = await shop(nodes, "a"), await shop(nodes, "b", [])
    await share(a, b)
    async with local_api(a.node):
        async with Caller(a.node).post("diff", json={"name": "items", "from": 3, "to": "5"}) as reply:
            assert (await reply.json())["only_local"] == [3, 4]
        async with Caller(a.node).post("diff", json={"name": "items", "low": "3"}) as reply:
            assert reply.status == 400


def home_with_api(nodes, address):
    home = nodes.home("a")
    home.config.write_text(f'[node]\nlisten = "127.0.0.1:0"\napi = "{address}"\n')
    return home


async def test_fixed_port_is_used_and_a_taken_one_is_named(nodes):
    port = free_port()
    node = await nodes.start(home_with_api(nodes, f"127.0.0.1:{port}"))
    with socket.create_server(("127.0.0.1", port)), pytest.raises(SyncdError, match=f"{port}.*node.api"):
        await local_api(node).__aenter__()
    async with local_api(node):
        assert Caller(node).url == f"http://127.0.0.1:{port}"


@pytest.mark.parametrize("address", ["0.0.0.0:7412", "127.0.0.1"])
def test_api_address_must_be_a_loopback_port(tmp_path, address):
    with pytest.raises(SyncdError, match=r"node\.api: .*127\.0\.0\.1:PORT"):
        read_config({"node": {"api": address}}, tmp_path / "config.toml")


async def test_largest_binary_record_survives_msgpack_and_a_missing_one_is_404(served):
    await command(served, "add", name="blobs", kind="records")
    caller, packed = Caller(served), {"Content-Type": "application/msgpack"}
    record = {"key": "a", "value": (bytes(range(256)) * (1 << 17))[:-16]}
    async with caller.post("changes", packed, data=msgpack.packb({"name": "blobs"})) as changes:
        async with caller.post(
            "put", packed, data=io.BytesIO(msgpack.packb({"name": "blobs"} | record))
        ) as reply:
            assert reply.status == 200
        stream, items = msgpack.Unpacker(), []
        while len(items) < 2:
            stream.feed(await asyncio.wait_for(changes.content.readany(), 10))
            items += stream
        assert items[1] == {"change": record | {"deleted": False, "from_peer": False}}
    async with caller.post(
        "get", {"Accept": "application/msgpack"}, json={"name": "blobs", "key": "a"}
    ) as reply:
        assert msgpack.unpackb(await reply.read()) == record
    async with caller.post("get", json={"name": "blobs", "key": "b"}) as reply:
        assert reply.status == 404
