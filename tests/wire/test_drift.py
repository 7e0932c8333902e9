"""Drift between real replicas, against counting by hand."""

import random
from itertools import pairwise

import pytest

from syncd.errors import SyncdError
from syncd.index import stored
from syncd.replica.axis import int_coordinate, show_coordinate
from syncd.replica.ranges import EVERYTHING
from syncd.wire import messages as m
from syncd.wire.codec import decode_reply, encode
from syncd.wire.drift import measure_drift
from tests.sites import ROWS, days
from tests.wire.test_spans import hotel  # noqa: F401

MANY = [(key, key // 3, "same") for key in range(3000)]


def drift(here, there, count, scope=EVERYTHING, **options):
    exchange = here.talk(there, lambda exchange: measure_drift(exchange, count), scope, **options)
    return exchange, [show_coordinate("int", edge) for edge in exchange.result.edges]


def test_each_bucket_tells_about_how_much_differs_in_it(site):
    rng = random.Random(1)
    extra = [(10_000 + key, min(int(rng.expovariate(0.01)), 600), "new") for key in range(800)]
    lost = [(20_000, None, "unplaced"), (20_001, 10**12, "far"), (20_002, -(10**9), "far")]
    here, there = site(MANY + extra[::2] + lost[:1]), site(MANY + extra[1::2] + lost[1:])
    exchange, edges = drift(here, there, 20)
    assert edges == list(range(0, 1001, 50))
    for (low, high), found in zip(pairwise(edges), exchange.result.estimates, strict=True):
        true = sum(low <= day < high for _, day, _ in extra)
        assert found == pytest.approx(true, rel=0.3, abs=2) and bool(found) == bool(true)
    assert exchange.result.outside == 3
    assert exchange.estimate == here.talk(there, lambda exchange: exchange.measure()).estimate
    assert (exchange.cost.round_trips, exchange.cost.record_bytes) == (2, 0)
    assert exchange.cost.sketch_bytes < 5000

    bounded, edges = drift(here, there, 2, days(700, 900))
    assert (edges, bounded.result.estimates, bounded.estimate) == ([700, 800, 900], [0, 0], 0)
    assert bounded.cost.round_trips == 1


def test_the_chart_covers_what_only_the_peer_has(site):
    exchange, edges = drift(site(), site(ROWS), 5)
    assert edges == [0, 10, 20, 30, 40, 50]
    assert exchange.result.estimates == [10] * 5


def test_two_empty_nodes_have_no_buckets(site):
    exchange, edges = drift(site(), site(), 5)
    assert (edges, exchange.estimate) == ([], 0)


def test_a_span_counts_in_every_bucket_that_it_overlaps(hotel):  # noqa: F811
    shared = [(key, key, key + 1) for key in range(40)]
    here, there = hotel([*shared, (100, 15, 25), (101, None, -5)]), hotel([*shared, (102, 35, None)])
    exchange, edges = drift(here, there, 4)
    assert edges == [0, 10, 20, 30, 40]
    assert (exchange.result.estimates, exchange.result.outside) == ([0, 1, 1, 1], 1)


def test_only_the_usual_estimators_are_asked_of_the_index(site, monkeypatch):
    here, there, widths, sketch_of = site(MANY), site(), set(), stored.sketch_of

    def noting(sketch, *rest):
        widths.add(getattr(sketch, "width", None))
        return sketch_of(sketch, *rest)

    monkeypatch.setattr(stored, "sketch_of", noting)
    for count in (3, 30, m.MAX_BUCKETS):
        assert len(drift(here, there, count)[0].result.estimates) == count
    assert widths == {None, 512, 2048}


@pytest.mark.parametrize(
    ("edges", "slots", "why"),
    [
        ([b"short", int_coordinate(5)], 3, "does not fit"),
        ([int_coordinate(5), int_coordinate(5)], 3, "do not rise"),
        ([int_coordinate(5), int_coordinate(500)], 3, "within the range"),
        ([int_coordinate(5), int_coordinate(6)], 4, "fingerprints"),
        (list(map(int_coordinate, range(202))), 3, "malformed"),
    ],
)
def test_a_bad_request_is_refused(site, edges, slots, why):
    def ask(exchange):
        return exchange.talk.ask(m.Drift(*exchange.opening, edges, [bytes(24)] * slots), m.Drifted)

    with pytest.raises(SyncdError, match=why):
        site().talk(site(), ask, days(0, 300))


@pytest.mark.parametrize(
    "lie",
    [
        m.Sampled([(b"short", 1)]),
        m.Drifted([(99, bytes(24), 8, bytes(64))]),
        m.Drifted([(2, bytes(24), 7, bytes(64))]),
        m.Drifted([(2, bytes(24), 8, bytes(1024))]),
    ],
)
def test_a_bad_reply_is_a_protocol_error(site, lie):
    def lying(answer):
        return lambda request: (
            encode(lie) if type(decode_reply(reply := answer(request))) is type(lie) else reply
        )

    with pytest.raises(m.ProtocolError):
        drift(site(ROWS), site(), 5, through=lying)
