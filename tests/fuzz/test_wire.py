"""Real exchanges in which one message is damaged on its way."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import msgpack
from msgspec.structs import replace

from syncd.errors import SyncdError
from syncd.replica.category_marks import Grouping
from syncd.replica.offer import Head
from syncd.replica.ranges import EVERYTHING
from syncd.wire import messages as m
from syncd.wire.codec import decode_reply, decode_request
from syncd.wire.drift import measure_drift
from syncd.wire.locate import fetch_filter
from syncd.wire.plan import Plan
from syncd.wire.stats import ask_summary, measure_spread
from tests.fuzz.mutations import byte_damage, fuzz, msgpack_damage
from tests.sites import Site, days

SHARED = [(key, key, f"note {key % 3}") for key in range(10, 160)]
HERE, THERE = [*SHARED, (1, 1, "ours"), (3, 3, "one")], [*SHARED, (2, 2, "theirs"), (3, 3, "other")]
scopes = st.sampled_from([days(0, 500), EVERYTHING, days(0)])


class Pair:
    """Two sites that are made anew once an example has changed them."""

    def __init__(self, folders):
        self._folders, self._sites, self._made = folders, [], None

    def fresh(self):
        if list(map(state, self._sites)) != self._made:
            self.close()
            folder = self._folders.mktemp("pair")
            self._sites = [Site(folder, "a", HERE), Site(folder, "b", THERE)]
            for site in self._sites:
                site.replica.group_by(Grouping("note"))
            self._made = list(map(state, self._sites))
        return self._sites

    def close(self):
        for site in self._sites:
            site.replica.close()


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    made = Pair(tmp_path_factory)
    yield made
    made.close()


def state(site):
    with site.replica.view(EVERYTHING) as view:
        return site.rows(), view.fingerprint()


def locate(exchange):
    located = yield from fetch_filter(exchange, None)
    for scope in (EVERYTHING, days(5, 7), days(20, 120), days(None, 50), days(900)):
        located.coverage.may_hold(scope)


def upkeep(exchange):
    """The requests that the other actions do not make."""
    yield from exchange.check()
    yield from exchange.retry()
    yield from exchange.talk.ask(m.Check(*exchange.opening, minhash=True), m.Checked)
    opening = m.Open(*exchange.opening, bytes(24), bytes(m.SYNC_COUNTERS), 1, 2, columns=("note",))
    opened = yield from exchange.talk.ask(opening, m.Opened)
    yield from exchange.talk.ask(m.Look(opened.ids or b""), m.Tallies)
    yield from exchange.talk.ask(m.More(4, 40), m.Cells)
    entry = exchange.replica.ledger.entries([msgpack.encode(10)])[0]
    collect = m.Collect(*exchange.opening, ["a"], [Head(entry.key, entry.revisions)], drop=True)
    yield from exchange.talk.ask(collect, m.Collected)


ACTIONS = {
    "sync": (3, lambda exchange: exchange.sync()),
    "diff": (2, lambda exchange: exchange.diff(Plan())),
    "estimate": (1, lambda exchange: exchange.measure()),
    "drift": (2, lambda exchange: measure_drift(exchange, 4)),
    "summary": (1, lambda exchange: ask_summary(exchange, 0.1)),
    "spread": (2, lambda exchange: measure_spread(exchange, 0.1)),
    "locate": (1, locate),
    "upkeep": (7, upkeep),
}
"""Each with the most requests that it makes."""


def numbers():
    """A made-up size can split an exchange into 65,536 parts. That ends too, but takes minutes."""
    yield from range(20)
    raise SyncdError("the connection was lost")


def damaged(damage, message):
    return b"\0" + damage(msgpack.encode(message))


@pytest.mark.parametrize("name", ACTIONS)
@fuzz()
@given(scope=scopes, turn=st.integers(0, 41), damage=msgpack_damage)
def test_a_damaged_request_is_answered_and_changes_nothing_if_refused(pair, name, scope, turn, damage):
    (here, there), (length, action), turns = pair.fresh(), ACTIONS[name], numbers()

    def through(answer):
        def relay(request):
            if next(turns) != turn % length:
                return answer(request)
            before = state(there)
            try:
                reply = answer(damaged(damage, decode_request(request)))
            except SyncdError as error:
                raise AssertionError("the responder raised instead of answering") from error
            if name != "sync" or isinstance(decode_reply(reply), m.Failure | m.Mismatch):
                assert state(there) == before
            return reply

        return relay

    with suppress(SyncdError):
        here.talk(there, action, scope, through=through)


@pytest.mark.parametrize("name", ACTIONS)
@fuzz()
@given(scope=scopes, turn=st.integers(0, 41), damage=msgpack_damage)
def test_a_damaged_reply_is_used_or_changes_nothing(pair, name, scope, turn, damage):
    (here, there), (length, action), turns = pair.fresh(), ACTIONS[name], numbers()
    before, refused = state(here), False

    def through(answer):
        def relay(request):
            reply = answer(request)
            return damaged(damage, decode_reply(reply)) if next(turns) == turn % length else reply

        return relay

    try:
        here.talk(there, action, scope, through=through)
    except SyncdError:
        refused = True
    if refused or name != "sync":
        assert state(here) == before


@fuzz()
@given(damage=byte_damage, outward=st.booleans())
def test_a_damaged_frame_changes_nothing(pair, damage, outward):
    here, there = pair.fresh()
    before = state(here), state(there)

    def through(answer):
        return lambda request: answer(damage(request)) if outward else damage(answer(request))

    with suppress(SyncdError):
        here.talk(there, ACTIONS["spread"][1], through=through)
    assert (state(here), state(there)) == before


@fuzz()
@given(damage=byte_damage)
def test_made_up_cells_give_the_true_difference_or_an_error(pair, damage):
    here, there = pair.fresh()
    forged = []

    def through(answer):
        def relay(request):
            message = msgpack.decode(msgpack.encode(decode_reply(answer(request))))
            if "cells" in message:
                message["cells"] = damage(message["cells"])
                forged.append(message)
                assert len(forged) < 10
            return b"\0" + msgpack.encode(message)

        return relay

    with suppress(SyncdError):
        assert here.diff(there, through=through) == ([1], [2], [3])
    assert forged


def test_a_record_that_bears_the_digest_of_another_key_is_not_written(pair):
    here, there = pair.fresh()
    taken = here.entry(10).revisions[0].digest

    def through(answer):
        def relay(request):
            reply = decode_reply(answer(request))
            if isinstance(reply, m.Traded):
                reply.offers[:] = [
                    replace(offer, digest=taken) for offer in reply.offers if offer.key == b"\2"
                ]
            return b"\0" + msgpack.encode(reply)

        return relay

    with suppress(SyncdError):
        here.sync(there, through=through)
    assert 2 not in here.rows()
