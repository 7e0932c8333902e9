import math

import numpy as np
import pytest

from syncd.sketch import EliasFano, RangeFilter, SketchError

LAST = 2**64 - 1


def draw(chance, top, count):
    return chance.integers(0, top, count, np.uint64, endpoint=True)


def counts(keys, lows, highs):
    keys = np.unique(keys)
    return np.searchsorted(keys, highs, "right") - np.searchsorted(keys, lows)


@pytest.mark.parametrize("top", [0, 40, 10**6, LAST])
@pytest.mark.parametrize("count", [0, 1, 3, 20_000])
def test_the_exact_set_counts_and_reports_as_brute_force_does(top, count):
    chance = np.random.default_rng(count)
    keys = draw(chance, top, count)
    made = EliasFano.from_bytes(EliasFano(keys).to_bytes())
    ends = np.concatenate([keys[:200], draw(chance, top, 200), np.array([0, LAST] * 9, np.uint64)])
    lows, highs = np.sort(chance.choice(ends, (2, 500)), axis=0)
    assert (made.count(lows, highs) == counts(keys, lows, highs)).all()
    for low, high in zip(lows[:30], highs[:30], strict=True):
        assert np.array_equal(
            made.report(int(low), int(high)), np.unique(keys[(low <= keys) & (keys <= high)])
        )


@pytest.mark.parametrize("seed", range(8))
def test_no_range_that_wraps_crosses_a_block_or_is_long_misses_a_key(seed):
    offset = np.uint64(seed % 2 * (LAST - 299))
    keys = draw(np.random.default_rng(seed), 299, 4) + offset
    made = RangeFilter.from_bytes(RangeFilter(keys, 3, 0.4, seed).to_bytes())
    lows, highs = (ends.astype(np.uint64) + offset for ends in np.triu_indices(300))
    found = made.may_hold(lows, highs)
    assert not made.exact and not found.all() and found[counts(keys, lows, highs) > 0].all()


@pytest.mark.parametrize(("length", "error"), [(1, 0.1), (100, 0.05), (2**20, 0.02)])
def test_space_and_false_positives_hold_right_next_to_keys(length, error):
    keys = draw(np.random.default_rng(1), 2**63, 50_000)
    made = RangeFilter(keys, length, error, 5)
    assert 8 * made.nbytes / len(keys) <= math.log2(length / error) + 3
    assert made.may_hold(keys + np.uint64(1), keys + np.uint64(length)).mean() <= error
    assert made.may_hold(keys, keys).all()


def test_a_filter_is_exact_where_hashing_would_save_nothing():
    made = RangeFilter([5, LAST], 2**62, 0.01)
    assert made.exact and made.may_hold([0, 6, 6], [4, LAST - 1, LAST]).tolist() == [False, False, True]
    assert not RangeFilter([], 8, 0.01).may_hold([0], [LAST])[0]


def test_bad_bytes_and_parameters_are_refused():
    data = RangeFilter([1, 2**40, 2**50], 16, 0.01).to_bytes()
    flipped = data[:32] + bytes([data[32] ^ 1]) + data[33:]
    for bad in [*(data[:cut] for cut in range(len(data))), data + b"\0", flipped, b"\1\0\0" + data[3:]]:
        with pytest.raises(SketchError):
            RangeFilter.from_bytes(bad)
    for arguments in [([1], 0, 0.1), ([1], 1, 0), ([1], 1, math.nan), ([-1], 1, 0.1), ([1], 1, 0.1, -1)]:
        with pytest.raises(SketchError):
            RangeFilter(*arguments)
    with pytest.raises(SketchError, match="not below"):
        RangeFilter.from_bytes(data).may_hold([2], [1])
