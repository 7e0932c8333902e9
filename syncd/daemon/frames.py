"""The frames of a link, and the greeting that opens it. protocol/link.md specifies both."""

import struct
from enum import IntEnum

import msgspec
from msgspec import Struct

from syncd.errors import SyncdError

PROTOCOL = 1
HEADER = struct.Struct(">BI")
MAX_FRAME = 40 << 20
MAX_MESSAGE = MAX_FRAME - HEADER.size
MAX_GREETING = 64 << 10


class Kind(IntEnum):
    GREETING = 0
    OPEN = 1
    DATA = 2
    CLOSE = 3
    RETIRE = 4


class Greeting(Struct, frozen=True):
    protocol: int
    name: str = ""
    features: tuple[str, ...] = ()
    serves: bool = True
    """False for a one-off command, which opens channels but answers none."""


class _Version(Struct):
    protocol: int


def frame(kind: Kind, channel: int = 0, body: bytes = b"") -> bytes:
    return HEADER.pack(kind, channel) + body


def greeting_frame(greeting: Greeting) -> bytes:
    return frame(Kind.GREETING, 0, msgspec.msgpack.encode(greeting))


def read_greeting(data: object, ours: Greeting, peer: str) -> Greeting:
    try:
        if isinstance(data, bytes) and data.startswith(frame(Kind.GREETING)) and len(data) <= MAX_GREETING:
            body = data[HEADER.size :]
            # The version is read alone, because another version may give the other fields other types.
            theirs = msgspec.msgpack.decode(body, type=_Version).protocol
            if theirs != ours.protocol:
                raise SyncdError(
                    f'peer "{peer}" speaks protocol {theirs} but this node, "{ours.name}", speaks '
                    f"protocol {ours.protocol}; upgrade syncd on the older one"
                )
            return msgspec.msgpack.decode(body, type=Greeting)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        pass
    raise SyncdError(f'peer "{peer}" sent no valid greeting; check its log and its version of syncd')
