"""What a peer, a stranger and another user of the machine cannot get."""

import logging
import os
from base64 import b64encode
from typing import get_args

import pytest
from msgspec import msgpack
from msgspec.structs import replace

from syncd.daemon.api import local_api
from syncd.daemon.invites import read_token
from syncd.daemon.node import Node
from syncd.errors import SyncdError
from syncd.replica.offer import Head, Offer, Want
from syncd.replica.ranges import EVERYTHING
from syncd.wire import messages as m
from syncd.wire.codec import decode_reply, encode
from tests.daemon.caller import Caller
from tests.daemon.local import command
from tests.daemon.shops import share, shop
from tests.sites import ITEMS, ROWS, Items

KEY = msgpack.encode(1)
NEW = Offer(msgpack.encode(77), b"d" * 16, b"", bytes(8), msgpack.encode({"day": 1, "note": "new"}))


def requests(name, schema):
    """One of every kind."""
    opening = name, schema, EVERYTHING
    made = [
        m.Open(*opening, bytes(24), bytes(512)),
        m.More(0, 10),
        m.Look(keys=[KEY]),
        m.Trade([NEW], [Want(KEY)], everything=True),
        m.Check(*opening, counters=512, minhash=True),
        m.Retry(*opening),
        m.Collect(*opening, [], [Head(KEY, ())], drop=True),
        m.Sample(*opening, 10),
        m.Drift(*opening, [], []),
        m.Locate(*opening),
        m.Sum(*opening, 0.1),
        m.Sift(*opening, "note", 0.1, b""),
        m.Weigh(*opening, "note", []),
    ]
    assert set(map(type, made)) == set(get_args(m.Request))
    return made


async def schema_of(site):
    await site.status()
    return await site.node.collections["items"].run(lambda replica: m.schema_hash(replica.ledger.schema))


async def ask(channel, request):
    await channel.send(request if isinstance(request, bytes) else encode(request))
    return decode_reply(await channel.receive())


async def replies(site, *sent):
    async with await site.node.network.open("b") as channel:
        return [await ask(channel, each) for each in sent]


@pytest.fixture
async def two(nodes):
    a, b = await shop(nodes, "a", []), await shop(nodes, "b")
    await share(a, b)
    return a, b


@pytest.fixture
async def private(two, nodes):
    """It has the shared collection's schema, so only the sharing stands in the way."""
    table = Items(nodes.folder, "private", [(1, 1, "secret")])
    source = {"kind": "sqlite", "location": str(table.path), "table": "items", "axes": ["day"]}
    await two[1].do("add", name="private", every="manual", **source)
    await unshare(two[1], "private")
    return table


async def unshare(site, name):
    config = site.node.config
    collections = config.collections | {name: replace(config.collections[name], peers=())}
    await site.node.reconfigure(replace(config, collections=collections))


async def test_no_request_tells_an_unshared_collection_from_a_missing_one(two, private):
    a, b = two
    schema = await schema_of(b)
    for hidden, missing in zip(requests("private", schema), requests("missing", schema), strict=True):
        ((told,), (usual,)) = await replies(a, hidden), await replies(a, missing)
        assert told == m.Failure(usual.message.replace('"missing"', '"private"'))
    assert {type(each) for each in await replies(a, *requests("private", schema))} == {m.Failure}
    assert private.rows() == {1: (1, "secret")}


async def test_a_channel_cannot_turn_to_another_collection(two, private):
    a, b = two
    schema = await schema_of(b)
    for request in requests("private", schema):
        if isinstance(request, m.Opening):
            opened, *later = await replies(a, requests("items", schema)[0], request, m.Trade([NEW]))
            assert isinstance(opened, m.Opened)
            assert all("named first" in each.message for each in later)
    assert (private.rows(), len(b.rows())) == ({1: (1, "secret")}, len(ROWS))


