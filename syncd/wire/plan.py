"""What to do about the keys that differ, decided from both sides' revisions before any value moves."""

from syncd.replica.offer import Want
from syncd.replica.revision import Revisions, in_conflict, merge


class Plan:
    def __init__(self) -> None:
        self.give: list[Want] = []
        self.want: list[Want] = []
        self.conflicts: list[bytes] = []
        self.only_local: list[bytes] = []
        self.only_peer: list[bytes] = []
        self.changed: list[bytes] = []
        self._seen: set[bytes] = set()

    @property
    def differences(self) -> int:
        """Records whose content differs. Versions can differ where content does not."""
        return len(self.only_local) + len(self.only_peer) + len(self.changed)

    @property
    def keys(self) -> int:
        return len(self._seen)

    def extend(self, other: "Plan") -> None:
        """Takes in the plan of another part. A key can have an element in both."""
        for name in ("only_local", "only_peer", "changed", "conflicts"):
            getattr(self, name).extend(key for key in getattr(other, name) if key not in self._seen)
        self.give += [want for want in other.give if want.key not in self._seen]
        self.want += [want for want in other.want if want.key not in self._seen]
        self._seen |= other._seen

    def add(self, key: bytes, ours: Revisions, theirs: Revisions) -> None:
        if ours == theirs or key in self._seen:
            return
        self._seen.add(key)
        merged = merge(ours, theirs)
        if in_conflict(merged):
            self.conflicts.append(key)
        for has, lacks, wants in ((ours, theirs, self.give), (theirs, ours, self.want)):
            skip = [each for each in has if each not in merged or each in lacks]
            if len(skip) < len(has):
                wants.append(Want(key, tuple(each.id for each in skip)))
        here, there = (side[0].content if side else None for side in (ours, theirs))
        if here != there:
            (self.only_peer if here is None else self.only_local if there is None else self.changed).append(
                key
            )
