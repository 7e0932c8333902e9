"""One node's copy of a collection: a source, and what is known about each of its records."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from msgspec import Struct

from syncd.errors import SyncdError
from syncd.index import View
from syncd.replica.categories import Categories
from syncd.replica.category_marks import Grouping
from syncd.replica.entry import Entry
from syncd.replica.intake import Clock, Intake, Paused, Progress, Remedy, quiet
from syncd.replica.ledger import Ledger
from syncd.replica.meta import Pause
from syncd.replica.mode import Mode
from syncd.replica.offer import Offer, Want
from syncd.replica.ranges import Range
from syncd.replica.reader import Found, Reader, as_expected
from syncd.replica.revision import Revision, in_conflict
from syncd.replica.source import Reference, Source, SourceBusy, SourceUnavailable
from syncd.replica.state_file import HELD
from syncd.replica.writer import Incoming, Result, Writer

_ATTEMPTS = 3
"""How often a record that other programs keep changing is tried, before it is left for the next exchange."""
_NEEDS = 5000


class Applied(Struct):
    changed: int = 0
    conflicts: int = 0
    skipped: int = 0
    """Records that could not be read, or would not stay still. They will differ again next time."""
    ahead: list[Want] = []
    """Keys of which this replica has revisions that were not offered."""


class Replica:
    """Every method may block. All are called from the thread that opened the ledger."""

    def __init__(self, ledger: Ledger, source: Source, clock: Clock, progress: Progress = quiet) -> None:
        self.ledger = ledger
        self.source = source
        self.clock = clock
        self.mode: Mode = "two-way"
        self.categories: Categories | None = None
        self._progress = progress
        self._reader = Reader(source)
        self._writer = Writer(ledger, source, self._reader)

    def close(self) -> None:
        self.group_by(None)
        self.source.close()
        self.ledger.close()

    def group_by(self, grouping: Grouping | None) -> None:
        if self.categories and self.categories.grouping != grouping:
            self.categories.close()
            self.categories = None
        if grouping and not self.categories:
            self.categories = Categories(self.ledger, self.source, grouping, self._progress)

    def take_in(self, suspects: Sequence[bytes] = (), rescan: bool = False, thorough: bool = True) -> int:
        """Learns every write that the source has committed. Returns how many records changed.

        Unless `thorough`, a source that tracks nothing is asked only about the `suspects`.
        """
        if pause := self.ledger.meta.pause:
            raise Paused(pause.reason)
        return self._intake(None).run(suspects, rescan, thorough)

    def pending(self) -> int:
        """How many changes wait in the source, as far as it can tell."""
        meta = self.ledger.meta
        with suppress(SyncdError):  # `take_in` deals with it
            return len(self.source.changes(meta.position).keys) if meta.position and not meta.pause else 0
        return 0

    def look(self) -> SyncdError | None:
        """`take_in` for those who can also do with what is known already. Returns the obstacle, if any."""
        try:
            self.take_in(thorough=False)
        except SyncdError as error:
            return error
        return None

    def pause(self) -> None:
        if not self.ledger.meta.pause:
            self.ledger.note(
                pause=Pause("paused on request; `syncd resume` starts it again", self.ledger.meta.records)
            )

    def resume(self, remedy: Remedy | None = None) -> int:
        """Without a remedy, the guard pauses again if its cause is still there. Only a pause needs a remedy."""
        if not self.ledger.meta.pause:
            with suppress(Paused):
                self.take_in()
                return 0
        changed = self._intake(remedy).run()
        self.retry()
        return changed

    def view(self, scope: Range) -> View:
        return self.ledger.index.view(scope)

    def held(self, scope: Range) -> int:
        inside = scope.meets if self.ledger.schema.axes[0].span else scope.holds
        return sum(map(inside, self.ledger.store.held_places()))

    def offers(self, wants: Sequence[Want]) -> Iterator[Offer | None]:
        """The wanted revisions, winners first. None stands for a record that cannot be read just now."""
        skips = {want.key: want.skip for want in wants}
        for keys in self._reader.steps(list(skips)):
            for attempt in range(_ATTEMPTS):
                if attempt:
                    self.take_in(keys, thorough=False)
                entries = self.ledger.entries(keys)
                found = self._reader.read([entry.key for entry in entries if entry.shown and not entry.hold])
                keys = []
                for entry in entries:
                    if entry.shown and not entry.hold and not as_expected(entry, found):
                        if entry.key in found:
                            keys.append(entry.key)
                        else:
                            yield None
                        continue
                    skip = skips[entry.key]
                    for each in entry.revisions:
                        if not skip or each.id not in skip:
                            yield Offer(
                                entry.key, each.digest, each.version, each.place, _value(entry, each, found)
                            )
                if not keys:
                    break
            yield from [None] * len(keys)

    def offers_at(self, rows: Sequence[int]) -> Iterator[Offer | None]:
        """`offers` of whole entries by their rows, which is quicker for those that the source simply shows."""
        store = self.ledger.store
        for some in self._reader.steps(rows):
            plain = store.plain(some)
            found = self._reader.read([key for key, _, _, _ in plain])
            ready = [
                Offer(key, digest, version, place, record.value)
                for key, digest, version, place in plain
                if (record := found.get(key)) and record.digest == digest
            ]
            others = []
            if len(ready) < len(some):
                done = {offer.key for offer in ready}
                others = [Want(key) for key in store.keys(some) if key not in done]
            yield from ready
            yield from self.offers(others)

    def apply(self, offers: Sequence[Offer], peer: str) -> Applied:
        """Merges a peer's revisions, and writes or holds the winners."""
        self._require_writable()
        self.take_in(thorough=False)
        left = self._writer.create(offers)
        applied, offers = Applied(len(offers) - len(left)), left
        incoming: dict[bytes, Incoming] = {}
        for offer in offers:
            news = Incoming((offer.revision,), {offer.digest: offer.value} if offer.value else {})
            if earlier := incoming.get(offer.key):
                news = Incoming(earlier.revisions + news.revisions, earlier.values | news.values)
            incoming[offer.key] = news
        for result in self._settle(incoming, peer):
            applied.skipped += len(result.stale)
            merged = [after for before, after in result.changes if before.revisions != after.revisions]
            applied.changed += len(merged)
            applied.conflicts += sum(in_conflict(entry.revisions) for entry in merged)
            for entry in [after for _, after in result.changes] + result.unchanged:
                offered = incoming[entry.key].revisions
                if entry.revisions != offered and not set(entry.revisions) <= set(offered):
                    applied.ahead.append(
                        Want(entry.key, tuple(r.id for r in offered if r in entry.revisions))
                    )
        return applied

    def retry(self) -> int:
        """Writes held records until no more fit. Returns how many did."""
        store, written = self.ledger.store, 0
        rows = store.flagged(HELD)
        backwards = False
        while rows and self.mode != "audit":
            keys = store.keys(rows)
            # One record may wait for another in a later step, so each pass turns round.
            for _ in self._settle(dict.fromkeys(keys[::-1] if backwards else keys, Incoming()), None):
                pass
            left = store.flagged(HELD)
            if len(left) >= len(rows):
                break
            written += len(rows) - len(left)
            rows, backwards = left, not backwards
        return written

    def values(self, entry: Entry) -> list[bytes | None]:
        """The value of each revision. None for a deletion, and for one that the source no longer shows."""
        found: Found = {}
        with suppress(SourceUnavailable, SourceBusy):
            found = self._reader.read([entry.key] if entry.shown and not entry.hold else [])
        if as_expected(entry, found):
            return [_value(entry, revision, found) for revision in entry.revisions]
        return [entry.kept.get(revision.digest) for revision in entry.revisions]

    def edit(self, edits: Mapping[bytes, Incoming], peer: str | None, hold: bool) -> Result:
        """Settles revisions that this node has just made. Without `hold`, a refused one is dropped."""
        self._require_writable()
        total = Result()
        # No second attempt: an edit taken in meanwhile would share this one's actor without descending from it.
        for keys in self._reader.steps(list(edits)):
            result = self._writer.settle({key: edits[key] for key in keys}, self.clock(), peer, hold)
            total.stale += result.stale
            total.refused |= result.refused
        self._mark()
        return total

    def needs(self) -> list[Reference]:
        """The parents that held records wait for; some thousands at a time."""
        store, found = self.ledger.store, dict[Reference, None]()
        rows = store.flagged(HELD)
        for start in range(0, len(rows), _NEEDS):
            if len(found) < _NEEDS:
                holds = [entry.hold for entry in store.by_row(rows[start : start + _NEEDS])]
                found |= {each: None for hold in holds if hold for each in hold.needs}
        return list(found)[:_NEEDS]

    def _require_writable(self) -> None:
        if self.mode == "audit":
            raise SyncdError("its mode is audit, which never writes; change `mode` in config.toml")

    def _settle(self, incoming: Mapping[bytes, Incoming], peer: str | None) -> Iterator[Result]:
        """Only the last attempt at a step reports stale keys."""
        for step in self._reader.steps(list(incoming)):
            keys, suspects = step, list[bytes]()
            for attempt in reversed(range(_ATTEMPTS)):
                self.take_in(suspects, thorough=False)
                result = self._writer.settle({key: incoming[key] for key in keys}, self.clock(), peer)
                keys = suspects = result.stale
                if attempt:
                    result.stale = []
                yield result
                if not keys:
                    break
        self._mark()

    def _mark(self) -> None:
        """Stores the position that follows our own writes, or a backup from before them would pass unnoticed."""
        self.look()

    def _intake(self, remedy: Remedy | None) -> Intake:
        now = self.clock()
        suspects = self._writer.recover(now)
        policy = "audit" if self.mode == "audit" else remedy
        return Intake(self.ledger, self.source, self._reader, now, self._progress, policy, suspects)


def _value(entry: Entry, revision: Revision, found: Found) -> bytes | None:
    if revision.deleted:
        return None
    if kept := entry.kept.get(revision.digest):
        return kept
    record = found[entry.key]
    assert record, "a live revision is either kept or shown"
    return record.value
