import asyncio
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from syncd.daemon.invites import Token, reachable_at, read_token, write_token
from syncd.daemon.values import Address
from syncd.errors import SyncdError
from tests.daemon.local import command, echo
from tests.nodes import free_port, until

TOKEN = Token(bytes(range(32)), bytes(16), ("127.0.0.1:7411",))


async def add(node, *names):
    for name in names:
        with closing(sqlite3.connect(node.home.path / f"{name}.db")) as database:
            database.execute("CREATE TABLE t (id TEXT PRIMARY KEY)")
        values = {"sqlite": f"{name}.db", "table": "t", "every": "manual"}
        await node.edit_config(lambda draft, name=name, values=values: draft.add_collection(name, values))


async def invite(node, **arguments):
    return (await command(node, "invite", **arguments))["token"]


@pytest.mark.parametrize("daemon", [True, False])
async def test_join_pairs_both_ways_and_shares_what_was_offered(nodes, daemon):
    a, b = await nodes.start("a"), await nodes.start("b", daemon=daemon)
    await add(a, "orders", "notes", "private")
    await add(b, "orders", "private")
    joined = await command(b, "join", token=await invite(a, collections=["orders", "notes"]))
    assert (joined["peer"], joined["shared"], joined["missing"]) == ("a", ["orders"], ["notes"])
    assert (a.config.shared_with("b"), b.config.shared_with("a")) == (("orders", "notes"), ("orders",))
    assert a.config.peers["b"].address == (b.listen if daemon else None)
    assert await echo(b, "a") == b"b:hello"
    await add(b, "notes", "diary")
    assert b.config.shared_with("a") == ("orders", "notes")


async def test_invite_made_without_a_daemon_shares_all_and_is_stored_hashed(nodes):
    address = f"127.0.0.1:{free_port()}"
    home = nodes.home("a")
    home.config.write_text(home.config.read_text().replace("127.0.0.1:0", address))
    a = await nodes.start(home, daemon=False)
    await add(a, "orders", "notes")
    token = await invite(a)
    await nodes.stop(a)
    (stored,) = home.invites.iterdir()
    assert read_token(token).secret.hex() not in stored.name + stored.read_text()
    assert stored.stat().st_mode & 0o077 == 0
    b = await nodes.start("b")
    with pytest.raises(SyncdError, match=rf"{address} \(connection refused\); start `syncd run`"):
        await command(b, "join", token=token)
    await nodes.start(home)
    assert (await command(b, "join", token=token))["missing"] == ["orders", "notes"]


async def test_invite_admits_one_of_two_simultaneous_joiners(nodes):
    a, b, c = [await nodes.start(name) for name in "abc"]
    token = await invite(a)
    outcomes = await asyncio.gather(
        *(command(n, "join", token=token) for n in (b, c)), return_exceptions=True
    )
    (refusal,) = (outcome for outcome in outcomes if isinstance(outcome, SyncdError))
    assert "already used" in str(refusal)
    assert len(a.config.peers) == len(b.config.peers) + len(c.config.peers) == 1


@pytest.mark.parametrize("fault", ["expired", "wrong secret", "wrong inviter", "broken config"])
async def test_failed_join_changes_nothing(nodes, fault):
    now = [1000.0]
    a, b = await nodes.start("a", clock=lambda: now[0]), await nodes.start("b")
    token = read_token(await invite(a, expires="1h"))
    now[0] += 3600 if fault == "expired" else 3599
    if fault == "wrong secret":
        token = replace(token, secret=bytes(16))
    if fault == "wrong inviter":
        token = replace(token, inviter=bytes(32))
    if fault == "broken config":
        b.home.config.write_text("[nod]")
    before = a.home.config.read_text(), b.home.config.read_text()
    with pytest.raises(SyncdError, match=r"expired|another node answers|unknown key"):
        await command(b, "join", token=write_token(token))
    assert (a.home.config.read_text(), b.home.config.read_text()) == before
    assert len(list(a.home.invites.iterdir())) == 1


async def test_join_tries_each_address(nodes):
    a, b = await nodes.start("a"), await nodes.start("b")
    token = await invite(a, addresses=[str(b.listen), str(a.listen)])
    assert (await command(b, "join", token=token))["address"] == str(a.listen)


async def test_name_clash_gets_a_suffix_and_joining_again_does_not(nodes):
    a = await nodes.start("a")
    first, second = [await nodes.start(nodes.home("laptop", folder)) for folder in "12"]
    for node in (first, second, first):
        await command(node, "join", token=await invite(a))
    assert {name: peer.id for name, peer in a.config.peers.items()} == {
        "laptop": first.identity.id,
        "laptop-2": second.identity.id,
    }
    await until(lambda: a.network.state("laptop-2").linked)


async def test_node_cannot_join_itself(nodes):
    a = await nodes.start("a")
    with pytest.raises(SyncdError, match="on the other node"):
        await command(a, "join", token=await invite(a))


async def test_peer_add_updates_and_peer_remove_unshares(nodes):
    a = await nodes.start("a", daemon=False)
    await add(a, "orders", "notes")
    await command(a, "peer-add", name="b", id="b" * 64, address="127.0.0.1:9", share=["orders"])
    peer = await command(a, "peer-add", name="b", share=["notes"])
    assert (peer["id"], peer["address"], peer["collections"]) == (
        "b" * 64,
        "127.0.0.1:9",
        ["orders", "notes"],
    )
    for arguments, error in [
        ({"name": "c"}, "needs --id"),
        ({"name": "c", "id": "b" * 64}, "already has that id"),
        ({"name": "c", "id": a.identity.id}, "own id"),
        ({"name": "b", "share": ["order"]}, 'did you mean "orders"'),
    ]:
        with pytest.raises(SyncdError, match=error):
            await command(a, "peer-add", **arguments)
    await command(a, "peer-remove", name="b")
    assert (a.config.peers, a.config.shared_with("b")) == ({}, ())


def test_wildcard_listener_is_offered_under_real_addresses():
    addresses = reachable_at(Address("0.0.0.0", 7411))
    assert addresses[0] == Address("127.0.0.1", 7411)
    assert len(addresses) > 1
    assert all(address.port == 7411 and not address.wildcard for address in addresses)


def test_token_survives_mail():
    text = write_token(TOKEN).upper()
    assert read_token(f' "{text[:50]}\r\n  {text[50:]}"\n') == TOKEN


def test_every_typo_and_truncation_of_a_token_is_detected():
    text = write_token(TOKEN)
    for position, character in enumerate(text):
        for wrong in ("", "b" if character == "a" else "a", "é"):
            with pytest.raises(SyncdError):
                read_token(text[:position] + wrong + text[position + 1 :])
        with pytest.raises(SyncdError):
            read_token(text[:position])


@given(st.text("abcxyz234567=1é \0"))
def test_any_text_is_refused_as_a_token_with_a_clear_error(text):
    with pytest.raises(SyncdError):
        read_token("syncd1" + text)
