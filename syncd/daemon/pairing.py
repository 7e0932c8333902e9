"""Pairing by invite, from both ends."""

import asyncio
import itertools
import logging
import secrets
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from msgspec import Struct

from syncd.daemon.command import Progress, Request
from syncd.daemon.config import Config
from syncd.daemon.config_file import Draft, load_config
from syncd.daemon.dial import Dial, Unreachable
from syncd.daemon.handshake import PairReply, PairRequest, Refused
from syncd.daemon.invites import (
    MAX_ADDRESSES,
    SECRET_BYTES,
    Invite,
    Token,
    find_invite,
    reachable_at,
    read_token,
    spend_invite,
    store_invite,
    write_token,
)
from syncd.daemon.values import Address, find_name, is_name, parse_address, parse_duration
from syncd.errors import SyncdError

if TYPE_CHECKING:
    from syncd.daemon.node import Node

LONGEST_INVITE = 366 * 86_400
_HEAD_START = 0.25

log = logging.getLogger(__name__)


class InviteRequest(Request, frozen=True):
    collections: tuple[str, ...] = ()
    addresses: tuple[str, ...] = ()
    expires: str = "24h"


class Invited(Struct, frozen=True):
    token: str
    expires: datetime
    collections: tuple[str, ...]
    addresses: tuple[str, ...]
    running: bool


class JoinRequest(Request, frozen=True):
    token: str


class Joined(Struct, frozen=True):
    peer: str
    id: str
    address: str
    shared: tuple[str, ...]
    missing: tuple[str, ...]
    """Offered, but not a collection here yet."""


async def invite(node: "Node", request: InviteRequest, progress: Progress) -> Invited:
    config = load_config(node.home.config)
    names = tuple(
        each.name for name in request.collections or config.collections for each in config.select(name)
    )
    places = [parse_address(text) for text in request.addresses] or reachable_at(node.listen)
    if len(places) > MAX_ADDRESSES:
        raise SyncdError(f"an invite holds at most {MAX_ADDRESSES} addresses; give fewer")
    lifetime = parse_duration(request.expires)
    if lifetime > LONGEST_INVITE:
        raise SyncdError("an invite lasts at most a year; give a shorter --expires")
    now = node.clock()
    token = Token(bytes.fromhex(node.identity.id), secrets.token_bytes(SECRET_BYTES), tuple(map(str, places)))
    store_invite(node.home, token.secret, Invite(now + lifetime, tuple(dict.fromkeys(names))), now)
    expires = datetime.fromtimestamp(int(now + lifetime), UTC)
    return Invited(write_token(token), expires, names, token.addresses, node.daemon)


async def join(node: "Node", request: JoinRequest, progress: Progress) -> Joined:
    token = read_token(request.token)
    inviter = token.inviter.hex()
    if inviter == node.identity.id:
        raise SyncdError("this node made that invite; run `syncd join` on the other node")
    # Read anew, because a config that was broken meanwhile must fail before the invite is spent.
    ours = load_config(node.home.config).node.name
    dial = await _reach(node, token)
    hidden = node.listen.loopback and not dial.address.loopback
    asked = PairRequest(token.secret, ours, None if hidden else node.listen.port or None)
    reply = await dial.pair(asked)
    offered = [name for name in dict.fromkeys(reply.collections) if is_name(name)]
    config = await node.edit_config(lambda draft: _add(draft, inviter, reply.name, dial.address, offered))
    return Joined(
        peer=_name_for(config, inviter, reply.name),
        id=inviter,
        address=str(dial.address),
        shared=tuple(name for name in offered if find_name(name, config.collections)),
        missing=tuple(name for name in offered if not find_name(name, config.collections)),
    )


async def admit(node: "Node", joiner: str, host: str, request: PairRequest) -> PairReply:
    """The inviter's half of `join`, for a caller that proved its id."""
    if joiner == node.identity.id:
        raise Refused("invite", "both nodes have the same id; run `syncd init` in a new home on one of them")
    offered: list[str] = []

    def change(draft: Draft) -> None:
        invited = find_invite(node.home, request.secret, node.clock())
        offered.extend(name for name in invited.collections if name in draft.before.collections)
        known = draft.before.peer_with_id(joiner)
        seen = Address(host.removeprefix("::ffff:"), request.port) if request.port else None
        name = _name_for(draft.before, joiner, request.name)
        draft.put_peer(name, joiner, known.address if known and known.address else seen)
        for collection in offered:
            draft.share(collection, name)

    # The invite is checked and spent within one edit, so two joiners cannot both use it.
    config = await node.edit_config(change, then=lambda: spend_invite(node.home, request.secret))
    log.info('paired with "%s" by invite', _name_for(config, joiner, request.name))
    return PairReply(config.node.name, tuple(offered))


def _add(draft: Draft, inviter: str, wish: str, address: Address, offered: list[str]) -> None:
    name = _name_for(draft.before, inviter, wish)
    draft.put_peer(name, inviter, address, offered)
    for collection in offered:
        if find_name(collection, draft.before.collections):
            draft.share(collection, name)


def _name_for(config: Config, node_id: str, wish: str) -> str:
    if known := config.peer_with_id(node_id):
        return known.name
    stem = "".join(filter(str.isprintable, wish[:64])).strip().lstrip("-") or "peer"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in config.peers)


async def _reach(node: "Node", token: Token) -> Dial:
    """The first address at which the inviter answers. An introduction does not spend the invite."""
    dials = [
        Dial(node.identity, token.inviter.hex(), parse_address(text), "the inviter")
        for text in token.addresses
    ]
    failures: list[str] = []

    async def attempt(position: int, dial: Dial) -> Dial | None:
        await asyncio.sleep(position * _HEAD_START)
        try:
            await dial.introduce(token.secret)
        except Unreachable as error:
            failures.append(f"{dial.address} ({error.cause})")
            return None
        return dial

    attempts = [asyncio.create_task(attempt(*each)) for each in enumerate(dials)]
    try:
        for finished in asyncio.as_completed(attempts):
            if dial := await finished:
                return dial
    finally:
        for task in attempts:
            task.cancel()
        await asyncio.gather(*attempts, return_exceptions=True)
    raise SyncdError(
        f"cannot reach the inviter at {', '.join(failures)}; start `syncd run` there, "
        "or make an invite with an --address that this machine can reach"
    )
