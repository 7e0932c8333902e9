"""Invites: the token that a user carries, and what the inviter keeps of it."""

import base64
import fcntl
import hashlib
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from syncd.daemon.handshake import Refused
from syncd.daemon.home import Home, write_private
from syncd.daemon.values import Address, parse_address
from syncd.errors import SyncdError

SECRET_BYTES = 16
MAX_ADDRESSES = 8

_PREFIX = "syncd1"
_CHECK_BYTES = 4
_SIOCGIFADDR = 0x8915 if sys.platform == "linux" else 0xC0206921


class Token(Struct, frozen=True, array_like=True):
    inviter: Annotated[bytes, Meta(min_length=32, max_length=32)]
    secret: bytes
    addresses: Annotated[tuple[str, ...], Meta(min_length=1, max_length=MAX_ADDRESSES)]


class Invite(Struct, frozen=True):
    expires: float
    collections: tuple[str, ...]


def write_token(token: Token) -> str:
    body = msgspec.msgpack.encode(token)
    return _PREFIX + _base32(body + _check(body))


def read_token(text: str) -> Token:
    """Forgives what mail and terminals do to a token: line breaks, quotes and letter case."""
    text = "".join(text.split()).strip("\"'`").lower()
    if not text.startswith(_PREFIX):
        raise SyncdError(f'that is not an invite; `syncd invite` prints one, which starts with "{_PREFIX}"')
    digits = text.removeprefix(_PREFIX)
    with suppress(ValueError, msgspec.DecodeError, RecursionError):
        raw = base64.b32decode(digits + "=" * (-len(digits) % 8), casefold=True)
        body = raw[:-_CHECK_BYTES]
        if digits == _base32(body + _check(body)):
            return msgspec.msgpack.decode(body, type=Token)
    raise SyncdError("the invite is mistyped or cut short; copy the whole of it again")


def store_invite(home: Home, secret: bytes, invite: Invite, now: float) -> None:
    home.invites.mkdir(mode=0o700, exist_ok=True)
    for path in home.invites.glob("*.json"):
        if _load(path, now) is None:
            path.unlink()
    write_private(_path(home, secret), msgspec.json.encode(invite))


def find_invite(home: Home, secret: bytes, now: float) -> Invite:
    invite = _load(_path(home, secret), now)
    if invite is None:
        raise Refused("invite", "the invite was already used or has expired; ask for a new `syncd invite`")
    return invite


def spend_invite(home: Home, secret: bytes) -> None:
    _path(home, secret).unlink()


def reachable_at(listen: Address) -> list[Address]:
    """Where others may find a node that listens there. It asks the kernel only, and sends nothing."""
    if not listen.port:
        raise SyncdError("this node takes any free port; start it first, or give --address HOST:PORT")
    if not listen.wildcard:
        return [listen]
    hosts = ["127.0.0.1"]  # first, because from another machine it fails at once
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for _, interface in socket.if_nameindex():
            with suppress(OSError):  # the interface has no address
                answer = fcntl.ioctl(handle, _SIOCGIFADDR, interface.encode().ljust(256, b"\0"))
                hosts.append(socket.inet_ntoa(answer[20:24]))
    addresses = [Address(host, listen.port) for host in dict.fromkeys(hosts)][: MAX_ADDRESSES - 1]
    with suppress(SyncdError):
        addresses.append(parse_address(f"{socket.gethostname()}:{listen.port}"))
    return addresses


def _load(path: Path, now: float) -> Invite | None:
    try:
        invite = msgspec.json.decode(path.read_bytes(), type=Invite)
    except (FileNotFoundError, msgspec.DecodeError):
        return None
    return invite if now < invite.expires else None


def _path(home: Home, secret: bytes) -> Path:
    return home.invites / f"{hashlib.sha256(secret).hexdigest()}.json"


def _check(body: bytes) -> bytes:
    return hashlib.sha256(body).digest()[:_CHECK_BYTES]


def _base32(raw: bytes) -> str:
    return base64.b32encode(raw).decode().rstrip("=").lower()
