"""What a command is: a request, and a handler that runs alike in a daemon and without one."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import msgspec
from msgspec import Struct

from syncd.errors import SyncdError

if TYPE_CHECKING:
    from syncd.daemon.node import Node

Progress = Callable[[str, int, int | None], None]
"""Takes a label, how much is done, and the total if it is known. Any thread may call it."""


class Request(Struct, frozen=True, forbid_unknown_fields=True):
    """Unknown fields are refused: an older daemon must not ignore an option that makes a command safe."""


R = TypeVar("R", bound=Request)


@dataclass(frozen=True)
class Command(Generic[R]):
    request: type[R]
    handler: Callable[["Node", R, Progress], Awaitable[Struct]]

    async def run(self, node: "Node", arguments: bytes, progress: Progress) -> bytes:
        """JSON in, JSON out."""
        try:
            request = msgspec.json.decode(arguments or b"{}", type=self.request)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise SyncdError(f"cannot read the command's arguments: {error}") from None
        try:
            return msgspec.json.encode(await self.handler(node, request, progress))
        except OSError as error:
            raise SyncdError(str(error)) from error
