"""Runs the daemon's commands for a program, with the checks that the local API makes."""

from typing import Any, TypeVar

from msgspec import Struct, msgpack

from syncd.daemon.command import MSGPACK
from syncd.daemon.node import Node
from syncd.daemon.registry import COMMANDS
from syncd.errors import SyncdError

T = TypeVar("T")


class _Outcome(Struct):
    error: str | None = None
    """Set if some of several peers failed."""


class Commands:
    def __init__(self, node: Node) -> None:
        self._node: Node | None = node

    @property
    def node(self) -> Node:
        if self._node is None:
            raise SyncdError("the node is closed; use it inside its `async with` block")
        return self._node

    def close(self) -> None:
        self._node = None

    async def run(self, name: str, arguments: dict[str, Any], result: type[T]) -> T:
        command = COMMANDS[name]
        try:
            body = msgpack.encode(arguments)
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise SyncdError(f"cannot pass that to {name}: {error}") from None
        request = MSGPACK.read(body, command.request)
        answer = msgpack.encode(await command.answer(self.node, request, lambda *_: None))
        if error_text := msgpack.decode(answer, type=_Outcome).error:
            raise SyncdError(error_text)
        return msgpack.decode(answer, type=result)
