"""Past each limit a peer is refused, in bounded memory, and others are still served."""

import asyncio
import threading
import tracemalloc
from contextlib import AsyncExitStack

import pytest
import zstandard
from msgspec import Raw, msgpack
from msgspec.structs import replace

from syncd.daemon.channel import ChannelClosed
from syncd.daemon.collections import MAX_SERVED
from syncd.daemon.frames import MAX_FRAME, Kind, frame
from syncd.errors import SyncdError
from syncd.replica.offer import Head, Offer
from syncd.replica.ranges import EVERYTHING
from syncd.replica.revision import Revision, pack
from syncd.replica.source import MAX_RECORD_BYTES
from syncd.sketch import MAX_CELLS
from syncd.wire import messages as m
from syncd.wire.codec import MAX_MESSAGE_BYTES, MAX_OPENING_BYTES, decode_reply, decode_request, encode
from syncd.wire.limits import MAX_ACTORS, MAX_LISTED, MAX_REVISIONS, check_heads
from syncd.wire.responder import MAX_PROJECTIONS
from tests.daemon.shops import share, shop
from tests.daemon.test_guards import NEW, ask, replies, schema_of
from tests.nodes import until
from tests.sites import ROWS

MANY = 4_000_000
BLANK = Revision(b"", b"", None, False)
OPENING = {"collection": "items", "schema": b"", "range": EVERYTHING}


def repeated(item, count):
    return Raw(b"\xdd" + count.to_bytes(4) + msgpack.encode(item) * count)


def packed(**fields):
    return b"\1" + zstandard.compress(msgpack.encode(fields), 1)


def concurrent(count, start=0):
    return [replace(NEW, version=pack({actor.to_bytes(8): 1})) for actor in range(start, start + count)]


@pytest.fixture
async def two(nodes):
    a, b = await shop(nodes, "a", []), await shop(nodes, "b")
    await share(a, b)
    return a, b


@pytest.fixture
async def opening(two):
    return m.Open("items", await schema_of(two[1]), EVERYTHING, bytes(24), bytes(512))


@pytest.fixture
async def other(two, nodes):
    c = await shop(nodes, "c", [])
    await share(c, two[1])
    return c


async def is_served(site):
    return (await site.do("sync"))["received"] == len(ROWS)


