import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from syncd.sketch import IBF, MAX_CELLS, Membership, SketchError
from syncd.sketch.ibf import CELL_BYTES
from tests.sketch import plain

quick = settings(derandomize=True, deadline=None, max_examples=40)
words = st.integers(0, 2**64 - 1)
id_lists = st.lists(words, max_size=40, unique=True)


def random_ids(count, seed=0):
    return np.random.default_rng(seed).integers(0, 2**64, count, dtype=np.uint64)


@quick
@given(id_lists, st.integers(0, 300), st.integers(0, 300))
def test_cells_are_those_of_the_specification(ids, start, count):
    cells = IBF.of(ids, start + count, start=start)
    assert cells.to_bytes() == plain.ibf(ids, start, start + count)
    assert IBF.from_bytes(cells.to_bytes(), start) == cells
    assert IBF.of(ids, start).extended(cells) == IBF.of(ids, start + count)


@quick
@given(id_lists, st.integers(0, 40), st.integers(0, 90))
def test_peel_gets_as_far_as_taking_one_id_at_a_time(ids, split, count):
    difference = IBF.of(ids[:split], count) - IBF.of(ids[split:], count)
    peeled = difference.peel()
    assert (peeled.added.tolist(), peeled.removed.tolist(), peeled.complete) == plain.peel(
        difference.to_bytes()
    )


@pytest.mark.parametrize("ids", [random_ids(60_000), np.arange(60_000, dtype=np.uint64) << 20])
def test_large_difference_peels_whatever_the_ids_look_like(ids):
    peeled = (IBF.of(ids[:40_000], 53_000) - IBF.of(ids[20_000:], 53_000)).peel()
    assert peeled.complete
    assert np.array_equal(peeled.added, np.sort(ids[:20_000]))
    assert np.array_equal(peeled.removed, np.sort(ids[40_000:]))


def test_cells_from_a_later_start_peel_too():
    ids = random_ids(20)
    assert IBF.of(ids, 600, start=50).peel().added.tolist() == sorted(ids.tolist())


def test_deleting_undoes_inserting():
    ids = random_ids(100)
    assert IBF.of(ids[:60], 70).inserted(ids[60:]).deleted(ids[:30]) == IBF.of(ids[30:], 70)


def test_membership_is_right_or_not_determined():
    ids = random_ids(2000)
    answers = IBF.of(ids[:1000], 1100).membership(ids)
    assert set(answers[:1000].tolist()) == {Membership.PRESENT, Membership.NOT_DETERMINED}
    assert set(answers[1000:].tolist()) == {Membership.ABSENT, Membership.NOT_DETERMINED}
    assert IBF.of(ids[:2], 300).membership(ids[:4]).tolist() == [1, 1, 0, 0]


def test_random_cells_yield_nothing():
    peeled = IBF.from_bytes(np.random.default_rng(0).bytes(CELL_BYTES * 50_000)).peel()
    assert (len(peeled.added), len(peeled.removed), peeled.complete) == (0, 0, False)


def test_id_in_a_cell_that_is_not_its_own_is_not_believed():
    cells = [plain.cell_bytes(7, plain.tag(7))] * 64
    for cell in plain.cells(7, 64):
        cells[cell] = bytes(CELL_BYTES)
    peeled = IBF.from_bytes(b"".join(cells)).peel()
    assert (len(peeled.added), peeled.complete) == (0, False)


@pytest.mark.parametrize("count", [64, 5000])
def test_id_missing_from_some_of_its_cells_does_not_peel_for_ever(count):
    cells = [bytes(CELL_BYTES)] * count
    cells[plain.cells(7, count)[0]] = plain.cell_bytes(7, plain.tag(7))
    peeled = IBF.from_bytes(b"".join(cells)).peel()
    assert not peeled.complete
    assert len(peeled.added) + len(peeled.removed) <= min(count, 1000)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: IBF.from_bytes(bytes(13)),
        lambda: IBF.from_bytes(bytes(12), MAX_CELLS),
        lambda: IBF.from_bytes(bytes(12), -1),
        lambda: IBF.of([], 5, start=6),
        lambda: IBF.of([-1], 5),
        lambda: IBF.of([], 5) - IBF.of([], 6),
        lambda: IBF.of([], 5) + IBF.of([], 6, start=1),
        lambda: IBF.of([], 5).extended(IBF.of([], 9, start=6)),
        lambda: IBF.of([], 5).cells(0, 6),
    ],
)
def test_cells_that_do_not_fit_are_refused(mistake):
    with pytest.raises(SketchError):
        mistake()
