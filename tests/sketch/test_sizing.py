import math

import numpy as np
import pytest

from syncd.sketch import IBF, MAX_CELLS, Estimator, SketchError, cells_for, more_cells
from syncd.sketch.ibf import CELL_BYTES
from tests.sketch import plain


@pytest.mark.parametrize("size", [3, 30, 300, 1000])
def test_first_cells_nearly_always_peel_within_the_byte_budget(size):
    totals, retries = [], 0
    for ids in np.random.default_rng(size).integers(0, 2**64, (80, size), dtype=np.uint64):
        count = cells_for(Estimator.of(ids, 512).estimate())
        if not IBF.of(ids, count).peel().complete:
            count, retries = more_cells(count), retries + 1
            assert IBF.of(ids, count).peel().complete
        totals.append(count * CELL_BYTES)
    assert retries <= 6
    assert np.mean(totals) <= 750 + 18 * size


def test_sizes_are_those_of_the_specification():
    numbers = [*range(2000), 10**6, 10**9]
    assert list(map(cells_for, numbers)) == list(map(plain.cells_for, numbers))
    assert list(map(more_cells, numbers)) == list(map(plain.more_cells, numbers))
    assert cells_for(math.inf) == MAX_CELLS


@pytest.mark.parametrize("estimate", [-1, math.nan])
def test_impossible_estimate_is_refused(estimate):
    with pytest.raises(SketchError):
        cells_for(estimate)
