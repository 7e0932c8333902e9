import asyncio
import threading

import pytest
from prometheus_client.parser import text_string_to_metric_families

from syncd.daemon import metrics
from syncd.daemon.api import local_api
from syncd.errors import SyncdError
from tests.daemon.caller import Caller
from tests.daemon.shops import share, shop
from tests.nodes import until


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    monkeypatch.setattr(metrics, "_PATIENCE", 10)


async def scrape(node):
    status, text = await Caller(node).get("/metrics", (node.home.path / "metrics.token").read_text())
    assert status == 200
    families = text_string_to_metric_families(text)
    return {sample.name.removeprefix("syncd_"): sample.value for each in families for sample in each.samples}


async def test_both_ends_count_what_a_sync_moved(nodes):
    a, b = await shop(nodes, "a"), await shop(nodes, "b", [(1, 1, "other"), (99, 99, "only here")])
    await share(a, b)
    report = await a.do("sync")
    async with local_api(a.node), local_api(b.node):
        await until(lambda: b.node.collections["items"].traffic["a"].received_records)
        ours, theirs = await scrape(a.node), await scrape(b.node)
        assert (ours["records"], ours["conflicts"], ours["held"], ours["peer_linked"]) == (51, 1, 0, 1)
        assert ours["sent_records_total"] == theirs["received_records_total"] == report["sent"] == 50
        assert ours["received_records_total"] == theirs["sent_records_total"] == report["received"] == 2
        assert ours["sent_bytes_total"] == theirs["received_bytes_total"]
        moved = ours["sent_bytes_total"] + ours["received_bytes_total"]
        assert moved == report["sketch_bytes"] + report["record_bytes"]
        assert (ours["exchanges_total"], theirs["exchanges_total"], ours["failures_total"]) == (1, 1, 0)
        assert ours["last_sync_timestamp_seconds"] > 0

        await b.do("pause")
        with pytest.raises(SyncdError):
            await a.do("sync")
        assert ((await scrape(a.node))["failures_total"], (await scrape(b.node))["paused"]) == (1, 1)


async def test_scrape_shows_a_busy_collection_as_it_last_was(nodes, monkeypatch):
    a, release = await shop(nodes, "a"), threading.Event()
    async with local_api(a.node):
        await scrape(a.node)
        monkeypatch.setattr(metrics, "_PATIENCE", 0.01)
        a.node.collections["items"].later(release.wait)
        try:
            a.put(99, 99, "new")
            assert (await asyncio.wait_for(scrape(a.node), 10))["records"] == 50
        finally:
            release.set()


async def test_metrics_token_outlives_a_restart_and_opens_nothing_else(nodes):
    node = await nodes.start("a")
    path = node.home.path / "metrics.token"
    async with local_api(node):
        token, old = path.read_text(), Caller(node).token
    async with local_api(node):
        caller = Caller(node)
        assert [(await caller.get("/metrics", each))[0] for each in (token, old, None)] == [200, 401, 401]
        async with caller.post("status", {"Authorization": f"Bearer {token}"}) as reply:
            assert reply.status == 401
    assert path.stat().st_mode & 0o777 == 0o600


async def test_health_needs_no_token_and_tells_only_ok_or_not(nodes):
    a = await shop(nodes, "a")
    async with local_api(a.node):
        caller = Caller(a.node)
        assert await caller.get("/health") == (200, '{"ok":true}')
        await a.do("pause")
        assert await caller.get("/health") == (503, '{"ok":false}')
        await a.do("resume")
        assert (await caller.get("/health"))[0] == 200
        a.path.unlink()
        assert (await caller.get("/health"))[0] == 503
        assert (await scrape(a.node))["broken"] == 1
