"""A node's settings, peers and collections, as the rest of the daemon sees them."""

import socket
from collections.abc import Mapping
from pathlib import Path

from msgspec import Struct

from syncd.daemon.values import (
    DEFAULT_PORT,
    Address,
    file_name,
    find_name,
)
from syncd.errors import SyncdError, suggest
from syncd.replica.category_marks import Grouping
from syncd.replica.mode import Mode
from syncd.sources import SourceSettings

DEFAULT_LISTEN = Address("0.0.0.0", DEFAULT_PORT)
DEFAULT_EVERY = 30.0
DEFAULT_HISTORY = 30 * 86_400.0


class NodeConfig(Struct, frozen=True):
    name: str
    listen: Address
    api_port: int = 0
    """Of the local API, on 127.0.0.1. 0 takes any free port."""


class PeerConfig(Struct, frozen=True):
    name: str
    id: str
    address: Address | None = None
    """None for a peer that only dials in."""
    offers: tuple[str, ...] = ()
    """The collections that its invite offered. One that is added here later is shared with it."""


class CollectionConfig(Struct, frozen=True):
    name: str
    source: SourceSettings
    peers: tuple[str, ...] = ()
    low: str | None = None
    """The window's `from`, not yet read against the axis."""
    high: str | None = None
    every: float | None = DEFAULT_EVERY
    """Seconds between background syncs; None for manual."""
    history: float = DEFAULT_HISTORY
    """For how many seconds overwritten values are kept."""
    mode: Mode = "two-way"
    whole: bool = False
    """A range that is given to its group does not apply to it."""
    box: tuple[str, ...] = ()
    """These two narrow the window further."""
    polygon: str | None = None
    grouping: Grouping | None = None
    locate: float | None = None
    """Seconds between refreshes of the peers' filters; None leaves them to the command."""


class Config(Struct, frozen=True):
    node: NodeConfig
    peers: Mapping[str, PeerConfig]
    collections: Mapping[str, CollectionConfig]

    def peer(self, name: str) -> PeerConfig:
        if name not in self.peers:
            raise SyncdError(f'there is no peer "{name}"; {suggest(name, self.peers)}')
        return self.peers[name]

    def collection(self, name: str) -> CollectionConfig:
        found = find_name(name, self.collections)
        if found is None:
            raise SyncdError(f'there is no collection "{name}"; {suggest(name, self.collections)}')
        return self.collections[found]

    def select(self, name: str) -> list[CollectionConfig]:
        """The collection of this name, or else those of the group, whose names begin with it and a dot."""
        group = [each for each in self.collections.values() if each.name.startswith(f"{name}.")]
        return group if group and name not in self.collections else [self.collection(name)]

    def peer_with_id(self, node_id: str) -> PeerConfig | None:
        return next((peer for peer in self.peers.values() if peer.id == node_id), None)

    def shared_with(self, peer: str) -> tuple[str, ...]:
        return tuple(name for name, collection in self.collections.items() if peer in collection.peers)


def default_name() -> str:
    return socket.gethostname().partition(".")[0] or "node"


def records_location(home: Path, name: str) -> str:
    return str(home / "records" / file_name(name, "records"))
