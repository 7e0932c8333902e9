"""Opens a node on a program's event loop."""

import asyncio
import os
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from msgspec import Struct

from syncd.daemon import node as daemon
from syncd.daemon.api import local_api
from syncd.daemon.home import Home
from syncd.daemon.setup import init_home
from syncd.daemon.values import find_name, parse_listen
from syncd.daemon.whereabouts import absolute
from syncd.embed.collection import Collection, Records
from syncd.embed.commands import Commands
from syncd.embed.results import Joined
from syncd.errors import SyncdError

AnyPath = str | os.PathLike[str]


class _Invited(Struct):
    token: str


class Node:
    """Made by `open_node`.

    The methods that attach a collection return the existing one if it has that name and source, so a
    program can call them at every start. Their other arguments then change nothing.
    """

    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        self._attaching = asyncio.Lock()

    @property
    def id(self) -> str:
        return self._commands.node.identity.id

    @property
    def name(self) -> str:
        return self._commands.node.config.node.name

    @property
    def listen(self) -> str:
        """HOST:PORT, with the port that was taken if it was given as 0."""
        return str(self._commands.node.listen)

    @property
    def peers(self) -> tuple[str, ...]:
        return tuple(self._commands.node.config.peers)

    def collection(self, name: str) -> Collection:
        """One that is attached already, of any kind."""
        return Collection(self._commands, self._commands.node.config.collection(name).name)

    async def records(
        self,
        name: str,
        *,
        key: str | Sequence[str] | None = None,
        axis: str | Sequence[str] | None = None,
        every: str | None = None,
    ) -> Records:
        return Records(self._commands, await self._attach(name, "records", "", None, key, axis, every))

    async def sqlite(
        self,
        name: str,
        path: AnyPath,
        table: str,
        *,
        key: str | Sequence[str] | None = None,
        axis: str | Sequence[str] | None = None,
        every: str | None = None,
    ) -> Collection:
        name = await self._attach(name, "sqlite", absolute(path), table, key, axis, every)
        return Collection(self._commands, name)

    async def postgres(
        self,
        name: str,
        dsn: str,
        table: str,
        *,
        key: str | Sequence[str] | None = None,
        axis: str | Sequence[str] | None = None,
        every: str | None = None,
    ) -> Collection:
        return Collection(self._commands, await self._attach(name, "postgres", dsn, table, key, axis, every))

    async def calendar(self, name: str, path: AnyPath, *, every: str | None = None) -> Collection:
        return Collection(self._commands, await self._attach(name, "calendar", absolute(path), every=every))

    async def invite(self, *collections: str, address: str | None = None) -> str:
        """A single-use token that shares the named collections, by default all."""
        arguments = {"collections": collections, "addresses": [] if address is None else [address]}
        return (await self._commands.run("invite", arguments, _Invited)).token

    async def join(self, token: str) -> Joined:
        return await self._commands.run("join", {"token": token}, Joined)

    async def _attach(
        self,
        name: str,
        kind: str,
        location: str,
        table: str | None = None,
        key: str | Sequence[str] | None = None,
        axis: str | Sequence[str] | None = None,
        every: str | None = None,
    ) -> str:
        async with self._attaching:
            known = self._commands.node.config.collections
            if found := find_name(name, known):
                source = known[found].source
                same = source.kind == kind and (kind == "records" or source.location == location)
                if not (same and _same_table(source.table, table)):
                    raise SyncdError(
                        f'the collection "{found}" has another source; choose another name, or `syncd remove` it'
                    )
                return found
            arguments: dict[str, Any] = {"name": name, "kind": kind, "location": location, "table": table}
            arguments["key"] = (
                [part.strip() for part in key.split(",")] if isinstance(key, str) else list(key or ())
            )
            arguments |= {"axes": [axis] if isinstance(axis, str) else list(axis or ()), "every": every}
            await self._commands.run("add", arguments, dict)
            return name


@asynccontextmanager
async def open_node(
    home: AnyPath, *, name: str | None = None, listen: str | None = None
) -> AsyncIterator[Node]:
    """Runs a node as `syncd run` does until the block ends, and makes its home if there is none."""
    if not os.fspath(home):
        raise SyncdError("the home is empty; give a folder")
    folder = Home.find(os.fspath(home))
    made = await asyncio.to_thread(init_home, folder, name, listen)
    for key, given, kept in (
        ("name", name, made.name),
        ("listen", listen and parse_listen(listen), made.listen),
    ):
        if given and str(given) != kept:
            raise SyncdError(f'{folder.config} has {key} = "{kept}"; change it there, or leave {key}= out')
    async with daemon.Node(folder, daemon=True) as node, local_api(node):
        commands = Commands(node)
        try:
            yield Node(commands)
        finally:
            commands.close()


def _same_table(kept: str | None, given: str | None) -> bool:
    """The config has the engine's spelling, which may differ in case and add the schema."""
    return given is None or f".{kept}".lower().endswith(f".{given.lower()}")