SWELLING = {
    "members": lambda: packed(t="collect", **OPENING, members=repeated("ab", MANY)),
    "skip": lambda: packed(t="trade", want=[[b"k", repeated(1000, MANY)]]),
    "wants": lambda: packed(t="trade", want=repeated([b"k"], MANY)),
    "offers": lambda: packed(t="trade", give=repeated(Offer(b"", b"", b"", None, None), MANY // 2)),
    "keys": lambda: packed(t="look", keys=repeated(b"ab", MANY)),
    "tombstones": lambda: packed(t="collect", **OPENING, tombstones=[[b"k", repeated(BLANK, MANY // 2)]]),
    "heads": lambda: packed(t="heads", found=bytes(24), heads=repeated([b"k", [BLANK] * MAX_LISTED], 2000)),
    "mismatch": lambda: packed(t="mismatch", schema={"key": repeated("ab", MANY)}),
}


@pytest.mark.parametrize("name", SWELLING)
def test_a_message_that_would_swell_is_refused_before_it_is_built(name):
    data = SWELLING[name]()
    tracemalloc.start()
    try:
        with pytest.raises(m.ProtocolError, match=r"limit|length <="):
            (decode_reply if name in ("heads", "mismatch") else decode_request)(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20 << 20


def test_heads_that_would_take_long_to_merge_are_refused():
    crowd = tuple(each.revision for each in concurrent(MAX_LISTED))
    check_heads([Head(b"k", crowd)] * 256)
    for heads in ([Head(b"k", crowd)] * 257, [Head(b"k", (replace(BLANK, version=bytes(1 << 20)),))]):
        with pytest.raises(m.ProtocolError, match="limit"):
            check_heads(heads)


async def test_a_request_past_a_limit_is_told_so_while_another_peer_is_served(two, opening, other):
    a, b = two
    wide = pack({actor.to_bytes(8): 1 for actor in range(MAX_ACTORS + 1)})
    serving = asyncio.create_task(is_served(other))
    for request, cause in [
        (b"\1" + zstandard.compress(bytes(MAX_MESSAGE_BYTES + 1), 1), "limit of 37,748,736"),
        (b"\0\x82\xa1t\xa5trade\xa1x" + b"\x91" * 1_000_000 + b"\0", "recursion"),
        (m.More(0, MAX_CELLS + 1), "limit is 1,048,576"),
        (m.Trade([replace(NEW, version=wide)]), "version"),
        (m.Collect("items", opening.schema, EVERYTHING, ["a"] * (m.MAX_MEMBERS + 1)), "members"),
        (SWELLING["skip"](), "length <= 256"),
    ]:
        assert cause in (await replies(a, opening, request))[1].message
    padded = b"\1" + zstandard.compress(msgpack.encode(opening)) + bytes(MAX_OPENING_BYTES)
    for first in (replace(opening, collection="x" * MAX_OPENING_BYTES), padded):
        assert "limit of 65,536" in (await replies(a, first))[0].message
    assert await serving and len(b.rows()) == len(ROWS)


async def test_a_frame_past_the_limit_ends_only_that_link(two, other):
    async with await two[0].node.network.open("b") as channel:
        channel._link._post(frame(Kind.DATA, channel._number, bytes(MAX_FRAME)))
        with pytest.raises(ChannelClosed, match="link"):
            await channel.receive()
    assert await is_served(other)


async def test_a_key_takes_only_so_many_revisions_and_can_still_be_resolved(two, opening):
    a, b = two
    bystander = replace(NEW, key=msgpack.encode(78))
    resolution = replace(NEW, version=pack({actor.to_bytes(8): 2 for actor in range(MAX_REVISIONS)}))
    look = m.Look(keys=[NEW.key])
    _, flood, full, over, before, resolved, after = await replies(
        a,
        opening,
        m.Trade(concurrent(m.BATCH_RECORDS)),
        m.Trade(concurrent(MAX_REVISIONS)),
        m.Trade([*concurrent(1, MAX_REVISIONS), bystander]),
        look,
        m.Trade([resolution]),
        look,
    )
    assert [each.skipped for each in (flood, full, over, resolved)] == [1, 0, 1, 0]
    assert [len(each.heads[0].revisions) for each in (before, after)] == [MAX_REVISIONS, 1]
    assert 78 in b.rows()


@pytest.mark.parametrize("part", ["key", "value"])
async def test_an_oversized_offer_is_skipped_and_not_stored(two, opening, part):
    a, b = two
    large = replace(NEW, digest=b"e" * 16, **{"key": msgpack.encode(78), part: bytes(MAX_RECORD_BYTES)})
    _, traded = await replies(a, opening, m.Trade([large, NEW]))
    assert (traded.skipped, traded.held, set(b.rows()) - set(range(50))) == (1, 0, {77})


@pytest.mark.parametrize("side", [0, 1], ids=["initiator", "responder"])
async def test_an_oversized_row_is_reported_and_blocks_no_other(two, side):
    owner, peer = two[side], two[1 - side]
    owner.put_all([(100, 1, "x" * MAX_RECORD_BYTES), (101, 1, "small")])
    peer.put(102, 1, "back")
    await two[0].do("sync")
    assert sorted(peer.rows()) == [*range(50), 101, 102]
    assert owner.sql("SELECT id FROM items WHERE id >= 100") == [(100,), (101,), (102,)]
    assert "larger than 32 MiB" in str(await owner.status())


async def test_exchanges_past_the_limit_wait_and_keep_no_other_peer_waiting(two, opening, other):
    a, b = two
    async with AsyncExitStack() as stack:
        *seated, last = [
            await stack.enter_async_context(await a.node.network.open("b")) for _ in range(MAX_SERVED + 1)
        ]
        for channel in seated:
            await ask(channel, opening)
        waiting = asyncio.create_task(ask(last, opening))
        assert await is_served(other)
        assert b.node.collections["items"].traffic["a"].exchanges == MAX_SERVED and not waiting.done()
        seated[0].close()
        assert isinstance(await waiting, m.Opened)


async def test_a_waiting_exchange_ends_with_its_channel(two, opening):
    a, b = two
    async with AsyncExitStack() as stack:
        for _ in range(MAX_SERVED):
            await ask(await stack.enter_async_context(await a.node.network.open("b")), opening)
        accepted = b.node.network._peers["a"].link._channels
        async with await a.node.network.open("b") as channel:
            await channel.send(encode(opening))
            await until(lambda: b.node.collections._seats["a"]._waiters)
        await until(lambda: len(accepted) == MAX_SERVED)


async def test_a_peer_holds_only_so_many_projections(two, opening):
    a, b = two
    projecting = replace(opening, columns=("note",))
    for _ in range(2):
        async with AsyncExitStack() as stack:
            for _ in range(MAX_PROJECTIONS):
                channel = await stack.enter_async_context(await a.node.network.open("b"))
                assert isinstance(await ask(channel, projecting), m.Opened)
            assert "at once" in (await replies(a, projecting))[0].message
        await until(lambda: b.node.collections._projections["a", "items"]._value == MAX_PROJECTIONS)


@pytest.mark.parametrize("after", ["nothing", "an opening", "a refusal"])
async def test_a_silent_channel_is_closed(two, opening, monkeypatch, after):
    a, b = two
    monkeypatch.setattr("syncd.daemon.channel.SILENCE", 0.2)
    async with await a.node.network.open("b") as channel:
        if after != "nothing":
            await ask(channel, encode(opening) if after == "an opening" else b"")
        with pytest.raises(ChannelClosed, match="waited too long"):
            await channel.receive()
    await until(lambda: b.node.collections._seats["a"]._value == MAX_SERVED)


async def test_a_peer_that_gives_no_answer_is_given_up_and_can_be_asked_again(two, monkeypatch):
    a, b = two
    done = threading.Event()
    b.node.collections["items"].later(done.wait)
    try:
        with (
            monkeypatch.context() as patch,
            pytest.raises(SyncdError, match=r'"b" gave no answer.*try again'),
        ):
            patch.setattr("syncd.daemon.channel.SILENCE", 0.2)
            await a.do("sync")
    finally:
        done.set()
    assert a.node.network.state("b").linked
    assert (await a.do("sync"))["received"] == len(ROWS)
