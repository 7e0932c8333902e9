from datetime import UTC, datetime
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncd.replica.axis import COORDINATE, Axis, show_coordinate
from syncd.replica.buckets import bucket_edges
from syncd.replica.ranges import Range, parse_range

NOW = datetime(2025, 1, 1, tzinfo=UTC)


def parsed(axis, low=None, high=None):
    return parse_range(Axis("x", axis), low, high, NOW)


def edges(axis, count, values=(), low=None, high=None):
    marks = [(COORDINATE[axis](value), 1) for value in values]
    return [show_coordinate(axis, e) for e in bucket_edges(axis, parsed(axis, low, high), count, marks)]


def test_a_year_is_cut_into_its_months():
    months = [f"2024-{month:02}-01T00:00:00Z" for month in range(1, 13)] + ["2025-01-01T00:00:00Z"]
    assert edges("time", 12, low="2024", high="2025") == months
    assert edges("time", 12, [f"2024-{month:02}-17" for month in range(1, 13)]) == months


def test_numbers_are_cut_at_round_values():
    assert edges("int", 5, range(3, 998)) == [0, 200, 400, 600, 800, 1000]
    assert edges("float", 3, low="0", high="0.3") == [0, 0.1, 0.2, 0.3]
    assert edges("int", 50, low="5", high="8") == [5, 6, 7, 8]


def test_a_few_outliers_do_not_squeeze_the_rest():
    assert edges("int", 10, [-(10**12), *range(1000), 10**9, 10**15]) == list(range(0, 1001, 100))


def test_text_buckets_hold_equal_shares():
    names = [f"customer-{number:05}" for number in range(1000)]
    cuts = edges("text", 10, names)
    assert [sum(low <= name < high for name in names) for low, high in pairwise(cuts)] == [100] * 10


VALUES = {
    "int": st.integers(-(2**63), 2**63 - 1),
    "float": st.floats(allow_nan=False),
    "time": st.datetimes().map(datetime.isoformat),
    "text": st.text(st.characters(codec="utf-8", exclude_characters="\0")),
}


@pytest.mark.parametrize("axis", VALUES)
@given(data=st.data(), count=st.integers(1, 30))
def test_every_edge_is_an_exact_bound_within_the_range(axis, data, count):
    ends = sorted(map(COORDINATE[axis], data.draw(st.tuples(VALUES[axis], VALUES[axis]))))
    scope = Range(*(data.draw(st.sampled_from([None, end])) for end in ends))
    anything = st.binary() if axis == "text" else st.binary(min_size=8, max_size=8)
    places = data.draw(st.lists(VALUES[axis].map(COORDINATE[axis]) | anything, max_size=12))
    found = bucket_edges(axis, scope, count, [(place, 1) for place in places if scope.holds(place)])
    assert len(found) <= count + 1
    for low, high in pairwise(found):
        typed = [str(show_coordinate(axis, edge)) for edge in (low, high)]
        assert low < high and "\0" not in "".join(typed)
        assert parsed(axis, *typed) == Range(low, high) == scope.overlap(Range(low, high))


@pytest.mark.parametrize("axis", ["int", "time", "text"])
@given(data=st.data(), count=st.integers(1, 30))
def test_the_buckets_of_a_handful_of_records_hold_them_all(axis, data, count):
    usual = {"int": st.integers(-(2**62), 2**62), "text": st.text("abé語", min_size=1)}.get(
        axis, VALUES[axis]
    )
    places = data.draw(st.lists(usual.map(COORDINATE[axis]), min_size=1, max_size=3))
    found = bucket_edges(axis, Range(), count, [(place, 1) for place in places])
    assert all(found[0] <= place < found[-1] for place in places)
