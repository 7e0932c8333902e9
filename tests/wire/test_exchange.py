import random

import numpy as np
import pytest
from msgspec.structs import replace

from syncd.errors import SyncdError
from syncd.replica import revision
from syncd.sketch.ibf import CELL_BYTES
from syncd.wire import messages as m
from syncd.wire import transfer
from syncd.wire.codec import decode_reply, decode_request, encode
from syncd.wire.exchange import Exchange
from syncd.wire.plan import Plan, TooMany
from tests.sites import ITEMS, days

ROWS = [(key, key % 100, f"note {key}") for key in range(1000)]


def tapped(requests, replies=None, change=lambda reply: reply):
    def through(answer):
        def tap(data):
            requests.append(decode_request(data))
            reply = change(decode_reply(answer(data)))
            if replies is not None:
                replies.append(reply)
            return encode(reply)

        return tap

    return through


def drifted(site):
    a, b = site(ROWS), site(ROWS)
    a.put_all([(2000, 5, "only a"), (1, 1, "changed on a"), (2001, 50, "outside")])
    a.delete(2)
    b.put_all([(3000, 5, "only b"), (3, 3, "changed on b")])
    return a, b


def test_two_copies_of_one_database_transfer_nothing(site):
    exchange = site(ROWS).sync(site(ROWS))
    assert (exchange.estimate, exchange.cost.round_trips, exchange.cost.record_bytes) == (0, 1, 0)


def test_diff_names_the_records_of_a_range_and_changes_nothing(site):
    a, b = drifted(site)
    before = a.rows(), b.rows()
    assert a.diff(b, days(0, 10)) == ([2000], [2, 3000], [1, 3])
    assert (a.rows(), b.rows()) == before


def test_sync_moves_each_differing_record_once_and_only_the_newer_side(site):
    a, b = drifted(site)
    requests, replies = [], []
    exchange = a.sync(b, days(0, 10), through=tapped(requests, replies))
    given = [offer for each in requests if isinstance(each, m.Trade) for offer in each.give]
    taken = [offer for each in replies if isinstance(each, m.Traded) for offer in each.offers]
    assert (len(given), len(taken)) == (exchange.sent, exchange.received) == (3, 2)
    assert (exchange.cost.find_round_trips, exchange.cost.round_trips) == (1, 3)
    assert a.diff(b) == ([2001], [], [])


@pytest.mark.parametrize(
    ("direction", "left"), [("push", ([], [3000], [3])), ("pull", ([2000, 2001], [2], [1]))]
)
def test_a_one_way_sync_leaves_the_other_way(site, direction, left):
    a, b = drifted(site)
    a.sync(b, direction=direction)
    assert a.diff(b) == left


@pytest.mark.parametrize("rest", [[], ROWS[10:]], ids=["streamed", "sketched"])
@pytest.mark.parametrize("initiator", [0, 1])
def test_a_record_that_left_the_range_moves_on_the_peer_too(site, initiator, rest):
    a, b = site([(1, 1, "x"), *rest]), site([(1, 1, "x"), *rest])
    a.put(1, 500, "x")
    (a, b)[initiator].sync((b, a)[initiator], days(0, 10))
    assert a.rows()[1] == b.rows()[1] == (500, "x")


def test_a_record_with_no_coordinate_syncs_only_with_the_whole_collection(site):
    a, b = site([(1, None, "nowhere")]), site()
    a.sync(b, days(low=-(2**63)))
    assert b.rows() == {}
    a.sync(b)
    assert b.rows() == a.rows()


@pytest.mark.parametrize("initiator", [0, 1])
def test_an_empty_side_is_filled_by_streaming_in_bounded_batches(site, initiator, monkeypatch):
    monkeypatch.setattr(transfer, "BATCH_BYTES", 2000)
    a, b = site(ROWS), site()
    requests = []
    exchange = (a, b)[initiator].sync((b, a)[initiator], through=tapped(requests))
    assert b.rows() == a.rows()
    assert exchange.sent + exchange.received == len(ROWS)
    assert {type(each) for each in requests} == {m.Open, m.Trade}
    assert len(requests) > 10


def test_an_interrupted_sync_keeps_its_progress(site, monkeypatch):
    monkeypatch.setattr(transfer, "BATCH_BYTES", 2000)
    a, b = site(ROWS), site()
    requests = []

    def cut(reply):
        if len(requests) == 5:
            raise ConnectionError
        return reply

    with pytest.raises(ConnectionError):
        a.sync(b, through=tapped(requests, change=cut))
    arrived = len(b.rows())
    assert 0 < arrived < len(ROWS)
    assert a.sync(b).sent == len(ROWS) - arrived
    assert b.rows() == a.rows()


