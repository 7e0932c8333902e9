"""A reference client: prints how a range of its own rows differs from a daemon's table.

    python protocol/client.py job.json

The job is a JSON object: `certificate` and `key` (PEM files of a paired node), `address` and `id`
(the daemon's), `collection`, `schema`, `low` and `high` (integers or null), and `rows` (objects).
It prints `here`, `there` or `changed`, and the key, for each row that differs.

It follows the pages beside it and shares no code with syncd. It covers tables with one `int` axis
whose columns have no form. It keeps no history, so each of its rows is a first revision.
"""

import asyncio
import base64
import hashlib
import json
import math
import ssl
import struct
import sys
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import aiohttp
import msgpack  # type: ignore[import-untyped]
import xxhash
import zstandard

Map = dict[str, Any]
Cell = tuple[int, int]

MASK = 2**64 - 1
GREETING, OPEN, DATA, CLOSE = range(4)
CHANNEL = 1
MOST_CELLS = 2**20
MOST_LOOKED = 1000


class ExchangeError(Exception):
    """The daemon refused, or its answers do not add up."""


def pack(value: object) -> bytes:
    return bytes(msgpack.packb(value))


# rows.md


def canonical(cell: object) -> object:
    if isinstance(cell, float) and cell.is_integer() and -(2**63) <= cell < 2**63:
        return cell if repr(cell) == "-0.0" else int(cell)
    return cell


def key_of(row: Map, schema: Map) -> bytes:
    cells = [row[name] for name in schema["key"]]
    return pack(cells[0] if len(cells) == 1 else cells)


def digest_of(row: Map, schema: Map) -> bytes:
    names = schema["columns"]
    value = {name: canonical(row[name]) for name in names if row.get(name) is not None}
    return hashlib.blake2b(key_of(row, schema) + pack(value), digest_size=16).digest()


def coordinate(number: float | None) -> bytes | None:
    if number is None:
        return None
    return (math.floor(min(max(number, -(2**63)), 2**63 - 1)) + 2**63).to_bytes(8, "big")


def within(place: bytes | None, low: bytes | None, high: bytes | None) -> bool:
    if place is None:
        return low is None and high is None
    return (low is None or low <= place) and (high is None or place < high)


# sketches.md


def seed(x: int) -> int:
    x = (x + 0x9E3779B97F4A7C15) & MASK
    x = ((x ^ x >> 30) * 0xBF58476D1CE4E5B9) & MASK
    x = ((x ^ x >> 27) * 0x94D049BB133111EB) & MASK
    return x ^ x >> 31


def fingerprint(hashes: Collection[int]) -> bytes:
    return len(hashes).to_bytes(8, "little") + (sum(hashes) % 2**128).to_bytes(16, "little")


def minus(whole: bytes, part: bytes) -> bytes:
    count = int.from_bytes(whole[:8], "little") - int.from_bytes(part[:8], "little")
    total = int.from_bytes(whole[8:], "little") - int.from_bytes(part[8:], "little")
    return (count & MASK).to_bytes(8, "little") + (total % 2**128).to_bytes(16, "little")


def estimator(ids: Collection[int]) -> bytes:
    counters = [0] * 512
    for drawn in map(seed, ids):
        counters[(drawn >> 8) % 512] += -1 if drawn & 0x80 else 1
    return bytes(counter % 256 for counter in counters)


def tag(id_: int) -> int:
    return (seed(id_) >> 40) << 8 | 1


def cells_of(id_: int, count: int) -> Iterator[int]:
    drawn, first, size = seed(id_), 0, 32
    while first < count:
        stripes = 6 if drawn % 64 < 13 else 3 if first == 0 else 1
        for stripe in range(stripes):
            a, b = first + size * stripe // stripes, first + size * (stripe + 1) // stripes
            draw = (drawn * (seed(a) | 1) & MASK) >> 32
            if (cell := a + (draw * (b - a) >> 32)) < count:
                yield cell
        first = size = first + size