async def test_unsharing_stops_every_request_of_an_exchange_under_way(two):
    a, b = two
    every = requests("items", await schema_of(b))
    for request in every:
        await b.node.reload()
        async with await a.node.network.open("b") as channel:
            assert isinstance(await ask(channel, every[0]), m.Opened)
            await unshare(b, "items")
            assert "share no collection" in (await ask(channel, request)).message
    assert len(b.rows()) == len(ROWS)


async def test_needs_name_only_tables_that_are_shared(nodes):
    child = ITEMS.replace("day INTEGER", "day INTEGER REFERENCES days (id)")
    a = await shop(nodes, "a", [(1, 7, "orphan")])
    b = await shop(nodes, "b", [], f"CREATE TABLE days (id INTEGER PRIMARY KEY); {child}")
    await share(a, b)
    assert (await a.do("sync"))["held"] == 1
    retry = m.Retry("items", await schema_of(b), EVERYTHING)
    assert await replies(a, retry) == [m.Retried(held=1)]
    await b.do("add", name="days", kind="sqlite", location=str(b.path), table="days", every="manual")
    await command(b.node, "peer-add", name="a", share=["days"])
    assert [each.table for each in (await replies(a, retry))[0].needs] == ["days"]


@pytest.mark.parametrize("fault", ["missing", "renamed"])
async def test_a_failure_names_no_folder_and_no_other_table(two, nodes, fault):
    a, b = two
    await a.do("sync")
    if fault == "missing":
        b.path.unlink()
    else:
        b.sql("ALTER TABLE items RENAME TO items_secret")
    with pytest.raises(SyncdError, match="syncd status") as told:
        await a.do("sync")
    assert str(nodes.folder) not in str(told.value) and "secret" not in str(told.value)


async def test_a_removed_peer_cannot_come_back_with_its_used_invite(nodes):
    a, b = await shop(nodes, "a", []), await shop(nodes, "b")
    token = (await command(b.node, "invite"))["token"]
    await command(a.node, "join", token=token)
    await command(b.node, "peer-remove", name="a")
    with pytest.raises(SyncdError, match="already used"):
        await command(a.node, "join", token=token)
    with pytest.raises(SyncdError):
        await a.do("sync")
    assert (a.rows(), b.node.config.peers) == ({}, {})


@pytest.fixture
def no_umask():
    before = os.umask(0)
    yield
    os.umask(before)


async def test_the_home_is_its_owners_alone_and_the_log_holds_no_secret(no_umask, nodes, caplog):
    caplog.set_level(logging.DEBUG)
    a, b = await shop(nodes, "a", []), await shop(nodes, "b")
    for each in (a, b):
        await command(each.node, "add", name="notes", kind="records", every="manual")
    tokens = [(await command(each.node, "invite"))["token"] for each in (a, b)]
    await command(a.node, "join", token=tokens[1])
    stranger = await nodes.start("c", kind=Node)
    with pytest.raises(SyncdError):
        await command(stranger, "join", token=tokens[1])
    await command(a.node, "put", name="notes", records=[{"key": "k", "value": 1}])
    await command(a.node, "sync")
    await a.do("locate", low="1", high="2")
    async with local_api(a.node):
        caller = Caller(a.node)
        async with caller.post("status", json={}) as reply:
            assert reply.status == 200
        paths = [path for each in (a, b) for path in (each.node.home.path, *each.node.home.path.rglob("*"))]
        for expected in ("api.json", "identity.pem", ".filter-", "invites/", "notes-", "-wal"):
            assert any(expected in str(path) for path in paths), expected
        assert [str(path) for path in paths if path.stat().st_mode & 0o077] == []

    secrets = [caller.token, *tokens]
    for secret in (read_token(token).secret for token in tokens):
        secrets += [secret.hex(), repr(secret), b64encode(secret).decode()]
    for each in (a, b):
        secrets.append(each.node.home.identity.read_text().split("PRIVATE KEY-----")[1].split()[0])
    assert "linked with peer" in caplog.text
    assert [secret for secret in secrets if secret in caplog.text] == []
