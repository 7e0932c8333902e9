"""Edits that a user orders and syncd makes: resolving, restoring and mirroring."""

from collections.abc import Mapping, Sequence

from syncd.errors import SyncdError
from syncd.replica.entry import Entry
from syncd.replica.history import Past
from syncd.replica.offer import Offer
from syncd.replica.replica import Replica
from syncd.replica.revision import Revision, Revisions, advanced, joined, merge, tombstone
from syncd.replica.writer import Incoming


def resolve(replica: Replica, choices: Sequence[tuple[Entry, Revision]]) -> None:
    """Makes each chosen revision the only one. The others go to the history."""
    _insist(replica, {entry.key: _overruling(replica, entry, chosen) for entry, chosen in choices})


def restore(replica: Replica, past: Past) -> None:
    replica.take_in()
    (entry,) = replica.ledger.entries([past.key])
    content = Revision(past.digest, b"", past.place, False)
    _insist(replica, {past.key: _overruling(replica, entry, content, past.value)})


def prevail(replica: Replica, theirs: Mapping[bytes, Revisions]) -> None:
    """Makes what this node has under each key, or its absence, supersede what a peer has."""
    replica.take_in(thorough=False)
    edits = {}
    for entry in replica.ledger.entries(list(theirs)):
        seen = theirs[entry.key]
        if merge(entry.revisions, seen) != entry.revisions:
            content = entry.revisions[0] if entry.revisions else tombstone(entry.key, b"", seen[0].place)
            edits[entry.key] = _overruling(replica, entry, content, seen=seen)
    replica.edit(edits, None, hold=True)


def submit(replica: Replica, theirs: Mapping[bytes, Revisions], winners: Sequence[Offer], peer: str) -> int:
    """Takes a peer's winner under each key, or else deletes. Returns how many records would not stay still."""
    replica.take_in(thorough=False)
    offered = {offer.key: offer for offer in winners}
    edits = {}
    for entry in replica.ledger.entries(list(theirs)):
        seen, offer = theirs[entry.key], offered.get(entry.key)
        if offer is None:
            absence = tombstone(entry.key, b"", entry.revisions[0].place)
            edits[entry.key] = _overruling(replica, entry, absence, seen=seen)
        elif replica.mode == "receive-only" or merge(entry.revisions, seen) == seen:
            # A receive-only node's own revisions never left it, so it can forget them and be exactly equal.
            values = {offer.digest: offer.value} if offer.value else {}
            edits[entry.key] = Incoming((offer.revision,), values, replace=replica.mode == "receive-only")
        else:
            edits[entry.key] = _overruling(
                replica, entry, offer.revision, offer.value, (*seen, offer.revision)
            )
    return len(replica.edit(edits, peer, hold=True).stale)


def _overruling(
    replica: Replica, entry: Entry, content: Revision, value: bytes | None = None, seen: Revisions = ()
) -> Incoming:
    """`value` may be left out where the replica has it."""
    version = advanced(joined(entry.revisions + seen), replica.ledger.meta.actor, replica.clock())
    if content.deleted:
        return Incoming((tombstone(entry.key, version, content.place),))
    revision = Revision(content.digest, version, content.place, False)
    return Incoming((revision,), {content.digest: value} if value else {})


def _insist(replica: Replica, edits: Mapping[bytes, Incoming]) -> None:
    result = replica.edit(edits, None, hold=False)
    for reason in result.refused.values():
        raise SyncdError(f"the source refuses that value: {reason}")
    if result.stale:
        raise SyncdError("the record changed just now; look at it and try again")
