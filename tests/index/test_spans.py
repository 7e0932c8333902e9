"""The span index against a dict."""

import random

import numpy as np
import pytest

from syncd.index import IndexInputError, SpanIndex, btree, order, spans, stored
from syncd.index.view import part_of, union
from syncd.sketch import IBF, Elements, Estimator, Fingerprint, IBFSketch
from tests.index.test_index import assert_holds, made
from tests.index.test_model import SumOfRefs, elements, triples

COORDINATES = [*range(40), 2**63 - 1, 2**63, 2**64 - 2, 2**64 - 1]


def bound(number):
    return None if number is None else number.to_bytes(8)


def overlaps(span, low, high):
    start, end = span
    return max(start, low or 0) < min(max(end, start + 1), 2**64 if high is None else high)


def ends(some):
    return [bound(start) for start, _ in some], [bound(end) for _, end in some]


def listed(view):
    return sorted(triple for chunk in view.chunks() for triple in triples(chunk))


def check(view, inside, held, every_id):
    expected = elements(inside)
    assert listed(view) == sorted(inside)
    assert view.fingerprint() == Fingerprint.of(expected)
    assert view.estimator(4) == Estimator.of(expected.ids, 4)
    assert view.sketch(IBFSketch(0, 5)) == IBF.of(expected.ids, 5)
    assert view.sketch(SumOfRefs()) == sum(ref for _, _, ref in inside)
    assert sorted(triples(view.find(every_id))) == sorted(held)
    even, odd = part_of(view, 0, 2), part_of(view, 1, 2)
    assert listed(odd) == sorted(triple for triple in inside if triple[0] % 2)
    assert union(even, odd).fingerprint() == Fingerprint.of(expected)


@pytest.mark.parametrize("seed", range(12))
def test_views_agree_with_brute_force_while_the_index_changes(seed, monkeypatch):
    monkeypatch.setattr(btree, "_LEAF_SIZES", (2, 6, 8))
    monkeypatch.setattr(stored, "_LOG_SIZES", (6, 20))
    monkeypatch.setattr(stored, "_LOG_SHARE", 4)
    monkeypatch.setattr(stored, "_MAX_LAG", 3)
    monkeypatch.setattr(order, "_STEP", 60)
    rng, index, held, every_id, views = random.Random(seed), SpanIndex(), {}, [], []

    def span():
        first = rng.randrange(len(COORDINATES))
        length = rng.choice([0, 1, 2, 5, 50 * (seed % 2)])
        return COORDINATES[first], COORDINATES[min(first + length, len(COORDINATES) - 1)]

    for _ in range(30):
        size = rng.choice([0, 1, 2, 7, 40, 150])
        if rng.random() < 0.55:
            batch = {(rng.getrandbits(64), rng.getrandbits(64), ref): span() for ref in range(size)}
            index.insert(*ends(batch.values()), elements(batch))
            held |= batch
            every_id += [id for id, _, _ in batch]
        else:
            batch = rng.sample(list(held), min(size, len(held)))
            index.remove(*ends([held.pop(triple) for triple in batch]), elements(batch))
        assert len(index) == len(held)
        low, high = (rng.choice([None, end, end, end]) for end in span())
        inside = [triple for triple, at in held.items() if overlaps(at, low, high)]
        views.append((index.view(bound(low), bound(high)), inside, set(held)))
        check(*views[-1], every_id)
        if len(views) > 3:
            check(*views.pop(rng.randrange(4)), every_id)


def test_stored_sketches_of_a_large_index_follow_changes():
    batch, index, rng = made(60_000), SpanIndex(), np.random.default_rng(1)
    starts = rng.integers(0, 10**6, len(batch), np.uint64)
    stops = starts + 10 ** rng.integers(0, 6, len(batch), np.uint64)
    index.insert(starts, stops, batch)
    index.warm()
    index.remove(starts[:500], stops[:500], batch[:500])
    for low, high in ((0, 10), (5_000, 5_001), (900_000, 900_001), (200_000, 800_000), (2**40, 2**41)):
        with index.view(bound(low), bound(high)) as view:
            assert_holds(view, batch[(starts < high) & (stops > low) & (batch.refs >= 500)])


def test_listing_a_late_window_reads_only_the_leaves_that_reach_it(monkeypatch):
    batch, index, read = made(50_000), SpanIndex(), []
    starts = batch.refs.astype(np.uint64)
    stops = starts + np.uint64(3)
    stops[7] = 2**64 - 1
    index.insert(starts, stops, batch)

    def counted(*pieces):
        read.extend(stored.rows_in(*pieces))
        return read

    monkeypatch.setattr(spans, "rows_in", counted)
    found = Elements.concatenate(list(index.view(bound(49_000), bound(49_001)).chunks()))
    assert sorted(found.refs.tolist()) == [7, 48_998, 48_999, 49_000]
    assert sum(map(len, read)) <= 3 * 1024


@pytest.mark.parametrize(
    ("call", "given", "rows", "message"),
    [
        ("insert", [(5, 4)], [2], "ends before it starts"),
        ("insert", [(1, 2)], [0], "twice"),
        ("insert", [(1, 2), (1, 2)], [2], "one each"),
        ("remove", [(1, 4), (2, 7)], [0, 1], "the end that it was inserted with"),
        ("remove", [(1, 4), (3, 6)], [0, 1], "where it was inserted"),
        ("remove", [(1, 4), (1, 4)], [0, 0], "once"),
        ("remove", [(1, 4)], [2], "holds no element"),
    ],
)
def test_refused_change_leaves_the_index_as_it_was(call, given, rows, message):
    batch, index = made(3), SpanIndex()
    index.insert(*ends([(1, 4), (2, 6)]), batch[:2])
    with pytest.raises(IndexInputError, match=message):
        getattr(index, call)(*ends(given), batch[np.array(rows)])
    assert len(index) == 2
    assert_holds(index.view(), batch[:2])
    assert_holds(index.view(bound(4)), batch[1:2])


def test_reversed_and_misshapen_bounds_are_refused():
    for low, high in ((bound(2), bound(1)), (bytes(16), None)):
        with pytest.raises(IndexInputError):
            SpanIndex().view(low, high)
