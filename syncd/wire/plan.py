"""What to do about the keys that differ, decided from both sides' revisions before any value moves."""

from syncd.replica.offer import Want
from syncd.replica.revision import Revisions, in_conflict, merge


class TooMany(Exception):
    """More records differ in content than the plan's limit."""


class Plan:
    def __init__(self, limit: int | None = None, keep_heads: bool = False) -> None:
        self._keep_heads = keep_heads
        self.heads: dict[bytes, Revisions] = {}
        """The peer's revisions of the records that differ in content."""
        self._limit = limit
        self.give: list[Want] = []
        self.want: list[Want] = []
        self.conflicts = 0
        self.only_local: list[bytes] = []
        self.only_peer: list[bytes] = []
        self.changed: list[bytes] = []
        self._seen: set[bytes] = set()

    @property
    def keys(self) -> int:
        return len(self._seen)

    def add(self, key: bytes, ours: Revisions, theirs: Revisions) -> None:
        if ours == theirs or key in self._seen:
            return
        self._seen.add(key)
        merged = merge(ours, theirs)
        self.conflicts += in_conflict(merged)
        for has, lacks, wants in ((ours, theirs, self.give), (theirs, ours, self.want)):
            skip = [each for each in has if each not in merged or each in lacks]
            if len(skip) < len(has):
                wants.append(Want(key, tuple(each.id for each in skip)))
        here, there = (side[0].content if side else None for side in (ours, theirs))
        if here == there:
            return
        listed = self.only_peer if here is None else self.only_local if there is None else self.changed
        listed.append(key)
        if self._keep_heads:
            self.heads[key] = theirs
        count = len(self.only_local) + len(self.only_peer) + len(self.changed)
        if self._limit is not None and count > self._limit:
            raise TooMany
