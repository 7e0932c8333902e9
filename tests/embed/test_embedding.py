import asyncio
import signal
import subprocess
import sys

import pytest

import syncd
from syncd.cli.client import call_home
from syncd.daemon.home import Home
from tests.nodes import until
from tests.sites import ROWS, Items

EVENT = (
    "BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:test\r\nBEGIN:VEVENT\r\nUID:lunch\r\n"
    "DTSTAMP:20250301T000000Z\r\nDTSTART:20250302T120000Z\r\nSUMMARY:Lunch\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n"
)


def opened(tmp_path, name):
    return syncd.open_node(tmp_path / name, name=name, listen="127.0.0.1:0")


@pytest.fixture
async def node(tmp_path):
    async with opened(tmp_path, "a") as made:
        yield made


def test_importing_the_package_loads_no_node():
    code = "import sys, syncd; print({'asyncio', 'msgspec', 'numpy', 'syncd.embed'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert all(getattr(syncd, name).__name__ == name for name in syncd.__all__)


async def test_program_finds_its_records_again_at_the_next_start(tmp_path):
    async with opened(tmp_path, "a") as node:
        notes, first_id = await node.records("notes"), node.id
        await notes.put("raw", b"\x00\xff")
    with pytest.raises(syncd.SyncdError, match="closed"):
        await notes.get("raw")
    async with opened(tmp_path, "a") as node:
        notes = await node.records("notes")
        assert (node.id, await notes.get("raw")) == (first_id, b"\x00\xff")
        await notes.delete("raw")
        with pytest.raises(syncd.NotFound):
            await notes.get("raw")
    with pytest.raises(syncd.SyncdError, match='has name = "a"'):
        await syncd.open_node(tmp_path / "a", name="b").__aenter__()


async def test_range_runs_over_many_pages(node):
    numbers = await node.records("numbers", axis="key:int")
    await numbers.put_many((number, -number) for number in range(2500))
    assert [each async for each in numbers.range(10, 2400)] == [syncd.Record(n, -n) for n in range(10, 2400)]


async def test_value_that_cannot_be_stored_is_refused_with_its_batch(node):
    notes = await node.records("notes")
    for value in (object(), 1 << 70, {1: 2}):
        with pytest.raises(syncd.SyncdError):
            await notes.put_many([("fine", 1), ("bad", value)])
    assert [each async for each in notes.range()] == []


async def test_table_attaches_once_and_syncs(node, tmp_path):
    full, empty = Items(tmp_path, "full", ROWS), Items(tmp_path, "empty")
    for _ in range(2):
        ours = await node.sqlite("items", full.path, "ITEMS", axis="day", every="manual")
    with pytest.raises(syncd.SyncdError, match="another source"):
        await node.sqlite("items", empty.path, "items")
    async with opened(tmp_path, "b") as other:
        assert await other.join(await node.invite()) == syncd.Joined("a", (), ("items",))
        theirs = await other.sqlite("items", empty.path, "items", axis="day", every="manual")
        assert await theirs.sync(stop=2) == syncd.Synced(0, 2, 0, 0)
        assert empty.rows() == {0: (0, "note 0"), 1: (1, "note 1")}
    with pytest.raises(syncd.SyncdError, match='"b"'):
        await ours.sync()


async def test_plain_loop_hears_a_new_event_and_then_stops_listening(node, tmp_path):
    (folder := tmp_path / "calendar").mkdir()
    calendar = await node.calendar("home", folder)
    inner = node._commands.node.collections["home"]
    ledger = await inner.run(lambda replica: replica.ledger)

    async def first():
        async for change in calendar.changes():
            return change
        return None

    waiting = asyncio.create_task(first())
    await until(lambda: ledger.observer)
    (folder / "lunch.ics").write_text(EVENT)
    change = await asyncio.wait_for(waiting, 10)
    assert (change.key, change.value["title"], change.from_peer) == ("lunch", "Lunch", False)
    await until(lambda: ledger.observer is None)


async def test_command_line_reaches_it_and_signals_stay_the_programs(tmp_path):
    numbers = signal.SIGTERM, signal.SIGINT, signal.SIGHUP
    before = list(map(signal.getsignal, numbers))
    async with opened(tmp_path, "a") as node:
        status = await asyncio.to_thread(call_home, Home(tmp_path / "a"), "status", {}, lambda *_: None)
        assert (status["running"], status["listen"]) == (True, node.listen)
        assert list(map(signal.getsignal, numbers)) == before
        with pytest.raises(syncd.SyncdError, match="already running"):
            await opened(tmp_path, "a").__aenter__()


async def test_program_syncs_a_box_and_a_polygon(node, tmp_path):
    ours = await node.records("spots", axis=["x", "y"], every="manual")
    await ours.put_many((key, {"x": key, "y": -key}) for key in range(5))
    async with opened(tmp_path, "b") as other:
        theirs = await other.records("spots", axis=["x", "y"], every="manual")
        await other.join(await node.invite())
        assert list((await theirs.diff(box={"y": (-1.5, None)})).only_peer) == [0, 1]
        await theirs.sync(polygon=[(2, -2), (3, -3), (3, 0)])
        assert [record.key async for record in theirs.range()] == [2, 3]
