"""The initiator's side of a channel, as a generator that someone else connects to a socket."""

from collections import deque
from collections.abc import Generator
from typing import TypeVar

from msgspec import Struct

from syncd.errors import SyncdError
from syncd.replica.source import Schema
from syncd.wire.codec import decode_reply, encode
from syncd.wire.messages import FINDING, Failure, Message, Mismatch, ProtocolError

T = TypeVar("T")
M = TypeVar("M", bound=Message)

Steps = Generator[bytes | None, bytes | None, T]
"""Yields bytes to have them sent, or None to be resumed with the next reply."""

WINDOW = 3
"""How many requests may be unanswered."""


class Cost(Struct):
    round_trips: int = 0
    """The longest chain of requests in which each had to wait for an earlier reply."""
    find_round_trips: int = 0
    sketch_bytes: int = 0
    record_bytes: int = 0


class Conversation:
    def __init__(self, peer: str, schema: Schema) -> None:
        self.cost = Cost()
        self._peer = peer
        self._schema = schema
        self._depths: deque[int] = deque()

    @property
    def unanswered(self) -> int:
        return len(self._depths)

    def send(self, request: Message) -> Steps[None]:
        data = encode(request)
        self._depths.append(self.cost.round_trips + 1)
        self.cost.find_round_trips += isinstance(request, FINDING)
        self._count(request, data)
        yield data

    def receive(self, expected: type[M]) -> Steps[M]:
        data = yield None
        assert data is not None
        self.cost.round_trips = self._depths.popleft()
        reply = decode_reply(data)
        self._count(reply, data)
        if isinstance(reply, Failure):
            raise SyncdError(f'peer "{self._peer}" says: {reply.message[:1000]}')
        if isinstance(reply, Mismatch):
            raise SyncdError(_explain(self._schema, reply.schema, f'peer "{self._peer}"'))
        if not isinstance(reply, expected):
            raise ProtocolError(f"expected {expected.__name__} but got {type(reply).__name__}")
        return reply

    def ask(self, request: Message, expected: type[M]) -> Steps[M]:
        yield from self.send(request)
        return (yield from self.receive(expected))

    def _count(self, message: Message, data: bytes) -> None:
        if isinstance(message, FINDING):
            self.cost.sketch_bytes += len(data)
        else:
            self.cost.record_bytes += len(data)


def _explain(ours: Schema, theirs: Schema, peer: str) -> str:
    again = "run `syncd remove` and `syncd add` on one side"
    if ours.kind != theirs.kind:
        return f"it is a {ours.kind} here and a {theirs.kind} at {peer}; give the two different names"
    if ours.key != theirs.key:
        return f"the key is ({', '.join(ours.key)}) here and ({', '.join(theirs.key)}) at {peer}; {again} with --key"
    if ours.axes != theirs.axes:
        here, there = (", ".join(map(str, schema.axes)) for schema in (ours, theirs))
        return f"the axis is {here} here and {there} at {peer}; {again} with the same --axis"
    if ours.shard != theirs.shard:
        here, there = (
            "shard {}/{}".format(*each.shard) if each.shard else "the whole table" for each in (ours, theirs)
        )
        return f"it is {here} here and {there} at {peer}; {again} with the same --shard"
    for has, lacks, who, where in ((ours, theirs, peer, "there"), (theirs, ours, "this node", "here")):
        if missing := [f'"{name}"' for name in has.columns if name not in lacks.columns]:
            other = "this node" if who == peer else peer
            remedy = f"add it {where}, or list `columns` in config.toml"
            return f"{who} has no column {', '.join(missing)}, which {other} has; {remedy}"
    return f"{peer} describes the same schema differently; run the same version of syncd on both"
