import asyncio
import json

import msgpack
import pytest

from syncd.daemon import changes
from syncd.daemon.api import local_api
from syncd.daemon.changes import listen
from syncd.errors import ChangesMissed
from tests.daemon.caller import Caller
from tests.daemon.shops import share, shop


async def take(backlog, count):
    found = []
    async with asyncio.timeout(10):
        while len(found) < count:
            found += await backlog.take()
    return [(each.key, each.value and each.value["note"], each.deleted, each.from_peer) for each in found]


@pytest.mark.parametrize("begins", ["a", "b"])
async def test_local_and_synced_changes_are_told_apart(nodes, begins):
    a, b = await shop(nodes, "a"), await shop(nodes, "b")
    await share(a, b)
    a.put(60, 60, "before listening")
    async with listen(a.node.collections["items"]) as backlog:
        a.put(1, 1, "ours")
        a.put(70, 70, "our new")
        a.delete(2)
        b.put(3, 3, "theirs")
        b.put(80, 80, "their new")
        b.delete(4)
        await {"a": a, "b": b}[begins].do("sync")
        assert sorted(await take(backlog, 6)) == [
            (1, "ours", False, False),
            (2, None, True, False),
            (3, "theirs", False, True),
            (4, None, True, True),
            (70, "our new", False, False),
            (80, "their new", False, True),
        ]
        past = (await a.do("history", key="3"))["history"][0]
        await a.do("restore", id=past["id"])
        assert await take(backlog, 1) == [(3, "note 3", False, False)]


async def test_held_record_is_a_peers_change_once_it_is_written(nodes):
    a, b = await shop(nodes, "a", [(1, 1, "taken")]), await shop(nodes, "b", [(2, 2, "taken")])
    a.sql("CREATE UNIQUE INDEX notes ON items (note)")
    await share(a, b)
    async with listen(a.node.collections["items"]) as backlog:
        assert (await a.do("sync", direction="pull"))["held"] == 1
        a.delete(1)
        await a.do("verify")
        assert await take(backlog, 2) == [(1, None, True, False), (2, "taken", False, True)]


async def test_reader_that_falls_behind_is_told_and_holds_up_no_other(nodes, monkeypatch):
    monkeypatch.setattr(changes, "MAX_BACKLOG", 1000)
    a = await shop(nodes, "a", [])
    collection = a.node.collections["items"]
    async with listen(collection) as slow, listen(collection) as quick:
        for key in range(4):
            a.put(key, key, "x" * 600)
            await collection.run(lambda replica: replica.take_in())
            assert (await take(quick, 1))[0][0] == key
        assert [each[0] for each in await take(slow, 2)] == [0, 1]
        with pytest.raises(ChangesMissed, match="behind"):
            await slow.take()
    assert await collection.run(lambda replica: replica.ledger.observer) is None


async def test_stream_tells_an_unprompted_edit_and_why_it_ends(nodes):
    a = await shop(nodes, "a")
    async with local_api(a.node), Caller(a.node).post("changes", json={"name": "items"}) as reply:
        assert json.loads(await reply.content.readline()) == {"ready": True}
        a.put(1, 1, "new")
        value = {"id": 1, "day": 1, "note": "new"}
        assert json.loads(await asyncio.wait_for(reply.content.readline(), 10)) == {
            "change": {"key": 1, "value": value, "deleted": False, "from_peer": False}
        }
        await a.do("remove")
        assert "closed" in json.loads(await reply.content.read())["error"]


async def test_msgpack_stream_ends_with_the_daemon(nodes):
    a = await shop(nodes, "a")
    api = local_api(a.node)
    await api.__aenter__()
    caller = Caller(a.node)
    async with caller.post("changes", json={"name": "itemz"}) as reply:
        assert (reply.status, 'did you mean "items"' in (await reply.json())["error"]) == (400, True)
    async with caller.post("changes", {"Accept": "application/msgpack"}, json={"name": "items"}) as reply:
        await api.__aexit__(None, None, None)
        items = msgpack.Unpacker()
        items.feed(await reply.read())
    assert list(items) == [{"ready": True}, {"error": "the daemon is stopping"}]
