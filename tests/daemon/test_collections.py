import sqlite3
from contextlib import closing

import pytest

from syncd.daemon.node import Node
from syncd.errors import SyncdError
from syncd.wire.codec import decode_reply
from tests.daemon.local import command, know
from tests.daemon.shops import Shop, share, shop
from tests.nodes import until
from tests.sites import ROWS


async def test_background_sync_covers_only_the_overlap_of_the_windows(nodes):
    server = await shop(nodes, "server", every="50ms", high="30")
    laptop = await shop(nodes, "laptop", [(99, 5, "early"), (98, 15, "inside")], low="10")
    await share(laptop, server)
    await until(lambda: 98 in server.rows() and len(laptop.rows()) > 2)
    assert sorted(laptop.rows()) == [*range(10, 30), 98, 99]
    assert 99 not in server.rows()


async def test_a_command_with_no_range_uses_the_window(nodes):
    a, b = await shop(nodes, "a", low="10", high="20"), await shop(nodes, "b", [])
    await share(a, b)
    assert (await a.do("sync"))["sent"] == 10
    assert (await a.do("sync", low="45"))["sent"] == 5
    assert (await a.do("diff", at="3"))["only_local"] == [3]


async def test_a_dry_run_counts_and_changes_nothing(nodes):
    a, b = await shop(nodes, "a"), await shop(nodes, "b", [(1, 1, "other"), (99, 1, "new")])
    await share(a, b)
    planned = await a.do("sync", dry_run=True)
    assert len(b.rows()) == 2
    done = await a.do("sync")
    assert [(each["sent"], each["received"], each["conflicts"]) for each in (planned, done)] == [
        (50, 2, 1)
    ] * 2


async def test_one_sync_makes_several_peers_equal_and_an_absent_one_stops_no_other(nodes):
    hub, *spokes = [await shop(nodes, name, [(key, 1, name)]) for key, name in enumerate("habc")]
    for spoke in spokes:
        await share(hub, spoke)
    await nodes.stop(spokes[0].node)
    result = await hub.do("sync")
    assert [each["peer"] for each in result["results"] if each["error"]] == ["a"]
    assert (result["sent"], result["received"]) == (4, 2)
    assert sorted(hub.rows()) == sorted(spokes[1].rows()) == sorted(spokes[2].rows()) == [0, 2, 3]


async def test_a_peer_cannot_tell_an_unshared_collection_from_a_missing_one(nodes):
    a, b = await shop(nodes, "a", []), await shop(nodes, "b")
    await know(b.node, a.node, address=False)
    await know(a.node, b.node)
    await command(a.node, "peer-add", name="b", share=["items"])
    with pytest.raises(SyncdError, match='no collection "items"') as unshared:
        await a.do("sync")
    await b.do("remove")
    with pytest.raises(SyncdError) as missing:
        await a.do("sync")
    assert str(missing.value) == str(unshared.value)
    assert a.rows() == {}


async def test_a_malformed_opening_gets_a_failure_and_the_link_lives_on(nodes):
    a, b = await shop(nodes, "a"), await shop(nodes, "b")
    await share(a, b)
    async with await a.node.network.open("b") as channel:
        await channel.send(b"\0\xc1")
        assert "malformed" in decode_reply(await channel.receive()).message
    assert (await a.do("sync"))["round_trips"] == 1


async def test_a_paused_collection_neither_starts_nor_answers_a_sync(nodes):
    a, b = await shop(nodes, "a"), await shop(nodes, "b", [])
    await share(a, b)
    await a.do("pause")
    for each in (a, b):
        with pytest.raises(SyncdError, match="paused"):
            await each.do("sync")
    assert (await a.status())["state"] == "paused"
    await a.do("resume")
    assert (await b.do("sync"))["received"] == len(ROWS)


async def test_a_missing_source_deletes_nothing_and_comes_back_by_itself(nodes):
    a, b = await shop(nodes, "a"), await shop(nodes, "b")
    await share(a, b)
    away = a.path.rename(a.path.with_suffix(".away"))
    with pytest.raises(SyncdError, match=r"a\.db"):
        await b.do("sync")
    assert ((await a.status())["state"], a.path.exists()) == ("error", False)
    away.rename(a.path)
    assert (await b.do("sync"))["estimate"] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axes": ["dya"]}, 'did you mean "day"'),
        ({"low": "9", "high": "1"}, "reversed"),
        ({"low": "yesterday"}, "cannot read"),
        ({"every": "often"}, "duration"),
        ({"peers": ["nobody"]}, "no peer"),
        ({"kind": "calendar"}, "only a database table takes --table"),
    ],
)
async def test_a_bad_add_changes_nothing(nodes, options, cause):
    a = Shop(nodes.folder, "a", ROWS)
    home = nodes.home("a")
    before = a.path.read_bytes(), home.config.read_text()
    with pytest.raises(SyncdError, match=cause):
        await a.start(nodes, **options)
    assert (a.path.read_bytes(), home.config.read_text()) == before
    assert list(home.state.iterdir()) == []


async def test_remove_leaves_the_data_and_nothing_of_syncd(nodes):
    a = await shop(nodes, "a")
    await a.do("remove")
    assert a.sql("SELECT name FROM sqlite_master WHERE name NOT LIKE 'sqlite%'") == [("items",)]
    assert len(a.rows()) == len(ROWS)
    assert (list(a.node.home.state.iterdir()), a.node.config.collections) == ([], {})


async def test_remove_leaves_the_state_of_a_newer_syncd_where_it_is(nodes):
    a = await shop(nodes, "a")
    state = a.node.collections["items"].path
    await nodes.stop(a.node)
    with closing(sqlite3.connect(state)) as db:
        db.execute("PRAGMA user_version = 99")
    a.node = await nodes.start(a.node.home, daemon=False, kind=Node)
    with pytest.raises(SyncdError, match="upgrade syncd"):
        await a.do("remove")
    assert (state.exists(), list(a.node.config.collections)) == (True, ["items"])


async def test_an_axis_type_that_was_inferred_stays_when_the_data_changes(nodes):
    a = Shop(nodes.folder, "a", [(1, 1, "2024-01-01")])
    home = nodes.home("a")
    with home.config.open("a") as file:
        file.write(f"[collections.items]\nsqlite = '{a.path}'\ntable = 'items'\naxis = 'note'\n")
    for _ in range(2):
        a.node = await nodes.start(home, daemon=False, kind=Node)
        status = await a.status()
        assert (status["state"], status["axes"]) == ("ready", ["note:time"])
        await nodes.stop(a.node)
        a.put_all(ROWS)
    assert status["unplaced"] == len(ROWS)
