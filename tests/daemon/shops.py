"""In-process nodes that each have a small SQLite table attached."""

from syncd.daemon.node import Node
from tests.daemon.local import command, know
from tests.sites import ROWS, Items


class Shop(Items):
    async def start(self, nodes, **options):
        self.node = await nodes.start(self.name, kind=Node)
        source = {"kind": "sqlite", "location": str(self.path), "table": "items"}
        await self.do("add", **source | {"axes": ["day"], "every": "manual"} | options)
        return self

    async def do(self, action, **arguments):
        return await command(self.node, action, **{"name": "items"} | arguments)

    async def status(self):
        return (await command(self.node, "status"))["collections"][0]


async def shop(nodes, name, rows=ROWS, schema=None, **options):
    return await Shop(nodes.folder, name, rows, schema).start(nodes, **options)


async def share(a, b):
    """Only the first knows where the other is."""
    await know(b.node, a.node, address=False)
    await know(a.node, b.node)
    await command(b.node, "peer-add", name=a.name, share=["items"])
    await command(a.node, "peer-add", name=b.name, share=["items"])
