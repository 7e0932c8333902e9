import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncd.replica.axis import time_coordinate
from syncd.sources.spellings import spell_span_time, spell_time
from syncd.sources.times import TimeColumn

ODD = [None, 5, 2.5, b"x", "", "2024-02-30 10:00:00", "0000-01-01 10:00:00", "2024-01-01 24:00:00", "é" * 19]
ODD += [
    "2024-01-01 10:00:00+01:00",
    "2024-01-01 00:00:00",
    "2024-01-01 23:59:60",
    "2024-01-01T00:00:00.000000Z",
]


@pytest.mark.parametrize("ending", ["", "Z", "+00:00"])
@given(
    st.lists(st.datetimes(), min_size=1, max_size=4),
    st.sampled_from("T "),
    st.sampled_from(["seconds", "microseconds"]),
    st.lists(st.sampled_from(ODD), max_size=2),
)
def test_a_column_reads_as_its_cells_do_one_by_one(ending, times, separator, precision, odd):
    cells = [time.isoformat(separator, precision) + ending for time in times] * 32 + odd
    column = TimeColumn(cells)
    assert column.coordinates(time_coordinate) == list(map(time_coordinate, cells))
    for spell in (spell_time, spell_span_time):
        assert column.spellings(spell) == list(map(spell, cells))


def test_usual_cells_are_not_read_one_by_one():
    asked = []
    TimeColumn(["2024-03-01T10:00:00Z"] * 40 + ["soon"]).coordinates(asked.append)
    assert asked == ["soon"]
