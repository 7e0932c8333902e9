"""Every command, by the name that the local API and the CLI call it."""

from typing import Any

from syncd.daemon import pairing, peers, status
from syncd.daemon.command import Command, Request

COMMANDS: dict[str, Command[Any]] = {
    "status": Command(status.StatusRequest, status.status),
    "invite": Command(pairing.InviteRequest, pairing.invite),
    "join": Command(pairing.JoinRequest, pairing.join),
    "peer-list": Command(Request, peers.list_peers),
    "peer-add": Command(peers.AddPeer, peers.add_peer),
    "peer-remove": Command(peers.RemovePeer, peers.remove_peer),
}
