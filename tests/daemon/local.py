"""Nodes on the test's own event loop, with real TLS between them."""

import json

from syncd.daemon.home import Home
from syncd.daemon.node import Node
from syncd.daemon.registry import COMMANDS
from syncd.daemon.setup import init_home


class EchoNode(Node):
    """Answers each message with the caller's name and the message, unless a test sets `answer`."""

    def __init__(self, home, **options):
        super().__init__(home, **options)
        self.links_seen = []

    async def serve(self, peer, channel):
        await self.answer(peer, channel)

    async def answer(self, peer, channel):
        while True:
            message = await channel.receive()
            await channel.send(peer.encode() + b":" + message)

    def linked(self, peer):
        self.links_seen.append(peer)


class LocalNodes:
    def __init__(self, folder):
        self.folder = folder
        self.running = []

    def home(self, name, folder=None):
        home = Home(self.folder / (folder or name))
        init_home(home, name, "127.0.0.1:0")
        return home

    async def start(self, home, daemon=True, kind=EchoNode, **options):
        node = kind(self.home(home) if isinstance(home, str) else home, daemon=daemon, **options)
        self.running.append(await node.__aenter__())
        return node

    async def stop(self, node):
        self.running.remove(node)
        await node.__aexit__()

    async def pair(self):
        """Two daemons, of which only the first knows where the other is."""
        a, b = await self.start("a"), await self.start("b")
        await know(b, a, address=False)
        await know(a, b)
        return a, b


async def command(node, name, /, **arguments):
    arguments = {{"low": "from", "high": "to"}.get(key, key): value for key, value in arguments.items()}
    return json.loads(await COMMANDS[name].run(node, json.dumps(arguments).encode(), lambda *_: None))


async def know(node, other, address=True):
    where = other.listen if address else None
    await node.edit_config(lambda draft: draft.put_peer(other.config.node.name, other.identity.id, where))


async def echo(node, peer, message=b"hello"):
    async with await node.network.open(peer) as channel:
        await channel.send(message)
        return await channel.receive()
