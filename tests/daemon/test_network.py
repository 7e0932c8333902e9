import asyncio

import pytest
from msgspec.structs import replace

from syncd.daemon import link as links
from syncd.daemon.channel import ChannelClosed
from syncd.daemon.dial import Dial
from syncd.daemon.frames import MAX_MESSAGE, Greeting, Kind, frame, greeting_frame
from syncd.daemon.link import MAX_ACCEPTED, MAX_OPENED
from syncd.daemon.values import Address
from syncd.errors import SyncdError
from tests.daemon.local import command, echo, know
from tests.nodes import free_port, until


def links_of(node, peer):
    return node.network._peers[peer].links


async def never(peer, channel):
    await asyncio.Event().wait()


@pytest.fixture
async def by_hand(nodes):
    """A daemon, and a paired WebSocket to it on which the test writes the frames."""
    a, b = await nodes.start("a", daemon=False), await nodes.start("b")
    await know(b, a, address=False)
    async with Dial(a.identity, b.identity.id, b.listen, "b").websocket() as socket:
        yield b, socket


async def greet(socket):
    await socket.send_bytes(greeting_frame(Greeting(1)))
    await socket.receive()


async def test_node_that_only_dials_out_is_served_and_serves(nodes):
    a, b = await nodes.pair()
    await until(lambda: a.links_seen == ["b"] and b.links_seen == ["a"])
    assert (await echo(b, "a"), await echo(a, "b", b"")) == (b"b:hello", b"a:")
    assert len(links_of(a, "b")) == 1


async def test_one_off_node_dials_but_is_never_asked_to_serve(nodes):
    a, b = await nodes.start("a", daemon=False), await nodes.start("b")
    await know(b, a, address=False)
    await know(a, b)
    assert await asyncio.gather(echo(a, "b"), echo(a, "b")) == [b"a:hello"] * 2
    assert (len(links_of(a, "b")), a.listen.port, b.links_seen) == (1, 0, [])
    with pytest.raises(SyncdError, match="has no address and has not dialled in"):
        await b.network.open("a")


async def test_simultaneous_dials_keep_their_exchanges_and_settle_on_one_link(nodes):
    a, b = await nodes.start("a"), await nodes.start("b")
    for node, other in ((a, b), (b, a)):
        await know(node, other, address=False)
    for node, name, other in ((a, "b", b), (b, "a", a)):
        peer = replace(node.config.peers[name], address=other.listen)
        node.network.reconfigure(replace(node.config, peers={name: peer}))
    channels = await asyncio.gather(a.network.open("b"), b.network.open("a"))
    await until(lambda: len(a.links_seen) == len(b.links_seen) == 2)
    for channel in channels:
        async with channel:
            await channel.send(b"still here")
            assert (await channel.receive()).endswith(b"still here")
    await until(lambda: len(links_of(a, "b")) == len(links_of(b, "a")) == 1)
    assert (await echo(a, "b"), await echo(b, "a")) == (b"a:hello", b"b:hello")
    assert len(a.links_seen) == 2


async def test_retired_link_delivers_the_last_reply_of_the_largest_size(nodes):
    a, b = await nodes.pair()

    async def answer(peer, channel):
        await channel.receive()
        await channel.send(bytes(MAX_MESSAGE))

    b.answer = answer
    async with await a.network.open("b") as channel:
        (old,) = links_of(a, "b")
        old.retire()
        with pytest.raises(SyncdError, match="40 MiB"):
            await channel.send(bytes(MAX_MESSAGE + 1))
        await channel.send(bytes(MAX_MESSAGE))
        assert len(await channel.receive()) == MAX_MESSAGE
        with pytest.raises(ChannelClosed, match='peer "b" closed the channel'):
            await channel.receive()
    await until(lambda: old.ended)


async def test_link_comes_back_after_the_peer_restarts(nodes):
    a, b = await nodes.pair()
    channel = await a.network.open("b")
    b.home.config.write_text(b.home.config.read_text().replace("127.0.0.1:0", str(b.listen)))
    await nodes.stop(b)
    with pytest.raises(ChannelClosed, match=r'"b".*stopping'):
        await channel.receive()
    with pytest.raises(ChannelClosed):
        await channel.send(b"late")
    await until(lambda: "connection refused" in (a.network.state("b").error or ""))
    b = await nodes.start(b.home)
    await until(lambda: a.network.state("b").linked)
    assert (a.network.state("b").error, await echo(b, "a")) == (None, b"b:hello")


