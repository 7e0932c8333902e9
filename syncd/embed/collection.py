"""A program's handles on a node's collections."""

from collections import deque
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import AsyncExitStack
from datetime import date
from typing import Any, Literal, Self

from msgspec import Struct

from syncd.daemon.changes import Backlog, listen
from syncd.embed.commands import Commands
from syncd.embed.results import Change, Differences, Record, Synced

Bound = str | int | float | date | None
_Box = Mapping[str, tuple[Bound, Bound]]
_Vertices = Iterable[tuple[Bound, Bound]]


class _Page(Struct):
    records: list[Record]
    next: Any = None


class Changes:
    """Listens from `async with` on, or else from the start of `async for`."""

    def __init__(self, commands: Commands, name: str) -> None:
        self._commands = commands
        self._name = name
        self._stack = AsyncExitStack()
        self._backlog: Backlog | None = None
        self._taken: deque[Change] = deque()

    async def __aenter__(self) -> Self:
        self._backlog = await self._stack.enter_async_context(
            listen(self._commands.node.collections[self._name])
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def __aiter__(self) -> AsyncIterator[Change]:
        return self if self._backlog else self._alone()

    async def __anext__(self) -> Change:
        if self._backlog is None:
            raise TypeError("enter `async with collection.changes()` before calling anext")
        while not self._taken:
            self._taken += (
                Change(c.key, c.value, c.deleted, c.from_peer) for c in await self._backlog.take()
            )
        return self._taken.popleft()

    async def _alone(self) -> AsyncIterator[Change]:
        async with Changes(self._commands, self._name) as changes:
            async for change in changes:
                yield change


class Collection:
    """A range is from `start`, inclusive, to `stop`, exclusive. `sync` and `diff` default to the window."""

    def __init__(self, commands: Commands, name: str) -> None:
        self._commands = commands
        self._name = name

    @property
    def name(self) -> str:
        return self._name

    async def get(self, key: Any) -> Any:
        """Returns the value. Raises NotFound."""
        return (await self._commands.run("get", {"name": self._name, "key": key}, Record)).value

    async def range(self, start: Bound = None, stop: Bound = None) -> AsyncIterator[Record]:
        """In the order of the axis, a page at a time. With neither bound, all records."""
        arguments = self._range(start, stop)
        while True:
            page = await self._commands.run("list", arguments, _Page)
            for record in page.records:
                yield record
            if page.next is None:
                return
            arguments["after"] = page.next

    async def sync(
        self,
        start: Bound = None,
        stop: Bound = None,
        *,
        peer: str | None = None,
        direction: Literal["both", "push", "pull"] = "both",
        box: _Box | None = None,
        polygon: _Vertices | None = None,
    ) -> Synced:
        """Makes the range equal with each peer. If one fails, the others are synced before this raises."""
        arguments = self._range(start, stop) | _region(box, polygon) | {"peer": peer, "direction": direction}
        return await self._commands.run("sync", arguments, Synced)

    async def diff(
        self,
        start: Bound = None,
        stop: Bound = None,
        *,
        peer: str | None = None,
        box: _Box | None = None,
        polygon: _Vertices | None = None,
    ) -> Differences:
        arguments = self._range(start, stop) | _region(box, polygon) | {"peer": peer}
        return await self._commands.run("diff", arguments, Differences)

    def changes(self) -> Changes:
        """Local and synced changes alike. It never ends but by raising ChangesMissed."""
        return Changes(self._commands, self._name)

    def _range(self, start: Bound, stop: Bound) -> dict[str, Any]:
        low, high = (each.isoformat() if isinstance(each, date) else each for each in (start, stop))
        return {"name": self._name, "from": low, "to": high}


def _region(box: _Box | None, polygon: _Vertices | None) -> dict[str, Any]:
    def text(bound: Bound) -> str:
        return "" if bound is None else bound.isoformat() if isinstance(bound, date) else str(bound)

    return {
        "box": [f"{axis}={text(low)}..{text(high)}" for axis, (low, high) in (box or {}).items()],
        "polygon": None if polygon is None else ";".join(",".join(map(text, each)) for each in polygon),
    }


class Records(Collection):
    """A collection in syncd's own store."""

    async def put(self, key: Any, value: Any) -> None:
        """The record is on disk when this returns."""
        await self.put_many([(key, value)])

    async def put_many(self, records: Iterable[tuple[Any, Any]]) -> None:
        """Takes pairs of a key and a value, and stores all or none."""
        listed = [{"key": key, "value": value} for key, value in records]
        await self._commands.run("put", {"name": self._name, "records": listed}, dict)

    async def delete(self, key: Any) -> None:
        """Raises NotFound."""
        await self._commands.run("delete", {"name": self._name, "key": key}, dict)