def subtract(cells: list[Cell], id_: int, sign: int) -> list[int]:
    touched = list(cells_of(id_, len(cells)))
    for at in touched:
        ids, tags = cells[at]
        cells[at] = (ids - sign * id_) & MASK, (tags - sign * tag(id_)) % 2**32
    return touched


def peel(theirs: bytes, mine: Collection[int]) -> dict[int, int] | None:
    """Each differing id with 1 if it is theirs and -1 if it is mine, or None after a stall."""
    cells: list[Cell] = list(struct.iter_unpack("<QI", theirs))
    for id_ in mine:
        subtract(cells, id_, 1)
    signs: dict[int, int] = {}
    waiting = list(range(len(cells)))
    while waiting:
        at = waiting.pop()
        for sign in (1, -1):
            id_ = sign * cells[at][0] & MASK
            if sign * cells[at][1] % 2**32 == tag(id_) and at in cells_of(id_, len(cells)):
                if id_ in signs or len(signs) == len(cells):
                    return None
                signs[id_] = sign
                waiting += subtract(cells, id_, sign)
    return signs if all(cell == (0, 0) for cell in cells) else None


# link.md


class Channel:
    def __init__(self, socket: "aiohttp.ClientWebSocketResponse[Any]") -> None:
        self.socket = socket

    async def send(self, kind: int, number: int, body: bytes = b"") -> None:
        await self.socket.send_bytes(struct.pack(">BI", kind, number) + body)

    async def receive(self, wanted: int, number: int) -> bytes:
        async for message in self.socket:
            kind, channel = struct.unpack_from(">BI", message.data)
            body: bytes = message.data[5:]
            if (kind, channel) == (wanted, number):
                return body
            if (kind, channel) == (CLOSE, number):
                raise ExchangeError(f"The daemon closed the channel: {body.decode()!r}")
        raise ExchangeError("The daemon ended the link.")

    async def ask(self, name: str, **fields: object) -> Map:
        await self.send(DATA, CHANNEL, b"\0" + pack({"t": name, **fields}))
        body = await self.receive(DATA, CHANNEL)
        reply: Map = msgpack.unpackb(zstandard.decompress(body[1:]) if body[0] else body[1:])
        if reply["t"] in ("failure", "mismatch"):
            raise ExchangeError(f"The daemon answered {reply!r}")
        return reply


@asynccontextmanager
async def connect(job: Map) -> AsyncIterator[Channel]:
    url = f"https://{job['address']}"
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE  # The pin takes the place of a chain of trust.
    pin = aiohttp.Fingerprint(bytes.fromhex(job["id"]))

    class Pinned(aiohttp.TCPConnector):
        """aiohttp takes either a pin or a context with a certificate, and a link needs both."""

        def _get_fingerprint(self, req: aiohttp.ClientRequest) -> aiohttp.Fingerprint:
            return pin

    der = ssl.PEM_cert_to_DER_cert(await asyncio.to_thread(Path(job["certificate"]).read_text))
    body = {"certificate": base64.b64encode(der).decode()}
    async with aiohttp.ClientSession(connector=Pinned(ssl=context, force_close=True)) as session:
        async with session.post(f"{url}/introduce", json=body, allow_redirects=False) as answer:
            if answer.status != 200:
                raise ExchangeError(f"The daemon answered {await answer.text()!r}")
        context.load_cert_chain(job["certificate"], job["key"])
        async with session.ws_connect(f"{url}/link", max_msg_size=40 * 2**20) as socket:
            channel = Channel(socket)
            await channel.send(GREETING, 0, pack({"protocol": 1, "serves": False}))
            if (version := msgpack.unpackb(await channel.receive(GREETING, 0))["protocol"]) != 1:
                raise ExchangeError(f"The daemon speaks protocol {version!r}.")
            await channel.send(OPEN, CHANNEL)
            yield channel
            await channel.send(CLOSE, CHANNEL)


