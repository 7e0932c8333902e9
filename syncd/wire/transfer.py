"""What both ends do to move records: cut offers into batches, and check those that arrive."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence

import numpy as np

from syncd.index import View
from syncd.replica.mode import receives
from syncd.replica.offer import Offer, Want
from syncd.replica.replica import Applied, Replica
from syncd.replica.revision import PAIR_BYTES, Revision, element_hash, merge, pack, tombstone, unpack
from syncd.replica.source import DIGEST_BYTES, MAX_RECORD_BYTES
from syncd.wire.limits import MAX_ACTORS, MAX_KEY_STEPS, MAX_MESSAGE_STEPS, MAX_REVISIONS, merge_steps
from syncd.wire.messages import BATCH_RECORDS, ProtocolError

BATCH_BYTES = 4 << 20
_STREAM_ROWS = 10 * BATCH_RECORDS
_MAX_COUNTER = 1 << 62


class Outbox:
    """Records that are yet to be sent. Their values are read only as batches are taken."""

    def __init__(self, replica: Replica) -> None:
        self._replica = replica
        self._queue: deque[Iterator[Offer | None]] = deque()
        self._next: Offer | None = None
        self.skipped = 0

    def __len__(self) -> int:
        """How many additions are not known to be used up."""
        return len(self._queue)

    def add(self, wants: Sequence[Want]) -> None:
        if wants:
            self._queue.append(self._replica.offers(wants))

    def add_all(self, view: View) -> None:
        self._queue.append(self._stream(view))

    def take(self) -> list[Offer]:
        batch: list[Offer] = []
        size = 0
        if self._next:
            batch, size, self._next = [self._next], _size(self._next), None
        while self._queue:
            for offer in self._queue[0]:
                if offer is None:
                    self.skipped += 1
                    continue
                size += _size(offer)
                if batch and (size > BATCH_BYTES or len(batch) == BATCH_RECORDS):
                    self._next = offer
                    return batch
                batch.append(offer)
            self._queue.popleft()
        return batch

    def _stream(self, view: View) -> Iterator[Offer | None]:
        """In the order of first indexing, which is that of the keys, so that the peer's tables only append."""
        wanted = np.zeros(self._replica.ledger.last_row + 1, bool)
        for chunk in view.chunks():
            wanted[chunk.refs] = True
        for start in range(0, len(wanted), _STREAM_ROWS):
            rows = start + np.flatnonzero(wanted[start : start + _STREAM_ROWS])
            yield from self._replica.offers_at(rows.tolist())


def accept(replica: Replica, offers: Sequence[Offer], peer: str) -> Applied:
    if not offers:
        return Applied()
    if not receives(replica.mode):
        raise ProtocolError(f"records came although the collection is {replica.mode}")
    verify(replica, offers)
    excess = _past_limits(replica, offers)
    applied = replica.apply([each for each in offers if each.key not in excess] if excess else offers, peer)
    applied.skipped += len(excess)
    return applied


def verify(replica: Replica, offers: Sequence[Offer]) -> None:
    fits = replica.ledger.index.fits
    for offer in offers:
        if len(offer.digest) != DIGEST_BYTES or offer.value == b"" or not offer.key or not fits(offer.place):
            raise ProtocolError("a record has a malformed key, digest, place or value")
        if offer.version and not _well_formed(offer.version):
            raise ProtocolError("a record has a malformed version")
        if offer.value is None and offer.revision != tombstone(offer.key, offer.version, offer.place):
            raise ProtocolError("a deletion has the wrong digest")
    if _borrowed(replica, offers):
        raise ProtocolError("a record bears the digest of another key")


def _borrowed(replica: Replica, offers: Sequence[Offer]) -> bool:
    """Only a source can recompute a digest. One that two keys share would put an element in the index twice."""
    owners: dict[bytes, bytes] = {}
    for offer in offers:
        if owners.setdefault(element_hash(offer.digest, offer.version), offer.key) != offer.key:
            return True
    known = replica.ledger.store.by_row(replica.ledger.index.rows_with(b"".join(owners)))
    return any(owners.get(each.hash, entry.key) != entry.key for entry in known for each in entry.revisions)


def count_keys(offers: Sequence[Offer]) -> int:
    return len({offer.key for offer in offers})


def _past_limits(replica: Replica, offers: Sequence[Offer]) -> set[bytes]:
    """The keys to leave out, so that they block no other. The peer keeps them, and they count as skipped."""
    excess = {each.key for each in offers if len(each.key) + len(each.value or b"") > MAX_RECORD_BYTES}
    counts, store = Counter([offer.key for offer in offers]), replica.ledger.store
    crowded: dict[bytes, list[Revision]] = {key: [] for key, count in counts.items() if count > 1}
    if store.has_detail():  # otherwise no key has several revisions
        known = store.by_key(list(counts))
        crowded |= {key: list(entry.revisions) for key, entry in known.items() if len(entry.revisions) > 1}
    for offer in offers:
        if offer.key in crowded:
            crowded[offer.key].append(offer.revision)
    budget = MAX_MESSAGE_STEPS
    for key, revisions in crowded.items():
        if (steps := merge_steps(revisions)) > budget:
            excess.add(key)
            continue
        budget -= steps
        # Judged after the merge, so that a revision that resolves a full key still gets in.
        if len(revisions) > MAX_REVISIONS or steps > MAX_KEY_STEPS:
            merged = merge(revisions)
            if len(merged) > MAX_REVISIONS or merge_steps(merged) > MAX_KEY_STEPS:
                excess.add(key)
    return excess


def _well_formed(version: bytes) -> bool:
    if len(version) % PAIR_BYTES or len(version) > MAX_ACTORS * PAIR_BYTES:
        return False
    vector = unpack(version)
    return pack(vector) == version and max(vector.values()) < _MAX_COUNTER


def _size(offer: Offer) -> int:
    return len(offer.key) + len(offer.version) + len(offer.place or b"") + len(offer.value or b"")
