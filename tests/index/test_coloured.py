import tracemalloc

import numpy as np
import pytest

from syncd.index import (
    Box,
    Coloured,
    ColouredBoxIndex,
    ColouredIndex,
    ColouredKdIndex,
    ColouredSpanIndex,
    IndexInputError,
)
from syncd.sketch import SketchError

SIZE, ERROR = 40_000, 0.05


def on_a_line(rng):
    places = rng.integers(0, 1000, SIZE, dtype=np.uint64)

    def ask(index):
        low, high = int(rng.integers(0, 300)), int(rng.integers(400, 1000))
        return index.view(low.to_bytes(8), high.to_bytes(8)), (low <= places) & (places < high)

    return ColouredIndex(8), [places], ask


def in_space(rng):
    points = rng.random((SIZE, 3))

    def ask(index):
        low, high = rng.random(3) * 0.2, 1 - rng.random(3) * 0.2
        return index.view(Box(low, high)), ((low <= points) & (points < high)).all(1)

    return ColouredKdIndex(3), [points], ask


def on_spans(rng):
    starts = rng.integers(0, 100, SIZE, dtype=np.uint64)
    ends = starts + rng.integers(1, 200, SIZE, dtype=np.uint64)

    def ask(index):
        point = int(rng.integers(20, 150))
        return index.stab(point.to_bytes(8)), (starts <= point) & (point < ends)

    return ColouredSpanIndex(), [starts, ends], ask


def on_boxes(rng, dtype=np.float64):
    lows = rng.integers(-10, 10, (SIZE, 2))
    highs = lows + rng.integers(0, 40, (SIZE, 2))

    def ask(index):
        point = rng.integers(0, 15, 2)
        return index.stab(point), ((lows <= point) & (point < highs)).all(1)

    return ColouredBoxIndex(2, dtype), [lows, highs], ask


def on_whole_boxes(rng):
    return on_boxes(rng, np.int64)


def misses(view, colours, weights):
    """Checks what is certain, and gives for each bound that holds by chance whether it was missed."""
    present, which = np.unique(colours, return_inverse=True)
    assert view.report().tolist() == present.tolist()
    missed = [abs(view.count(error=0.1) - len(present)) > 0.1 * len(present)]
    for weighted in (False, True):
        values = np.bincount(which, weights if weighted else None)
        total, options = values.sum(), {"weighted": weighted, "error": ERROR}
        assert view.sum(weighted=weighted) == total
        for excess in (view.min(**options) - values.min(), view.max(**options) - values.max()):
            assert excess >= 0
            missed.append(excess > ERROR * total)
        heavy = set(view.heavy(0.07, **options)[0])
        assert set() < set(present[values >= 0.07 * total]) <= heavy
        missed.append(not heavy <= set(present[values >= (0.07 - ERROR) * total]))
    return missed


@pytest.mark.parametrize("structure", [on_a_line, in_space, on_spans, on_boxes, on_whole_boxes])
def test_every_query_keeps_its_bound_through_insertions_and_deletions(structure):
    rng = np.random.default_rng(7)
    index, places, ask = structure(rng)
    palette = rng.integers(0, 2**32, 1500)
    keys, colours, weights = np.arange(SIZE), palette[rng.zipf(1.3, SIZE) % 1500], rng.integers(0, 999, SIZE)
    live, missed = np.zeros(SIZE, bool), []
    for change, rows in [
        (index.insert, keys >= 50),
        (index.remove, (keys >= 50) & (keys < 90)),
        (index.insert, keys < 90),
        (index.remove, colours == palette[1]),
    ]:
        change(*(each[rows] for each in places), Coloured(keys[rows], colours[rows], weights[rows]))
        live ^= rows
        for _ in range(2):
            view, inside = ask(index)
            with view:
                missed += misses(view, colours[live & inside], weights[live & inside])
    assert np.mean(missed) <= 0.05


def line_of(colours, weights=None):
    index, keys = ColouredIndex(8), np.arange(len(colours), dtype=np.uint64)
    index.insert(keys, Coloured(keys, colours, weights))
    return index


def test_the_minimum_skips_unreached_counters_but_not_weightless_colours():
    index = line_of([1, 1, 2, 2, 2, 3], [4, 5, 1, 1, 1, 0])
    without = index.view(None, (5).to_bytes(8))
    assert (without.min(), without.min(weighted=True), without.max(weighted=True)) == (2, 3, 9)
    assert index.view().min(weighted=True) == index.view((5).to_bytes(8)).max(weighted=True) == 0


def test_the_maximum_keeps_its_bound_where_no_colour_stands_out():
    assert 2 <= line_of(np.arange(10_000) // 2).view().max() <= 2 + 0.01 * 10_000


def test_an_empty_range_has_no_colours():
    view = line_of([]).view()
    assert (view.sum(), view.count(), view.min(), view.max()) == (0, 0, None, None)
    assert len(view.report()) == len(view.heavy(0.5)[0]) == 0


@pytest.mark.parametrize("size", [1000, 50_000, 200_000])
def test_a_stored_sketch_costs_a_few_bytes_an_item_at_any_size(size):
    line_of([1]).view().heavy(0.5)  # numpy imports some of its parts on first use
    index = line_of(np.arange(size) % 5000)
    index.view().close()  # a small batch enters the tree at the first view
    tracemalloc.start()
    try:
        for low in range(0, size, size // 20):
            with index.view(low.to_bytes(8), None) as view:
                view.heavy(0.5, error=ERROR)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < 4 * size + 8000  # one sketch has 14,000 bytes


def test_a_span_may_hold_the_last_coordinate():
    index, last = ColouredSpanIndex(), b"\xff" * 8
    index.insert([last], [last], Coloured([0], [9]))
    assert index.stab(last).report().tolist() == [9]


@pytest.mark.parametrize("bad", [[-1], np.array([-1]), [1.5], [2**32], [2**70], ["1"], [[1], []]])
def test_weights_and_colours_are_whole_numbers_of_32_bits(bad):
    with pytest.raises(SketchError, match="weights must be"):
        Coloured([0], [0], bad)
    with pytest.raises(SketchError, match="colours must be"):
        Coloured([0], bad)


@pytest.mark.parametrize("share", [0, 0.005, 1.5, float("nan"), "half"])
def test_a_share_lies_above_the_error_and_up_to_one(share):
    with pytest.raises(SketchError, match="share"):
        line_of([1]).view().heavy(share)


def test_bad_boxes_and_points_are_refused():
    index = ColouredBoxIndex(2)
    with pytest.raises(IndexInputError, match="swap"):
        index.insert([[0, 1]], [[1, 0]], Coloured([0], [0]))
    for point in ([1], [1, np.inf], [1, np.nan], None):
        with pytest.raises(IndexInputError):
            index.stab(point)
