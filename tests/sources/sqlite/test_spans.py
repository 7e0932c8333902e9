import pytest

from syncd.replica.axis import COORDINATE, Axis
from syncd.sources import inspect_source
from syncd.sources.rows import placer
from tests.sources.tables import settings_for

MICROSECOND = "1970-01-01 00:00:00.00000"


@pytest.mark.parametrize(
    ("axis_type", "cells", "expected"),
    [
        ("int", (3, 7), (3, 7)),
        ("int", (7, 3), (3, 7)),
        ("int", (3, 3), (3, 4)),
        ("int", (-2.5, "7.1"), (-3, 8)),
        ("int", (7.5, 3.5), (3, 8)),
        ("int", (5.7, 5.2), (5, 6)),
        ("int", (3, None), (3, None)),
        ("int", ("soon", 3), (None, 3)),
        ("int", (3, float("inf")), (3, None)),
        ("float", (0.5, 2.5), (0.5, 2.5)),
        ("float", (0, 0), (0, 5e-324)),
        ("time", ("2024-03-01", "2024-03-05"), ("2024-03-01", "2024-03-06")),
        ("time", ("2024-03-05", "2024-03-01"), ("2024-03-01", "2024-03-06")),
        ("time", ("2024-03-01", "2024-03-05 00:00"), ("2024-03-01", "2024-03-05")),
        ("time", ("2024-03-05 10:00", "20240305"), ("2024-03-05 10:00", "2024-03-06")),
        ("time", ("2024-01", "2024-02"), ("2024-01-01", "2024-03-01")),
        ("time", ("2024-W01", "2024-W01"), ("2024-01-01", "2024-01-08")),
        ("time", (0, "9999-12-31"), (0, 253_402_300_800 * 10**9)),
        ("time", (0, f"{MICROSECOND}15"), (0, f"{MICROSECOND}2")),
        ("time", (0, 10**18 + 1), (0, 10**18 + 1000)),
        ("time", ("2024-03-01", "2024-02-30"), ("2024-03-01", None)),
    ],
)
def test_span_covers_all_that_its_cells_can_mean(axis_type, cells, expected):
    start, end = map(COORDINATE[axis_type], expected)
    assert placer(Axis("a..b", axis_type, span=True))(cells) == (start or bytes(8)) + (end or b"\xff" * 8)


def inspect(database, columns, axis, rows=""):
    script = f"CREATE TABLE t (k TEXT PRIMARY KEY, {columns});" + (rows and f"INSERT INTO t VALUES {rows}")
    return inspect_source(settings_for(database(script), table="t", axes=(axis,)))


@pytest.mark.parametrize(
    ("columns", "given", "expected"),
    [
        ("Lo INT, Hi REAL", "LO..hi", "lo..hi:int"),
        ("lo INT, hi INT", "lo..hi:Time", "lo..hi:time"),
        ("arrives TEXT, leaves TEXT", "arrives..leaves", "arrives..leaves:time"),
        ('lo INT, hi INT, "lo..hi" TEXT', "lo..hi", "lo..hi:text"),
        ('"a..b" REAL, c', "a..b..c", "a..b..c:float"),
    ],
)
def test_span_takes_its_type_from_the_start_and_yields_to_a_real_name(database, columns, given, expected):
    assert inspect(database, columns, given).settings.axes == (expected,)


def test_inspection_warns_of_unplaced_rows_and_unreadable_ends(database):
    rows = "('a', 1, NULL), ('b', NULL, 2), ('c', NULL, NULL), ('d', '', ''), ('e', 1, 'never')"
    unplaced, unreadable = inspect(database, "lo INT, hi INT", "lo..hi", rows).warnings
    assert unplaced.startswith('at least 2 rows have no int in "lo" or "hi"')
    assert unreadable.startswith('"hi" has values that are no int')
