"""Merges revisions into the ledger and writes the winners to the source.

The two share no transaction. So the writer records its intent, writes, and confirms; after a crash,
`recover` compares digests.
"""

from collections.abc import Mapping, Sequence

from msgspec import Struct, msgpack
from msgspec.structs import replace

from syncd.replica.entry import Entry
from syncd.replica.history import Cause, Past
from syncd.replica.intake import displaced
from syncd.replica.ledger import Change, Ledger
from syncd.replica.offer import Offer
from syncd.replica.reader import Found, Reader, as_expected
from syncd.replica.revision import Revision, Revisions, advanced, merge, tombstone
from syncd.replica.source import Outcome, Refused, Source, SourceReplaced, Write, Written


class Incoming(Struct, frozen=True, gc=False):
    """Revisions of one key, with the values of the live ones by digest."""

    revisions: Revisions = ()
    values: dict[bytes, bytes] = {}
    replace: bool = False
    """Forget the key's own revisions instead of merging with them."""


class Result(Struct):
    changes: list[Change] = []
    stale: list[bytes] = []
    """Keys under which the source does not hold what the ledger says. Nothing was done for them."""
    refused: dict[bytes, str] = {}
    unchanged: list[Entry] = []


class _Plan(Struct, frozen=True, gc=False, array_like=True):
    after: Entry
    """As it will be if the source takes the winner unaltered."""
    history: Sequence[Past]


class Writer:
    def __init__(self, ledger: Ledger, source: Source, reader: Reader) -> None:
        self._ledger = ledger
        self._source = source
        self._reader = reader

    def settle(
        self, incoming: Mapping[bytes, Incoming], now: int, peer: str | None, hold: bool = True
    ) -> Result:
        """Handles one step of keys. Without `hold`, a refused key stays as it was."""
        result = Result()
        history: list[Past] = []
        due: list[tuple[Entry, Revisions]] = []
        for entry in self._ledger.entries(list(incoming)):
            news = incoming[entry.key]
            revisions = merge(() if news.replace else entry.revisions, news.revisions)
            if not entry.shows(revisions[0]):
                due.append((entry, revisions))
            elif revisions == entry.revisions:
                result.unchanged.append(entry)
            else:
                after = entry.settled(revisions, news.values, entry.shown)
                result.changes.append((entry, after))
                history += displaced(entry, after, now, peer)
        history += self._write(due, incoming, result, now, peer, hold)
        if result.changes or self._ledger.intent:
            self._ledger.commit(result.changes, history)
        return result

    def create(self, offers: Sequence[Offer]) -> Sequence[Offer]:
        """A quicker `settle` for a batch of keys that are all new, as in a first copy. Returns what it left.

        It takes no part of a mixed batch, whose inserts may have to wait for its updates and deletions.
        """
        keys = [offer.key for offer in offers]
        live = [offer for offer in offers if offer.value]
        if not live or len(set(keys)) < len(keys) or self._ledger.store.knows_any(keys):
            return offers
        plans = [
            _Plan(Entry(o.key, 0, (Revision(o.digest, o.version, o.place, False),), o.digest), ())
            for o in live
        ]
        self._ledger.intend(msgpack.encode(plans))
        outcomes = self._source.write([Write(offer.key, None, offer.value) for offer in live])

        result, created = Result(), []
        for offer, plan, outcome in zip(live, plans, outcomes, strict=True):
            if type(outcome) is Written and outcome.record and outcome.record.digest == offer.digest:
                created.append(plan.after)
            elif offer.value:
                _confirm(Entry(offer.key), {offer.digest: offer.value}, plan, outcome, result, hold=True)
        self._ledger.commit(result.changes, created=created)
        stale = set(result.stale)
        return [offer for offer in offers if not offer.value or offer.key in stale]

    def recover(self, now: int) -> list[bytes]:
        """Confirms the writes of an interrupted batch that the source shows.

        Any other content counts as a local edit that never saw the write. That may cost a conflict, but
        no value. Returns the keys under which the intake will find such content.
        """
        ledger = self._ledger
        if ledger.intent is None:
            return []
        plans = msgpack.decode(ledger.intent, type=list[_Plan])
        keys = [plan.after.key for plan in plans]
        try:
            touched = set(self._source.changes(ledger.meta.position).keys)
            found = self._source.read(keys)
        except SourceReplaced:
            touched, found = set(), {}
        changes: list[Change] = []
        history: list[Past] = []
        suspects = []
        for before, plan in zip(ledger.entries(keys), plans, strict=True):
            if as_expected(plan.after, found):
                changes.append((before, plan.after))
            elif not as_expected(before, found):
                suspects.append(before.key)
            elif before.key in touched and not before.hold:
                # It may have been written and then changed back, which is an edit like any other.
                base = (before.revisions or plan.after.revisions)[0]
                version = advanced(before.seen, ledger.meta.actor, now)
                again = (
                    replace(base, version=version)
                    if before.shown
                    else tombstone(before.key, version, base.place)
                )
                after = before.settled((again,), {}, before.shown)
                changes.append((before, after))
                history += displaced(before, after, now, None)
            if not as_expected(before, found):
                history += plan.history
        ledger.commit(changes, history)
        return suspects

    def _write(
        self,
        due: Sequence[tuple[Entry, Revisions]],
        incoming: Mapping[bytes, Incoming],
        result: Result,
        now: int,
        peer: str | None,
        hold: bool,
    ) -> list[Past]:
        found: Found = self._reader.read([entry.key for entry, _ in due if entry.shown])
        work: list[tuple[Entry, dict[bytes, bytes]]] = []
        plans: list[_Plan] = []
        writes: list[Write] = []
        for entry, revisions in due:
            key, winner, values = entry.key, revisions[0], incoming[entry.key].values
            if entry.shown and not as_expected(entry, found):
                result.stale.append(key)
                continue
            past = []
            if old := found.get(key):
                values = {old.digest: old.value} | values
                cause: Cause = "deleted" if winner.deleted else "overwritten"
                past.append(Past(key, old.value, old.digest, old.place, cause, now, peer))
            after = entry.settled(revisions, values, winner.content)
            value = None if winner.deleted else entry.kept.get(winner.digest) or values[winner.digest]
            work.append((entry, values))
            plans.append(_Plan(after, past + displaced(entry, after, now, peer)))
            writes.append(Write(key, entry.shown, value))
        if not writes:
            return []

        self._ledger.intend(msgpack.encode(plans))
        outcomes = self._source.write(writes)

        history: list[Past] = []
        for (entry, values), plan, outcome in zip(work, plans, outcomes, strict=True):
            after = _confirm(entry, values, plan, outcome, result, hold)
            history += plan.history if isinstance(outcome, Written) else displaced(entry, after, now, peer)
        return history


def _confirm(
    entry: Entry, values: dict[bytes, bytes], plan: _Plan, outcome: Outcome, result: Result, hold: bool
) -> Entry:
    """Enters in `result` what a write made of the entry, and returns that."""
    after = plan.after
    if isinstance(outcome, Written):
        shown = outcome.record.digest if outcome.record else None
        if shown != after.shown:
            after = entry.settled(after.revisions, values, shown)
    elif isinstance(outcome, Refused):
        result.refused[entry.key] = outcome.reason
        after = entry.held(after.revisions, values, outcome) if hold else entry
    else:
        result.stale.append(entry.key)
        return entry
    if after == entry:
        result.unchanged.append(entry)
    else:
        result.changes.append((entry, after))
    return after
