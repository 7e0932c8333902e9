from datetime import UTC, date, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncd.errors import SyncdError
from syncd.replica.axis import COORDINATE, MAX_TEXT_BOUND, show_coordinate, split_axis

place_int, place_float, place_time, place_text = COORDINATE.values()
NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
ZONES = st.integers(-1439, 1439).map(lambda minutes: timezone(timedelta(minutes=minutes)))
VALUES = {
    "int": st.integers(-(2**63), 2**63 - 1),
    "float": st.floats(allow_nan=False),
    "time": st.datetimes(timezones=ZONES),
    "text": st.text(),
}


@pytest.mark.parametrize("axis_type", VALUES)
@given(data=st.data())
def test_coordinates_order_as_their_values(axis_type, data):
    one, other = data.draw(VALUES[axis_type]), data.draw(VALUES[axis_type])
    first, second = COORDINATE[axis_type](one), COORDINATE[axis_type](other)
    assert (first < second, first == second) == (one < other, one == other)


@pytest.mark.parametrize(
    "value",
    [
        *(
            "2024-03-01T12:00:00Z",
            "2024-03-01 12:00",
            "2024-03-01t12:00:00.0000009z",
            " 2024/3/1 12:00 UTC\n",
        ),
        *(
            "2024-03-01 13:00:00+01",
            "2024-03-01T06:30:00-0530",
            "2024-03-01 13:00:00 +0100 CET",
            "2024-03-01T12",
        ),
        *("20240301T120000Z", "2024-W09-5T12:00", "2024-03-01 11:59:60", "2024-02-29T24:00-12:00"),
        *("2024-03-01 9:00 GMT-03", 1709294400, 1709294400.0, "1709294400", 1709294400 * 10**3),
        *(1709294400 * 10**6, 1709294400 * 10**9, 2460371.0, 2460371, NOON.replace(tzinfo=None)),
    ],
)
def test_every_spelling_of_an_instant_has_one_coordinate(value):
    assert place_time(value) == place_time(NOON)


@given(VALUES["time"], st.sampled_from("T "))
def test_usual_and_unusual_spellings_agree(instant, separator):
    text = instant.isoformat(separator)
    assert place_time(text) == place_time(f" {text}") == place_time(instant)


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        ("1701011012345", "2023-11-26T15:03:32.345000Z"),
        (1700000000.123, "2023-11-14T22:13:20.123000Z"),
        (1.5, "1970-01-01T00:00:01.500000Z"),
        (2460370.5, "2024-03-01T00:00:00Z"),
        ("20240301", "2024-03-01T00:00:00Z"),
        (date(2024, 3, 1), "2024-03-01T00:00:00Z"),
    ],
)
def test_numbers_and_dates_are_read_in_the_right_unit(value, shown):
    assert show_coordinate("time", place_time(value)) == shown


@pytest.mark.parametrize(
    "value",
    [
        None,
        b"1",
        "",
        "NA",
        "nan",
        "inf",
        "1_000",
        "١٢",
        float("nan"),
        "2024-02-30",
        "2024-03-01 25:00",
        "12:00",
    ],
)
def test_unreadable_value_has_no_coordinate(value):
    assert place_int(value) is place_float(value) is place_time(value) is None


@given(st.floats(allow_nan=False), st.integers(-(2**62), 2**62))
def test_fraction_stays_on_its_side_of_a_whole_bound(number, bound):
    assert (place_int(number) < place_int(bound)) == (number < bound)


def test_extremes_are_clamped():
    assert place_int("9" * 5000) == place_int(2**70) == place_time(float("inf")) == b"\xff" * 8
    assert place_int("-1e999") == place_time(-1e300) == bytes(8)
    with pytest.raises(SyncdError, match="years"):
        show_coordinate("time", bytes(8))


def test_cutting_long_text_changes_no_comparison_with_a_bound():
    bound = "a" * MAX_TEXT_BOUND
    assert place_text(bound) < place_text(bound + "a" * 5000) < place_text(bound[:-1] + "b")
    assert len(place_text(bound * 2)) == MAX_TEXT_BOUND + 1


@pytest.mark.parametrize(
    ("axis_type", "value"), [("int", -5), ("float", -2.5), ("float", 1e300), ("text", "é")]
)
def test_coordinate_is_shown_as_its_value(axis_type, value):
    assert show_coordinate(axis_type, COORDINATE[axis_type](value)) == value


def test_only_a_known_type_is_split_from_a_column_name():
    assert [split_axis(text) for text in ("a:TIME", "a:b", "time")] == [
        ("a", "time"),
        ("a:b", None),
        ("time", None),
    ]
