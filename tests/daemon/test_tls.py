import asyncio
import ssl
from datetime import UTC, datetime

import aiohttp
import pytest
from aiohttp import web
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from syncd.daemon import identity as identities
from syncd.daemon.dial import Dial
from syncd.daemon.identity import Identity, id_of, is_node_certificate, load_identity
from syncd.daemon.listener import Listener
from syncd.daemon.values import Address
from syncd.errors import SyncdError
from tests.daemon.local import command, echo, know

ANY_PORT = Address("127.0.0.1", 0)


def certificate(ca, subject=None):
    key = ec.generate_private_key(ec.SECP256R1())
    name = subject or identities._subject(key.public_key())
    start, end = datetime(2000, 1, 1, tzinfo=UTC), datetime(2999, 1, 1, tzinfo=UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, start, end)
    builder = builder.add_extension(x509.BasicConstraints(ca, None), critical=True)
    return builder.sign(key, hashes.SHA256()).public_bytes(Encoding.DER)


async def ask(server, context, method="GET", route="link", **options):
    async with aiohttp.request(
        method,
        f"https://{server.listen}/{route}",
        connector=(pool := aiohttp.TCPConnector(ssl=context)),
        **options,
    ) as reply:
        answer = reply.status, await reply.text()
    await pool.close()
    return answer


async def test_hand_written_ids_are_enough_on_both_sides(nodes):
    home_a, home_b = nodes.home("a"), nodes.home("b")
    with home_b.config.open("a") as config:
        config.write(f'[peers.laptop]\nid = "{load_identity(home_a.identity).id}"\n')
    b = await nodes.start(home_b)
    with home_a.config.open("a") as config:
        config.write(f'[peers.office]\nid = "{b.identity.id}"\naddress = "{b.listen}"\n')
    assert await echo(await nodes.start(home_a), "office") == b"laptop:hello"


async def test_unpaired_caller_is_told_how_to_pair(nodes):
    a, b = await nodes.start("a", daemon=False), await nodes.start("b")
    await know(a, b)
    with pytest.raises(SyncdError, match=f"not paired.*syncd invite.*--id {a.identity.id}"):
        await a.network.open("b")
    assert b._listener._context.cert_store_stats()["x509"] == 0


@pytest.mark.parametrize(("method", "route"), [("GET", "link"), ("POST", "pair")])
async def test_presenting_a_peers_certificate_without_its_key_gets_nothing(nodes, method, route):
    a, b = await nodes.pair()
    await Dial(a.identity, b.identity.id, b.listen, "b").introduce()
    status, text = await ask(b, a.identity.client_context(b.identity.id, anonymous=True), method, route)
    assert (status, "syncd invite" in text) == (403, True)


async def test_removed_peer_is_refused_although_tls_still_accepts_it(nodes):
    a, b = await nodes.pair()
    await echo(a, "b")
    await command(b, "peer-remove", name="a")
    assert (await ask(b, a.identity.client_context(b.identity.id)))[0] == 403


