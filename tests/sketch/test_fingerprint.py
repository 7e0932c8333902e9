import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from syncd.sketch import Elements, Fingerprint, SketchError

hash_lists = st.lists(st.integers(0, 2**128 - 1))


def fingerprint(hashes):
    return Fingerprint.of(
        Elements([h % 2**64 for h in hashes], [h >> 64 for h in hashes], range(len(hashes)))
    )


@settings(derandomize=True, deadline=None, max_examples=40)
@given(hash_lists, hash_lists)
@example([2**128 - 1] * 3, [2**64 - 1] * 5)
def test_fingerprint_is_the_count_and_the_sum_with_every_carry(left, right):
    assert fingerprint(left) == Fingerprint(len(left), sum(left) % 2**128)
    assert fingerprint(left) + fingerprint(right) == fingerprint(left + right)
    assert fingerprint(left) - fingerprint(left + right) == Fingerprint(-len(right), -sum(right) % 2**128)


@pytest.mark.parametrize(
    "columns",
    [
        ([1], [1], []),
        ([2**64], [1], [1]),
        (np.array([-1]), [1], [1]),
        ([1], [1], np.array([2**32])),
        (1, 1, 1),
    ],
)
def test_columns_that_are_uneven_or_would_wrap_are_refused(columns):
    with pytest.raises(SketchError):
        Elements(*columns)
