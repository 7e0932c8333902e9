"""The commands that show and edit the peer list."""

from msgspec import Struct

from syncd.daemon.command import Named, Progress, Request
from syncd.daemon.config_file import Draft
from syncd.daemon.node import Node
from syncd.daemon.values import parse_address, parse_id, parse_name
from syncd.errors import SyncdError


class PeerStatus(Struct, frozen=True):
    name: str
    id: str
    address: str | None
    collections: tuple[str, ...]
    linked: bool
    error: str | None


class Peers(Struct, frozen=True):
    running: bool
    peers: list[PeerStatus]


class AddPeer(Request, frozen=True):
    name: str
    id: str | None = None
    address: str | None = None
    share: tuple[str, ...] = ()


class Removed(Struct, frozen=True):
    removed: list[str]


def peer_status(node: Node, name: str) -> PeerStatus:
    peer, state = node.config.peer(name), node.network.state(name)
    address = str(peer.address) if peer.address else None
    return PeerStatus(name, peer.id, address, node.config.shared_with(name), state.linked, state.error)


async def list_peers(node: Node, request: Request, progress: Progress) -> Peers:
    return Peers(node.daemon, [peer_status(node, name) for name in node.config.peers])


async def add_peer(node: Node, request: AddPeer, progress: Progress) -> PeerStatus:
    name = parse_name(request.name)
    address = None if request.address is None else parse_address(request.address)

    def change(draft: Draft) -> None:
        if request.id is None and name not in draft.before.peers:
            raise SyncdError(f'the new peer "{name}" needs --id; `syncd init` prints it on that node')
        node_id = draft.before.peers[name].id if request.id is None else parse_id(request.id)
        if node_id == node.identity.id:
            raise SyncdError("that is this node's own id; give the one that `syncd init` prints on the peer")
        if (twin := draft.before.peer_with_id(node_id)) and twin.name != name:
            raise SyncdError(f'peer "{twin.name}" already has that id; use that name, or remove it first')
        draft.put_peer(name, node_id, address)
        for collection in request.share:
            draft.share(collection, name)

    await node.edit_config(change)
    return peer_status(node, name)


async def remove_peer(node: Node, request: Named, progress: Progress) -> Removed:
    await node.edit_config(lambda draft: draft.remove_peer(request.name))
    return Removed([request.name])
