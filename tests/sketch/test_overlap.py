import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncd.sketch import Overlap, SketchError

sets = st.sets(st.integers(0, 12), min_size=1)


@given(sets, sets)
def test_distances_follow_their_definitions(a, b):
    overlap = Overlap(len(a), len(b), len(a ^ b))
    assert (overlap.union, overlap.intersection) == (len(a | b), len(a & b))
    assert overlap.jaccard == pytest.approx(len(a ^ b) / len(a | b))
    assert overlap.dice == pytest.approx(len(a ^ b) / (len(a) + len(b)))
    index = len(a & b) / (len(a & b) + 2 * len(a - b) + 0.25 * len(b - a))
    assert overlap.tversky(2, 0.25) == pytest.approx(1 - index)


def test_an_estimate_is_held_within_what_the_sizes_allow():
    assert (Overlap(10, 4, 1).hamming, Overlap(10, 4, 99).hamming, Overlap(0, 0, 0).jaccard) == (6, 14, 0)


def test_a_negative_weight_is_refused():
    with pytest.raises(SketchError, match="weights"):
        Overlap(1, 1, 1).tversky(-1, 1)
