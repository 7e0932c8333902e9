"""What a replica knows about one key, and every way in which that changes.

The value of each live revision is always at hand: in `kept`, or in the source if that shows it.
"""

from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import replace

from syncd.replica.revision import (
    ACTOR_BYTES,
    Revision,
    Revisions,
    advanced,
    first_revision,
    joined,
    merge,
    tombstone,
)
from syncd.replica.source import Record, Reference, Refused

UNWRITTEN = "waiting to be written"


class Hold(Struct, frozen=True, gc=False, array_like=True):
    """The winner is not in the source."""

    reason: str
    base: bytes
    """The version of what the source shows instead. A local edit descends from this, not from the winner."""
    needs: tuple[Reference, ...] = ()


class Entry(Struct, frozen=True, gc=False, array_like=True):
    key: bytes
    row: int = 0
    """Its number in the state store; 0 until it is stored."""
    revisions: Revisions = ()
    shown: bytes | None = None
    """The digest in the source. It is not the winner's if that is held, or if the source altered it."""
    kept: dict[bytes, bytes] = {}
    """Values by digest: of the losers, and of a winner that is held or altered."""
    hold: Hold | None = None

    @property
    def seen(self) -> bytes:
        """The version that the source's content descends from."""
        return self.hold.base if self.hold else joined(self.revisions)

    def began_as(self, record: Record) -> bool:
        return record.digest[:ACTOR_BYTES] in self.revisions[0].vector

    def shows(self, winner: Revision) -> bool:
        """Whether the source can stay as it is if `winner` wins."""
        if winner.content == self.shown:
            return True
        return self.hold is None and bool(self.revisions) and winner.content == self.revisions[0].content

    def settled(self, revisions: Revisions, values: Mapping[bytes, bytes], shown: bytes | None) -> "Entry":
        """The source shows the winner of `revisions`, in the form `shown`."""
        return Entry(self.key, self.row, revisions, shown, self._keep(revisions, values, shown))

    def held(self, revisions: Revisions, values: Mapping[bytes, bytes], refusal: Refused) -> "Entry":
        """The source stays as it is, although the winner of `revisions` is something else."""
        kept = self._keep(revisions, values, None)
        return Entry(
            self.key, self.row, revisions, self.shown, kept, Hold(refusal.reason, self.seen, refusal.needs)
        )

    def edited(self, record: Record | None, actor: bytes, now: int) -> "Entry":
        """Another program changed or deleted the record."""
        shown = record.digest if record else None
        if self.hold and shown == self.revisions[0].content:
            return self.settled(self.revisions, {}, shown)
        seen = self.seen
        if record is None:
            revision = tombstone(self.key, advanced(seen, actor, now), self.revisions[0].place)
        elif seen:
            revision = Revision(record.digest, advanced(seen, actor, now), record.place, False)
        else:
            revision = first_revision(record)
        if self.hold is None:
            return Entry(self.key, self.row, (revision,), shown)
        return self._showing(self.revisions, (revision,), record)

    def migrated(self, record: Record) -> "Entry":
        """A change of schema, and no edit, gave the record new content.

        The version stays. So nodes that make the same change agree, and a real edit still supersedes it.
        """
        winner = self.revisions[0]
        if self.hold or self.kept or len(self.revisions) > 1:
            kept = self.kept if self.hold else {winner.digest: record.value} | self.kept
            return replace(self, shown=record.digest, kept=kept)
        return Entry(
            self.key, self.row, (Revision(record.digest, self.seen, record.place, False),), record.digest
        )

    def audited(self, record: Record | None) -> "Entry":
        """Only the content counts, as if the record had always been so."""
        if record is None:
            return Entry(self.key, self.row)
        return Entry(self.key, self.row, (first_revision(record),), record.digest)

    def reset(self, record: Record | None) -> "Entry":
        """The source lost its state. Revisions whose value went with it are forgotten, for peers to resend."""
        remaining = tuple(each for each in self.revisions if each.deleted or each.digest in self.kept)
        return self._showing(remaining, (first_revision(record),) if record else (), record)

    def displaced(self, after: "Entry") -> list[tuple[Revision, bytes]]:
        """The losers and held revisions whose only value here is let go on the way to `after`."""
        staying = {revision.digest for revision in after.revisions}
        if self.hold is None and self.revisions:
            staying.add(self.revisions[0].digest)
        gone = {each.digest: each for each in self.revisions if each.digest not in staying}
        return [(each, self.kept[digest]) for digest, each in gone.items() if digest in self.kept]

    def _showing(self, known: Revisions, local: Revisions, record: Record | None) -> "Entry":
        revisions = merge(known, local)
        shown = record.digest if record else None
        values = {record.digest: record.value} if record else {}
        if not revisions or revisions[0].content == shown:
            return self.settled(revisions, values, shown)
        hold = Hold(self.hold.reason if self.hold else UNWRITTEN, joined(local))
        return Entry(self.key, self.row, revisions, shown, self._keep(revisions, values, None), hold)

    def _keep(
        self, revisions: Revisions, values: Mapping[bytes, bytes], in_source: bytes | None
    ) -> dict[bytes, bytes]:
        return {
            each.digest: self.kept.get(each.digest) or values[each.digest]
            for each in revisions
            if not each.deleted and (each.digest != in_source or each.digest != revisions[0].digest)
        }
