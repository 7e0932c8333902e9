from syncd.daemon.config_file import load_config
from syncd.daemon.filters import load
from syncd.wire import locate
from tests.daemon.local import command
from tests.daemon.shops import share, shop
from tests.nodes import until

GAP = {"from": "10", "to": "20"}


async def two(nodes):
    a, b = await shop(nodes, "a"), await shop(nodes, "b")
    await share(a, b)
    return a, b


def kept(site):
    return list(site.node.home.state.glob("*.filter-*"))


async def test_a_filter_follows_deletions_and_is_built_only_after_a_change(nodes, monkeypatch):
    built, cover = [], locate.cover
    monkeypatch.setattr(locate, "cover", lambda *given: built.append(1) or cover(*given))
    a, b = await two(nodes)
    for _ in range(2):
        assert (await a.do("locate", **GAP))["peers"] == {"b": "maybe"}
    b.sql("DELETE FROM items WHERE day >= 10 AND day < 20")
    assert (await a.do("locate", **GAP))["peers"] == {"b": "no"} and len(built) == 2
    await a.do("remove")
    assert not kept(a)


async def test_an_offline_peer_is_answered_for_until_its_file_is_damaged(nodes):
    a, b = await two(nodes)
    await a.do("locate")
    await nodes.stop(b.node)
    clock = a.node.clock
    a.node.clock = lambda: clock() + 3600
    result = await a.do("locate", at="70")
    assert result["peers"] == {"b": "no"} and result["ages"]["b"] >= 3600 and "b" in result["errors"]
    (file,) = kept(a)
    assert file.stat().st_mode & 0o077 == 0
    file.write_bytes(file.read_bytes()[:-1])
    result = await a.do("locate", at="70")
    assert (result["peers"], result["ages"]) == ({"b": "maybe"}, {"b": None})


async def test_a_peer_gives_no_filter_of_what_it_does_not_share(nodes):
    a, b = await two(nodes)
    await command(b.node, "remove", name="items")
    result = await a.do("locate", at="70")
    assert result["peers"] == {"b": "maybe"} and "share no collection" in result["errors"]["b"]


async def test_the_config_can_ask_for_refreshes_which_go_by_the_nodes_clock(nodes):
    a, b = await two(nodes)
    collection = a.node.collections["items"]
    collection.clock = lambda: 2e9
    path = a.node.home.config
    assert load_config(path).collections["items"].locate is None and not kept(a)
    path.write_text(path.read_text().replace("[collections.items]", '[collections.items]\nlocate = "1h"'))
    await a.node.reload()
    await until(lambda: kept(a))
    assert (await collection.run(lambda replica: load(collection, b.node.identity.id, replica))).at == 2e9
