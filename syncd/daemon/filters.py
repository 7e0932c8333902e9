"""The peers' filters, kept beside a collection's state and refreshed from the peers."""

import asyncio
import logging
from functools import partial
from pathlib import Path

from msgspec import DecodeError, Struct, msgpack
from xxhash import xxh3_64_digest

from syncd.daemon.collection import Collection
from syncd.daemon.exchanges import converse
from syncd.daemon.home import write_private
from syncd.daemon.network import Network
from syncd.errors import SyncdError
from syncd.replica.ranges import EVERYTHING
from syncd.replica.replica import Replica
from syncd.wire.locate import fetch_filter
from syncd.wire.messages import Located, schema_hash

FORMAT = 1

log = logging.getLogger(__name__)


class Kept(Struct, frozen=True):
    format: int
    schema: bytes
    at: float
    """When the peer last confirmed it, in seconds since 1970."""
    located: Located


def load(collection: Collection, peer_id: str, replica: Replica) -> Kept | None:
    """None also for a file that is damaged, of another format, or about another schema."""
    try:
        data = _path(collection, peer_id).read_bytes()
        if data[:8] != xxh3_64_digest(data[8:]):
            return None
        kept = msgpack.decode(data[8:], type=Kept)
    except (OSError, DecodeError):
        return None
    schema = replica.ledger.meta.schema
    return kept if kept.format == FORMAT and schema and kept.schema == schema_hash(schema) else None


async def refresh(network: Network, collection: Collection, peer: str) -> None:
    def save(replica: Replica) -> None:
        data = msgpack.encode(Kept(FORMAT, schema_hash(replica.ledger.schema), asked, located))
        write_private(_path(collection, peer_id), xxh3_64_digest(data) + data)

    peer_id = network.id_of(peer)
    kept, asked = await collection.run(partial(load, collection, peer_id)), collection.clock()
    steps = partial(fetch_filter, known=kept.located if kept else None)
    _, located = await converse(network, collection, peer, lambda _: EVERYTHING, steps)
    await collection.run(save)


async def keep_fresh(network: Network, collection: Collection, peer: str, every: float) -> None:
    reported = None
    while True:
        if not network.state(peer).linked:
            await asyncio.sleep(min(every, 1))  # a peer that is seldom online must not be missed
            continue
        try:
            await refresh(network, collection, peer)
            reported = None
        except SyncdError as error:
            if str(error) != reported:
                log.warning('%s: no filter from "%s": %s', collection.name, peer, reported := str(error))
        await asyncio.sleep(every)


def _path(collection: Collection, peer_id: str) -> Path:
    """By id, because a name can pass to another node."""
    return collection.path.with_name(f"{collection.path.name}.filter-{peer_id[:16]}")
