"""What a command is: a request, and a handler that runs alike in a daemon and without one."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import msgspec
from msgspec import Struct

from syncd.errors import SyncdError

if TYPE_CHECKING:
    from syncd.daemon.node import Node

Progress = Callable[[str, int, int | None], None]
"""Takes a label, how much is done, and the total if it is known. Any thread may call it."""


class Request(Struct, frozen=True, forbid_unknown_fields=True, rename={"low": "from", "high": "to"}):
    """Unknown fields are refused: an older daemon must not ignore an option that makes a command safe."""


class Named(Request, frozen=True):
    name: str


R = TypeVar("R", bound=Request)


@dataclass(frozen=True)
class Format:
    """How requests and answers are spelled."""

    content_type: str
    encode: Callable[[object], bytes]
    decode: Callable[..., Any]
    separator: bytes
    """What follows each item of a stream."""

    def read(self, arguments: bytes, kind: type[R]) -> R:
        try:
            fields = self.decode(arguments, type=dict[str, msgspec.Raw]) if arguments else {}
            # A bound is text, as on the command line, but a program will send a number as a number.
            for name in fields.keys() & _bounds(kind):
                if type(bound := self.decode(fields[name])) in (int, float):
                    fields[name] = str(bound)
            request: R = self.decode(self.encode(fields), type=kind)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise SyncdError(f"cannot read the command's arguments: {error}") from None
        return request


@cache
def _bounds(kind: type[Request]) -> set[str]:
    fields = msgspec.structs.fields(kind)
    return {
        each.encode_name for each in fields if each.name in ("low", "high", "at") and each.type == str | None
    }


JSON = Format("application/json", msgspec.json.encode, msgspec.json.decode, b"\n")
MSGPACK = Format("application/msgpack", msgspec.msgpack.encode, msgspec.msgpack.decode, b"")


@dataclass(frozen=True)
class Command(Generic[R]):
    request: type[R]
    handler: Callable[["Node", R, Progress], Awaitable[Struct]]

    async def run(self, node: "Node", arguments: bytes, progress: Progress) -> bytes:
        """JSON in, JSON out."""
        return JSON.encode(await self.answer(node, JSON.read(arguments, self.request), progress))

    async def answer(self, node: "Node", request: R, progress: Progress) -> Struct:
        try:
            return await self.handler(node, request, progress)
        except OSError as error:
            raise SyncdError(str(error)) from error