async def test_unreachable_peer_is_named_with_the_remedy(nodes):
    a = await nodes.start("a", daemon=False)
    await a.edit_config(lambda draft: draft.put_peer("b", "b" * 64, Address("127.0.0.1", free_port())))
    with pytest.raises(SyncdError, match=r'cannot reach peer "b" at 127.*refused.*syncd run'):
        await a.network.open("b")


@pytest.mark.parametrize(
    ("name", "arguments"), [("peer-remove", {}), ("peer-add", {"id": "c" * 64})], ids=["removed", "new id"]
)
async def test_peer_that_loses_its_pairing_is_cut_off_at_once(nodes, name, arguments):
    a, b = await nodes.pair()
    channel = await a.network.open("b")
    await command(b, name, name="a", **arguments)
    with pytest.raises(ChannelClosed):
        await channel.send(b"hello")
        await channel.receive()
    with pytest.raises(SyncdError, match="not paired"):
        await a.network.open("b")


async def test_slow_channel_blocks_no_other(nodes):
    a, b = await nodes.pair()
    b.answer = never
    slow = await a.network.open("b")
    for _ in range(4):
        await slow.send(bytes(1 << 20))
    await until(lambda: b.network.state("a").linked)
    assert await echo(b, "a") == b"b:hello"
    del b.answer
    assert await echo(a, "b") == b"a:hello"


async def test_peer_that_floods_a_channel_is_cut_off(nodes, monkeypatch):
    monkeypatch.setattr(links, "MAX_CHANNEL_BACKLOG", 50_000)
    a, b = await nodes.pair()
    b.answer = never
    channel = await a.network.open("b")
    with pytest.raises(ChannelClosed):
        for _ in range(100):
            await channel.send(b"")
        await channel.receive()
    await until(lambda: "too many messages" in (b.network.state("a").error or ""))


async def test_more_exchanges_than_channels_wait_their_turn(nodes):
    a, _ = await nodes.pair()
    messages = [b"%d" % number for number in range(5 * MAX_OPENED)]
    assert await asyncio.gather(*(echo(a, "b", m) for m in messages)) == [b"a:" + m for m in messages]


async def test_channel_past_the_limit_is_refused(by_hand):
    _, socket = by_hand
    await greet(socket)
    for count in range(MAX_ACCEPTED + 1):
        await socket.send_bytes(frame(Kind.OPEN, 2 * count + 1))
    assert (await socket.receive_bytes()).startswith(frame(Kind.CLOSE, 2 * MAX_ACCEPTED + 1, b"it has too"))


async def test_unknown_greeting_fields_and_frame_kinds_are_ignored(by_hand):
    _, socket = by_hand
    await socket.send_bytes(b"\0\0\0\0\0\x82\xa8protocol\x01\xa3new\xc3")
    assert await socket.receive_bytes() == (
        b"\0\0\0\0\0\x84\xa8protocol\x01\xa4name\xa1b\xa8features\x90\xa6serves\xc3"
    )
    for data in (b"\x63\0\0\0\0", b"\x01\0\0\0\x01", b"\x02\0\0\0\x01hi"):
        await socket.send_bytes(data)
    assert await socket.receive_bytes() == b"\x02\0\0\0\x01a:hi"


@pytest.mark.parametrize(
    ("greeting", "error"),
    [
        (greeting_frame(Greeting(2)), 'peer "a" speaks protocol 2 but this node, "b", speaks protocol 1'),
        (frame(Kind.GREETING, 0, b"\xc1"), "no valid greeting"),
    ],
)
async def test_wrong_greeting_is_reported(by_hand, greeting, error):
    b, socket = by_hand
    await socket.send_bytes(greeting)
    assert len([message async for message in socket]) == 1
    assert error in b.network.state("a").error


@pytest.mark.parametrize("data", [b"\x02", frame(Kind.OPEN, 2)], ids=["short", "wrong number"])
async def test_malformed_frame_ends_the_link(by_hand, data):
    b, socket = by_hand
    await greet(socket)
    await socket.send_bytes(data)
    assert (await socket.receive()).extra in (
        "a frame was malformed",
        "a channel was opened with a wrong number",
    )
    assert not b.network.state("a").linked


async def test_silent_peer_is_given_up(nodes, monkeypatch):
    monkeypatch.setattr("syncd.daemon.reception.HEARTBEAT", 0.2)
    a, b = await nodes.start("a", daemon=False), await nodes.start("b")
    await know(b, a, address=False)
    async with Dial(a.identity, b.identity.id, b.listen, "b").websocket() as socket:
        await greet(socket)
        await until(lambda: b.network.state("a").error)
    assert "No PONG" in b.network.state("a").error