# exchange.md


def schema_hash(schema: Map) -> bytes:
    axes = [[axis["name"], axis["type"]] for axis in schema["axes"]]
    return xxhash.xxh3_64_digest(pack([schema["kind"], schema["key"], axes, schema["columns"]]))


async def differing_ids(channel: Channel, opened: Map, mine: Collection[int]) -> set[int] | None:
    if not opened.get("cells"):
        return {id_ for (id_,) in struct.iter_unpack("<Q", opened.get("ids") or b"")} ^ set(mine)
    cells = opened["cells"]
    while (signs := peel(cells, mine)) is None:
        start = len(cells) // 12
        if start >= MOST_CELLS:
            return None
        stop = min(start + start // 4 + 64, MOST_CELLS)
        cells += (await channel.ask("more", start=start, stop=stop))["cells"]
    return set(signs)


async def differing_keys(
    channel: Channel, scope: Map, elements: dict[int, bytes], part: int = 0, parts: int = 1
) -> dict[bytes, list[Any]]:
    """The daemon's revisions of each key that has a differing element."""
    mine = {hash_ & MASK: hash_ for hash_ in elements if (hash_ & MASK) % parts == part}
    own = fingerprint(mine.values())
    request = scope | {"fingerprint": own, "estimator": estimator(mine)}
    for exact in (False, True):
        opened = await channel.ask("open", **request, part=part, parts=parts, exact=exact)
        heads: dict[bytes, list[Any]] = {}
        if opened["fingerprint"] == own:
            return heads
        if split := opened.get("parts"):
            for piece in range(part, parts * split, parts):
                heads |= await differing_keys(channel, scope, elements, piece, parts * split)
            return heads
        if (ids := await differing_ids(channel, opened, mine)) is None:
            continue
        only_mine = [mine[id_] for id_ in ids if id_ in mine]
        only_theirs = [struct.pack("<Q", id_) for id_ in ids if id_ not in mine]
        keys = [elements[hash_] for hash_ in only_mine]
        heads = {key: [] for key in keys}
        shared = opened["fingerprint"]
        for start in range(0, max(len(keys), len(only_theirs)), MOST_LOOKED):
            batch = slice(start, start + MOST_LOOKED)
            reply = await channel.ask("look", ids=b"".join(only_theirs[batch]), keys=keys[batch])
            heads |= {head[0]: head[1] for head in reply["heads"]}
            shared = minus(shared, reply["found"])
        if shared == minus(own, fingerprint(only_mine)):
            return heads
    raise ExchangeError("The difference does not account for the fingerprints.")


async def diff(job: Map) -> list[str]:
    schema, low, high = job["schema"], coordinate(job["low"]), coordinate(job["high"])
    axis = schema["axes"][0]["name"]
    digests, elements = {}, {}
    for row in job["rows"]:
        key = key_of(row, schema)
        digests[key] = digest_of(row, schema)
        if within(coordinate(row.get(axis)), low, high):
            elements[xxhash.xxh3_128_intdigest(digests[key])] = key
    scope = {
        "collection": job["collection"],
        "schema": schema_hash(schema),
        "range": {"shape": "interval", "low": low, "high": high},
    }
    async with connect(job) as channel:
        heads = await differing_keys(channel, scope, elements)
    lines = []
    for key, revisions in sorted(heads.items()):
        theirs = revisions[0][0] if revisions and not revisions[0][3] else None
        if theirs != digests.get(key):
            side = "here" if theirs is None else "changed" if key in digests else "there"
            lines.append(f"{side} {msgpack.unpackb(key)!r}")
    return lines


if __name__ == "__main__":
    try:
        for line in asyncio.run(diff(json.loads(Path(sys.argv[1]).read_bytes()))):
            print(line)
    except (ExchangeError, aiohttp.ClientError) as error:
        sys.exit(str(error))
