"""Forgetting deletions. `docs/conflicts.md` says when that is safe."""

from collections.abc import Sequence

from syncd.replica.entry import Entry
from syncd.replica.ledger import Ledger
from syncd.replica.offer import Head


def settled(ledger: Ledger, tombstones: Sequence[Head]) -> list[bytes]:
    """The keys under which this replica has just these tombstones, or nothing."""
    return [entry.key for entry in _matching(ledger, tombstones)]


def forget(ledger: Ledger, tombstones: Sequence[Head]) -> int:
    changes = [(entry, Entry(entry.key, entry.row)) for entry in _matching(ledger, tombstones) if entry.row]
    if changes:
        ledger.commit(changes)
    return len(changes)


def _matching(ledger: Ledger, tombstones: Sequence[Head]) -> list[Entry]:
    given = {head.key: head.revisions for head in tombstones}
    return [
        entry
        for entry in ledger.entries(list(given))
        if not entry.row
        or (entry.revisions == given[entry.key] and entry.revisions[0].deleted and not entry.shown)
    ]
