import asyncio
import logging

from syncd.daemon.node import Node
from syncd.wire.exchange import Exchange
from tests.daemon.local import command
from tests.daemon.shops import share, shop
from tests.nodes import until
from tests.sites import ROWS


async def linked(nodes, names, edges, **options):
    shops = {name: await shop(nodes, name, **{"every": "1h"} | options) for name in names}
    for a, b in edges.split():
        await share(shops[a], shops[b])
    await until(
        lambda: all(
            each.node.network.state(p).linked for each in shops.values() for p in each.node.config.peers
        )
    )
    return shops.values()


async def test_a_change_goes_round_a_ring_in_both_directions_and_then_all_is_quiet(nodes, monkeypatch):
    shops = a, _, c, _ = list(await linked(nodes, "abcd", "ab bc cd da"))
    exchanges, begin = [], Exchange.check
    monkeypatch.setattr(Exchange, "check", lambda self: exchanges.append(self) or begin(self))

    async def quiet():
        async with asyncio.timeout(30):
            count = None
            while count != (count := len(exchanges)):
                await asyncio.sleep(0.5)

    await until(lambda: all(len(each.node.collections["items"].syncs) == 2 for each in shops))
    await quiet()
    a.put(1, 1, "from a")
    c.delete(2)
    await until(lambda: all(each.rows()[1][1] == "from a" and 2 not in each.rows() for each in shops))
    await quiet()
    assert 6 <= sum(each.sent + each.received for each in exchanges) <= 12


async def test_a_peer_that_never_answers_delays_no_other(nodes):
    hub, stuck, other = await linked(nodes, "hso", "hs ho")
    stuck.node.collections.serve = lambda *_: asyncio.Event().wait()
    for note in ("first", "second"):
        hub.put(1, 1, note)
        await until(lambda: other.rows()[1][1] == note)  # noqa: B023


async def test_a_mass_deletion_in_many_small_steps_still_pauses(nodes):
    rows = [(key, key, "x") for key in range(400)]
    a, b = await linked(nodes, "ab", "ab", rows=rows)
    watch = a.node.collections["items"]
    await until(lambda: watch.syncs.get("b") and b.node.collections["items"].syncs.get("a"))
    looks = []
    pending = await watch.run(lambda replica: replica.pending)

    def delete_more():
        looks.append(a.sql("DELETE FROM items WHERE id < ?", [min(60 * (len(looks) + 1), 360)]))
        return pending()

    await watch.run(lambda replica: setattr(replica, "pending", delete_more))
    a.delete(0)
    await until(lambda: len(looks) > 6)
    assert (await a.status())["state"] == "paused"
    assert len(b.rows()) >= 399


async def test_an_edited_config_takes_effect_and_a_bad_one_does_not(nodes, caplog):
    a, b = await linked(nodes, "ab", "ab")
    path = b.node.home.config
    good = path.read_text()
    path.write_text(good.replace("every", "evry"))
    await until(lambda: b.node.config_error)
    assert 'did you mean "every"' in (await command(b.node, "status"))["config_error"]
    assert [record.levelno for record in caplog.records if "evry" in record.getMessage()] == [logging.WARNING]
    assert (await a.do("sync"))["error"] is None

    path.write_text(good[: good.index("[collections")].partition("[peers")[0])
    await until(lambda: not a.node.network.state("b").linked)
    assert (b.node.config_error, b.node.config.peers) == (None, {})


async def test_a_tombstone_stays_until_the_peer_that_was_away_has_it(nodes):
    hub, near, away = await linked(nodes, "hna", "hn ha", every="manual")
    await nodes.stop(away.node)
    hub.delete(1)
    await hub.do("sync", peer="n")

    async def collect(shop):
        (result,) = (await shop.do("gc", older_than="0"))["collections"]
        return result["tombstones"], result["kept"], result["reason"]

    assert (await hub.do("gc"))["collections"][0]["tombstones"] == 0
    assert (await collect(hub))[:2] == (0, 1)
    assert "a node that you do not" in (await collect(near))[2]
    assert (await near.do("history"))["history"] == []

    away.node = await nodes.start(away.node.home, kind=Node)
    await share(hub, away)
    assert "has not heard" in (await collect(hub))[2]
    await hub.do("sync")
    assert await collect(hub) == (1, 0, None)
    after = await hub.do("estimate")
    assert (after["estimate"], after["peer_count"]) == (0, 2 * (len(ROWS) - 1))
    await hub.do("sync")
    assert all(1 not in each.rows() for each in (hub, near, away))
