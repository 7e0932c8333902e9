import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from syncd.sketch import Estimator, SketchError
from tests.sketch import plain


def sent(estimator, bits):
    return Estimator.from_bytes(estimator.to_bytes(bits), bits)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.integers(0, 2**64 - 1)), st.sampled_from([1, 4, 512]), st.sampled_from([8, 16, 32]))
def test_folded_counters_are_those_of_the_specification(ids, width, bits):
    assert Estimator.of(ids, 2048).fold(width).to_bytes(bits) == plain.estimator(ids, width, bits)


def test_estimates_keep_their_stated_error():
    sets = np.random.default_rng(0).integers(0, 2**64, (400, 2000), dtype=np.uint64)
    ratios = [Estimator.of(ids, 512).estimate() / 2000 for ids in sets]
    assert np.mean(ratios) == pytest.approx(1, abs=0.01)
    assert np.std(ratios) == pytest.approx((2 / 512) ** 0.5, rel=0.1)


def test_counters_that_wrapped_still_give_a_small_difference():
    ids = np.arange(500_000)
    left, right = Estimator.of(ids, 16), sent(Estimator.of(ids[100:], 16), 8)
    assert right.saturated
    assert left - right == sent(Estimator.of(ids[:100], 16), 8)
    assert not (left - right).saturated


def test_estimate_is_unaffected_by_wrapping_or_says_that_it_is_saturated():
    seen = set()
    for size in (10_000, 100_000, 200_000, 400_000, 2_000_000):
        wide = Estimator.of(np.arange(size), 64)
        narrow = sent(wide, 8)
        assert narrow.saturated or narrow.estimate() == pytest.approx(wide.estimate(), rel=0.03)
        assert not wide.saturated
        seen.add(narrow.saturated)
    assert seen == {False, True}


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: Estimator.of([], 3),
        lambda: Estimator.of([], 4).fold(8),
        lambda: Estimator.of([], 4).to_bytes(7),
        lambda: Estimator.of([], 4) - Estimator.of([], 8),
        lambda: Estimator.from_bytes(b"", 8),
        lambda: Estimator.from_bytes(bytes(3), 16),
        lambda: Estimator.from_bytes(bytes(4), 8).to_bytes(16),
    ],
)
def test_counters_that_do_not_fit_are_refused(mistake):
    with pytest.raises(SketchError):
        mistake()
