"""The status command."""

from msgspec import Struct

from syncd.daemon.command import Progress, Request
from syncd.daemon.node import Node
from syncd.daemon.peers import PeerStatus, peer_status


class StatusRequest(Request, frozen=True):
    pass


class Status(Struct, frozen=True):
    name: str
    id: str
    home: str
    listen: str
    running: bool
    peers: list[PeerStatus]


async def status(node: Node, request: StatusRequest, progress: Progress) -> Status:
    return Status(
        name=node.config.node.name,
        id=node.identity.id,
        home=str(node.home.path),
        listen=str(node.listen),
        running=node.daemon,
        peers=[peer_status(node, name) for name in node.config.peers],
    )