def test_a_huge_difference_is_split_into_parts(site, monkeypatch):
    monkeypatch.setattr(m, "PART_ELEMENTS", 200)
    a, b = site(ROWS), site(ROWS)
    a.sql("UPDATE items SET note = 'new' WHERE id % 2")
    requests = []
    assert a.diff(b, through=tapped(requests)) == ([], [], list(range(1, 1000, 2)))
    assert max(each.parts for each in requests if isinstance(each, m.Open)) >= 5
    assert a.sync(b).sent == 500
    assert b.rows() == a.rows()


def test_a_list_of_ids_is_sent_when_it_is_cheaper(site):
    a, b = site(ROWS), site(ROWS[:5])
    replies = []
    assert a.diff(b, through=tapped([], replies)) == (list(range(5, 1000)), [], [])
    assert (len(replies[0].ids), replies[0].cells) == (40, None)


def test_a_stalled_peel_fetches_only_the_further_cells(site):
    a, b = site(ROWS), site(ROWS)
    a.sql("UPDATE items SET note = 'new' WHERE id < 50")
    requests = []

    def shorten(reply):
        return replace(reply, cells=reply.cells[: 90 * CELL_BYTES]) if isinstance(reply, m.Opened) else reply

    assert a.diff(b, through=tapped(requests, change=shorten)) == ([], [], list(range(50)))
    assert (type(requests[1]), requests[1].start) == (m.More, 90)
    assert sum(isinstance(each, m.Open) for each in requests) == 1


def test_useless_cells_end_in_listing_hashes_not_in_a_wrong_result(site):
    a, b = drifted(site)
    requests = []

    def garble(reply):
        cells = getattr(reply, "cells", None)
        return replace(reply, cells=random.Random(1).randbytes(len(cells))) if cells else reply

    assert a.diff(b, through=tapped(requests, change=garble)) == ([2000, 2001], [2, 3000], [1, 3])
    assert any(isinstance(each, m.Open) and each.exact for each in requests)


def test_two_elements_with_one_id_are_still_told_apart(site, monkeypatch):
    a, b = site(ROWS), site(ROWS)
    real = revision.xxh3_128_digest

    def colliding(data):
        return real(data)[:8] + bytes(8) if len(data) == 16 else real(data)

    monkeypatch.setattr(revision, "xxh3_128_digest", colliding)
    a.put(2000, 5, "only a")
    b.put(3000, 5, "only b")
    assert a.diff(b) == ([2000], [3000], [])


def test_writes_during_an_exchange_do_not_disturb_it(site):
    a, b = drifted(site)
    numbers = iter(range(4000, 5000))

    def write_meanwhile(reply):
        for each in (a, b):
            each.put_all([(next(numbers), 5, "meanwhile"), (3, 3, "hot")])
            each.replica.take_in()
        return reply

    requests = []
    a.sync(b, through=tapped(requests, change=write_meanwhile))
    assert (2000 in b.rows(), 3000 in a.rows()) == (True, True)
    assert sum(isinstance(each, m.Open) for each in requests) == 1
    a.sync(b)
    assert a.rows() == b.rows()


def test_a_check_covers_the_overlap_of_both_windows_in_250_bytes(site):
    a, b = drifted(site)
    exchange = a.talk(b, Exchange.check, days(0, 40), window=days(10, 90))
    assert (exchange.result, exchange.scope) == (True, days(10, 40))
    assert exchange.cost.round_trips == 1
    assert exchange.cost.sketch_bytes <= 250
    assert a.talk(b, Exchange.check, days(0, 40)).result is False


def test_an_estimate_is_close_and_moves_no_record(site):
    a, b = site(ROWS), site(ROWS[:900])
    b.sql("UPDATE items SET note = 'new' WHERE id < 200")
    exchange = a.talk(b, Exchange.measure)
    assert exchange.result == (1000, 900)
    assert np.isclose(exchange.estimate, 500, rtol=0.12)
    assert exchange.cost.record_bytes == 0


@pytest.mark.parametrize("shared", [0, 10])
def test_an_estimate_tells_a_small_overlap(site, shared):
    exchange = site(ROWS[: 500 + shared]).talk(site(ROWS[500:]), Exchange.measure)
    assert (exchange.estimate, exchange.cost.round_trips) == (1000 - shared, 2)


def test_diff_lists_no_more_than_its_limit(site):
    a, b = drifted(site)
    a.talk(b, lambda exchange: exchange.diff(Plan(6)))
    with pytest.raises(TooMany):
        a.talk(b, lambda exchange: exchange.diff(Plan(5)))


def test_a_missing_column_is_named_with_the_side_that_lacks_it(site):
    a, b = site(schema=ITEMS.replace("note TEXT", "note TEXT, Extra")), site()
    with pytest.raises(SyncdError, match='peer "b" has no column "extra"'):
        a.sync(b)
    with pytest.raises(SyncdError, match='this node has no column "extra"'):
        b.sync(a)
