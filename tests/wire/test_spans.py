"""Tables with a span axis, through real replicas."""

import random

import pytest
from msgspec.structs import replace

from syncd.replica.axis import int_coordinate, span_place
from syncd.replica.ledger import Ledger
from syncd.replica.ranges import EVERYTHING, point_range
from syncd.replica.replica import Replica
from syncd.replica.state_file import CONFLICT
from syncd.sources import SourceSettings, open_source
from syncd.wire.messages import schema_hash
from tests.sites import Site, days

STAYS = "CREATE TABLE items (id INTEGER PRIMARY KEY, day INTEGER, until INTEGER, note TEXT)"
ROWS = [(1, 0, 10), (2, 10, 20), (3, 5, None), (4, None, 5), (5, None, None), (6, 15, 15), (7, 30, 25)]


class Hotel(Site):
    def start(self):
        ledger = Ledger(self.state)
        settings = SourceSettings(kind="sqlite", location=str(self.path), table="items", axes=("Day..Until",))
        self.replica = Replica(ledger, open_source(settings, ledger.meta.attachment), self.tick)
        self.replica.take_in()

    def put_all(self, rows):
        self.sql("INSERT OR REPLACE INTO items (id, day, until) VALUES (?, ?, ?)", many=rows)

    def stays(self):
        return self.sql("SELECT id, day, until FROM items ORDER BY id")


@pytest.fixture
def hotel(tmp_path):
    made = []

    def make(rows=(), schema=STAYS):
        made.append(Hotel(tmp_path, "ab"[len(made)], rows, schema))
        return made[-1]

    yield make
    for each in made:
        each.replica.close()


def test_range_selects_the_rows_that_overlap_it(hotel):
    a, b = hotel(ROWS), hotel()
    for scope, keys in (
        (days(10, 15), [2, 3]),
        (days(None, 5), [1, 4]),
        (days(20), [3, 7]),
        (days(7, 7), []),
        (EVERYTHING, [1, 2, 3, 4, 5, 6, 7]),
    ):
        assert a.diff(b, scope) == (keys, [], [])
    b.sync(a, days(9, 11))
    assert b.stays() == ROWS[:3]


def test_instant_selects_the_rows_that_cover_it(hotel):
    a, b = hotel(ROWS), hotel()
    (axis,) = a.replica.ledger.schema.axes
    for at, keys in ((-9, [4]), (5, [1, 3]), (10, [2, 3]), (15, [2, 3, 6]), (25, [3, 7]), (30, [3])):
        assert b.diff(a, point_range(axis, days(at))) == ([], keys, [])


def test_span_that_moves_out_of_the_window_moves_on_the_peer(hotel):
    a, b = hotel(ROWS[:2]), hotel(ROWS[:2])
    a.put(1, 100, 110)
    b.put(2, 10, 12)
    b.sync(a, days(5, 15))
    assert a.stays() == b.stays() == [(1, 100, 110), (2, 10, 12)]
    a.delete(1)
    b.sync(a, days(109, 200))
    assert b.stays() == [(2, 10, 12)]


def test_differences_match_brute_force_before_and_after_a_restart(hotel):
    rng = random.Random(0)
    rows = [(key, day := rng.randrange(1000), day + rng.choice([1, 5, 400])) for key in range(3000)]
    a, b = hotel([*rows, (-1, None, None)]), hotel(rows[60:])
    a.put(60, 1, 999)
    b.put(60, 2, 998)
    for _ in range(2):
        for low, high in ((3, 4), (500, 501), (200, 800), (990, 2000)):
            inside = [key for key, day, until in rows[:60] if day < high and until > low]
            assert a.diff(b, days(low, high)) == (inside, [], [60])
        a.restart()
        b.restart()
    a.sync(b)
    a.restart()
    assert a.stays() == b.stays() and a.replica.ledger.store.count_flagged(CONFLICT) == 1
    assert a.diff(b, days(500, 501)) == ([], [], [])


def test_held_rows_count_in_every_range_that_they_overlap(hotel):
    a, b = hotel(ROWS), hotel(schema=STAYS.replace("until INTEGER", "until INTEGER CHECK (until != 20)"))
    a.sync(b)
    scopes = days(19, 30), days(None, 11), EVERYTHING, days(20), days(None, 10), days(15, 15)
    assert list(map(b.replica.held, scopes)) == [1, 1, 1, 0, 0, 0]


def test_only_spans_are_places_and_only_coordinates_are_bounds(hotel):
    index, one, two = hotel().replica.ledger.index, int_coordinate(1), int_coordinate(2)
    assert index.fits(span_place(one, two)) and index.fits(None) and index.admits(days(1, 2))
    assert not any(map(index.fits, (one, two + one, one + one, one + two + two)))
    assert not index.admits(replace(EVERYTHING, low=one + two))


def test_span_axis_and_point_axis_of_one_name_do_not_match(hotel):
    schema = hotel().replica.ledger.schema
    assert schema_hash(schema) != schema_hash(replace(schema, axes=(replace(schema.axes[0], span=False),)))
