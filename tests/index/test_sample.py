import random

import numpy as np
import pytest

from syncd.index import Index
from syncd.index.sample import sample
from syncd.sketch import Elements


@pytest.mark.parametrize("width", [8, None])
@pytest.mark.parametrize("bounds", [(None, None), (300, 40_000), (7, 7)])
def test_each_mark_lies_at_the_rank_that_the_weights_before_it_add_up_to(width, bounds):
    rng = random.Random(1)
    places = [rng.randrange(50_000).to_bytes(8) for _ in range(20_000)]
    ids = np.arange(len(places), dtype=np.uint64)
    index = Index(width)
    index.insert(places, Elements(ids, ids, ids.astype(np.uint32)))
    low, high = (end and end.to_bytes(8) for end in bounds)
    inside, rank = sorted(place for place in places if not low or low <= place < high), 0
    for place, weight in sample(index, low, high, 10):
        assert place == inside[rank] and weight <= len(inside) / 10 + 1
        rank += weight
    assert rank == len(inside)
