"""The commands that pause, resume and verify collections."""

from msgspec import Struct

from syncd.daemon.command import Named, Progress
from syncd.daemon.node import Node
from syncd.replica.intake import Remedy
from syncd.replica.replica import Replica
from syncd.sources.records import RecordSource


class Resume(Named, frozen=True):
    remedy: Remedy | None = None


class Paused(Struct, frozen=True):
    paused: list[str]


class Resumed(Struct, frozen=True):
    resumed: list[str]
    changed: int
    """Records that the source no longer held as the state said."""


class Verified(Struct, frozen=True):
    records: int
    repaired: int


async def pause(node: Node, request: Named, progress: Progress) -> Paused:
    def work(name: str, replica: Replica) -> str:
        replica.pause()
        return name

    return Paused(await node.on_each(request.name, work, progress))


async def resume(node: Node, request: Resume, progress: Progress) -> Resumed:
    def work(name: str, replica: Replica) -> tuple[str, int]:
        # A refill needs a file to fill, and only this one is syncd's to create.
        if request.remedy == "refill" and isinstance(replica.source, RecordSource):
            replica.source.put([], create=True)
        return name, replica.resume(request.remedy)

    changed = await node.on_each(request.name, work, progress)
    for peer in node.config.peers:
        node.collections.wake(peer)
    return Resumed([name for name, _ in changed], sum(count for _, count in changed))


async def verify(node: Node, request: Named, progress: Progress) -> Verified:
    def work(_: str, replica: Replica) -> tuple[int, int]:
        replica.ledger.store.check()
        replica.take_in()
        repaired = replica.take_in(rescan=True)
        replica.retry()
        return replica.ledger.meta.records, repaired

    records, repaired = zip(*await node.on_each(request.name, work, progress), strict=True)
    return Verified(sum(records), sum(repaired))