async def test_sessions_cannot_be_resumed(nodes):
    a, b = await nodes.pair()
    await echo(a, "b")
    context = a.identity.client_context(b.identity.id)
    reader, writer = await asyncio.open_connection(b.listen.host, b.listen.port, ssl=context)
    writer.write(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
    await reader.readline()
    tls = writer.get_extra_info("ssl_object")
    assert (tls.version(), tls.session.has_ticket) == ("TLSv1.3", False)
    writer.transport.abort()


async def test_older_tls_is_refused(nodes):
    b = await nodes.start("b")
    context = b.identity.client_context(b.identity.id, anonymous=True)
    context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(OSError):
        await asyncio.open_connection(b.listen.host, b.listen.port, ssl=context)


async def test_other_node_at_the_address_is_sent_no_request(nodes):
    a, requests = await nodes.start("a", daemon=False), []
    other = load_identity(nodes.home("other").identity)
    listener = Listener(other, ANY_PORT, requests.append)
    with pytest.raises(SyncdError, match=f"is not b: its id is {other.id}"):
        await Dial(a.identity, "b" * 64, listener.address, "b").introduce(b"secret")
    await listener.close()
    assert requests == []


@pytest.mark.parametrize("route", ["/introduce", "/link"])
async def test_redirects_are_not_followed(nodes, route):
    a, paths = await nodes.start("a", daemon=False), []

    async def handle(request):
        paths.append(request.path)
        if request.path == route:
            return web.Response(status=307, headers={"Location": "/elsewhere"})
        return web.json_response({})

    listener = Listener(a.identity, ANY_PORT, handle)
    listener.trust(a.identity.certificate)
    with pytest.raises(SyncdError, match="redirect"):
        async with Dial(a.identity, a.identity.id, listener.address, "b").websocket():
            pass
    await listener.close()
    assert paths[-1] == route


async def test_plain_http_is_neither_dialled_nor_served(nodes):
    a, received = await nodes.start("a"), []

    async def plain(reader, writer):
        received.append(await reader.read(1))
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(plain, "127.0.0.1") as server:
        with pytest.raises(SyncdError, match="cannot reach"):
            await Dial(a.identity, "b" * 64, Address(*server.sockets[0].getsockname()), "b").introduce()
    assert received == [b"\x16"]  # a TLS handshake record
    with pytest.raises(aiohttp.ClientError):
        async with aiohttp.request("GET", f"http://{a.listen}/link"):
            pass


def test_certificate_can_issue_nothing_has_its_own_subject_and_outlasts_any_clock(nodes):
    ours, twin = (load_identity(nodes.home("same", folder).identity).certificate for folder in "12")
    first, second = map(x509.load_der_x509_certificate, (ours, twin))
    assert first.subject != second.subject
    assert not first.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    assert (first.not_valid_before_utc.year, first.not_valid_after_utc.year) == (1950, 9999)
    assert is_node_certificate(ours)
    assert is_node_certificate(certificate(ca=False))


@pytest.mark.parametrize("fault", ["authority", "borrowed subject", "garbage"])
async def test_unsafe_certificate_is_not_loaded_even_if_its_id_is_configured(nodes, fault):
    b = await nodes.start("b")
    taken = x509.load_der_x509_certificate(b.identity.certificate).subject
    der = {"authority": certificate(True), "borrowed subject": certificate(False, taken), "garbage": b"x"}[
        fault
    ]
    await command(b, "peer-add", name="odd", id=id_of(der))
    with pytest.raises(SyncdError, match="certificate is not one"):
        await Dial(Identity(b.identity.path, der), b.identity.id, b.listen, "b").introduce()


@pytest.mark.parametrize(
    ("body", "status"),
    [(b"{", 400), (b'{"certificate":1}', 400), (bytes(1 << 20) + b"0", 413)],
    ids=["cut", "type", "size"],
)
@pytest.mark.filterwarnings("ignore:Sending a large body")
async def test_malformed_introduction_is_refused(nodes, body, status):
    b = await nodes.start("b")
    context = b.identity.client_context(b.identity.id, anonymous=True)
    assert (await ask(b, context, "POST", "introduce", data=body))[0] == status


async def test_idle_callers_are_crowded_out_while_links_stay_and_peers_get_in(nodes, monkeypatch):
    monkeypatch.setattr("syncd.daemon.listener.MAX_STRANGERS", 4)
    a, b = await nodes.pair()
    await echo(a, "b")
    idle = [await asyncio.open_connection(b.listen.host, b.listen.port) for _ in range(8)]
    assert [await reader.read() for reader, _ in idle[:4]] == [b""] * 4
    c = await nodes.start("c", daemon=False)
    await know(b, c, address=False)
    await know(c, b)
    assert (await echo(c, "b"), await echo(a, "b"), a.links_seen) == (b"c:hello", b"a:hello", ["b"])
    for _, writer in idle:
        writer.close()


async def test_idle_caller_is_dropped_in_time(nodes, monkeypatch):
    monkeypatch.setattr("syncd.daemon.listener.STRANGER_SECONDS", 0.05)
    b = await nodes.start("b")
    reader, writer = await asyncio.open_connection(b.listen.host, b.listen.port)
    assert await asyncio.wait_for(reader.read(), 10) == b""
    writer.close()
