import random

import pytest

from syncd.replica import coverage
from syncd.replica.axis import Axis, float_coordinate, int_coordinate, span_place, time_coordinate
from syncd.replica.ledger import Ledger
from syncd.replica.ranges import EVERYTHING, Range
from syncd.replica.source import Schema

DRAWS = {
    "int": lambda chance: int_coordinate(chance.randrange(-(2**63), 2**63) >> chance.randrange(64)),
    "float": lambda chance: float_coordinate(chance.gauss(0, 100)),
    "time": lambda chance: time_coordinate(chance.uniform(1e9, 2e9)),
    "text": lambda chance: b"order-2024-%d" % chance.randrange(10**6),
    "bytes": lambda chance: b"order-2024-" + bytes(chance.choices(b"\0a\xff", k=chance.randrange(12))),
}


@pytest.fixture
def cover(tmp_path):
    ledger = Ledger(tmp_path / "state")

    def build(places, *axes):
        ledger.note(schema=Schema("table", ("id",), axes, ()))
        rows = [
            (n, n.to_bytes(4), n.to_bytes(16), p, bytes(16), b"", 0, None) for n, p in enumerate(places, 1)
        ]
        with ledger.store.transaction():
            ledger.store.insert(rows)
        made = coverage.cover(ledger, 7)
        made.check()
        return made

    yield build
    ledger.close()


@pytest.mark.parametrize("limit", [coverage.MAX_BYTES, 400])
@pytest.mark.parametrize("kind", DRAWS)
def test_no_record_is_missed_and_most_empty_ranges_say_no(cover, monkeypatch, kind, limit):
    monkeypatch.setattr(coverage, "MAX_BYTES", limit)
    chance = random.Random(kind)
    marks = sorted({DRAWS[kind](chance) for _ in range(300)})
    places = chance.sample(marks, len(marks) // 4)
    made, passed = cover(places, Axis("a", kind.replace("bytes", "text"))), []
    for at, low in enumerate([None, *marks]):
        scope = Range(low, [*marks, None, None, None][at + chance.randrange(3)])
        if any(map(scope.holds, places)):
            assert made.may_hold(scope)
        else:
            passed.append(made.may_hold(scope))
    # Zero bytes and long tails are beyond what a word tells apart, so those need only be safe.
    assert limit == 400 or kind == "bytes" or sum(passed) <= len(passed) * 0.02


def test_an_empty_month_between_full_ones_says_no_when_the_finest_levels_do_not_fit(cover, monkeypatch):
    monkeypatch.setattr(coverage, "MAX_BYTES", 3000)
    february, march = (int.from_bytes(time_coordinate(day)) for day in ("2024-02-01", "2024-03-01"))
    steps = range(0, 2_600_000_000_000, 500_000_001)
    places = [at.to_bytes(8) for step in steps for at in (february - 1 - step, march + step)]
    made = cover([place + bytes(8) for place in places], Axis("a", "time"), Axis("b", "int"))
    assert made.levels[-1][0] > 1
    assert not made.may_hold(Range(february.to_bytes(8), march.to_bytes(8)))
    assert made.may_hold(Range(february.to_bytes(8), (march + 1).to_bytes(8)))


@pytest.mark.parametrize("limit", [100, 1])
def test_a_span_is_found_by_every_range_that_it_overlaps(cover, monkeypatch, limit):
    monkeypatch.setattr(coverage, "_MAX_SPANS", limit)
    at = [None, *map(int_coordinate, range(1, 20))]
    places = [span_place(at[a], at[b]) for a, b in [(2, 8), (3, 4), (8, 9), (11, 11), (17, 0)]]
    made = cover(places, Axis("a", "int", span=True))
    for scope in (Range(low, high) for low in at for high in at):
        truth = any(map(scope.meets, places))
        assert made.may_hold(scope) >= truth if limit == 1 else made.may_hold(scope) == truth


def test_a_record_without_a_place_lies_only_in_the_whole(cover):
    made = cover([None], Axis("a", "int"))
    assert made.may_hold(EVERYTHING) and not made.may_hold(Range(int_coordinate(0)))
