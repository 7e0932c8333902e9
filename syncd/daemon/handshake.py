"""The JSON bodies that nodes exchange over HTTPS before they have a link."""

from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from syncd.errors import SyncdError

MAX_BODY = 1 << 20

T = TypeVar("T")


class Introduction(Struct, frozen=True, omit_defaults=True):
    certificate: bytes
    secret: bytes | None = None


class PairRequest(Struct, frozen=True):
    secret: bytes
    name: str
    port: Annotated[int, Meta(ge=1, le=65535)] | None = None


class PairReply(Struct, frozen=True):
    name: str
    collections: tuple[str, ...] = ()


class Refusal(Struct, frozen=True):
    code: str
    error: str


class Refused(SyncdError):
    """A node turned a caller down."""

    def __init__(self, code: str, error: str) -> None:
        super().__init__(error)
        self.code = code


def read_body(body: bytes, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise Refused("malformed", "a message was malformed; check both nodes' versions of syncd") from None
