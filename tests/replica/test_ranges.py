from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncd.errors import SyncdError
from syncd.replica.axis import COORDINATE, Axis, show_coordinate
from syncd.replica.ranges import EVERYTHING, Range, parse_range

NOW = datetime.fromisoformat("2024-04-01T01:30:00+02:00")
ENDS = st.none() | st.binary(max_size=1)


@pytest.mark.parametrize(
    ("text", "instant"),
    [
        ("now", "2024-03-31T23:30"),
        (" Today ", "2024-03-31T00:00"),
        ("-30d", "2024-03-01T23:30"),
        ("+90min", "2024-04-01T01:00"),
        ("-1mo", "2024-02-29T23:30"),
        ("+1y", "2025-03-31T23:30"),
        ("2013", "2013-01-01T00:00"),
        ("2013-03", "2013-03-01T00:00"),
        ("2013-03-01T01:00+01:00", "2013-03-01T00:00"),
    ],
)
def test_time_bound_becomes_an_instant_in_utc(text, instant):
    assert show_coordinate("time", parse_range(Axis("at", "time"), text, None, NOW).low) == f"{instant}:00Z"


@pytest.mark.parametrize(
    ("axis_type", "text"),
    [
        *(("time", text) for text in ("", "soon", "30d", "-30m", "2024-13-01", "+999999999y", "-999999999w")),
        *(("int", "1.5"), ("int", str(2**63)), ("float", "nan"), ("float", "x"), ("text", "é" * 513)),
    ],
)
def test_unreadable_bound_says_what_to_write(axis_type, text):
    with pytest.raises(SyncdError, match=f"as a bound on x:{axis_type}; write"):
        parse_range(Axis("x", axis_type), None, text, NOW)


def test_reversed_range_is_refused():
    with pytest.raises(SyncdError, match="reversed"):
        parse_range(Axis("x", "int"), "10", "9", NOW)


def test_from_is_inclusive_and_to_exclusive():
    bounded = parse_range(Axis("x", "int"), "-1", "2", NOW)
    assert [n for n in range(-5, 5) if bounded.holds(COORDINATE["int"](n))] == [-1, 0, 1]


def test_record_without_a_place_is_only_in_the_whole():
    assert parse_range(Axis("x", "text"), None, None, NOW) == EVERYTHING
    assert EVERYTHING.holds(None) and not Range(low=b"").holds(None)


@given(ENDS, ENDS, ENDS, ENDS, st.none() | st.binary(max_size=2))
def test_overlap_holds_what_both_hold(a, b, c, d, place):
    one, other = Range(a, b), Range(c, d)
    assert one.overlap(other).holds(place) == (one.holds(place) and other.holds(place))
