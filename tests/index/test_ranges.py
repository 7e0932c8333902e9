"""Every question on every structure, between different ranges of different multisets."""

from collections import Counter

import numpy as np
import pytest

from syncd.index import estimate, report
from tests.index.test_static import STRUCTURES


def pairs(name, count):
    """Two views, and the signed multiplicities of their difference. Every third pair shares its range."""
    ours = np.random.default_rng(1).integers(0, 2**64, 150, np.uint64).repeat(40)
    theirs = ours.copy()
    theirs[:80], theirs[-2:] = 0, 2**64 - 1
    lefts, rights = (STRUCTURES[name](np.random.default_rng(2), ids) for ids in (ours, theirs))
    earlier = None
    for turn in range(count):
        (left, in_left), latest = next(lefts), next(rights)
        right, in_right = earlier if turn % 3 else latest
        earlier = latest
        difference = Counter(ours[in_left].tolist())
        difference.subtract(theirs[in_right].tolist())
        yield left, right, {key: times for key, times in difference.items() if times}


def listed(difference):
    return dict(zip(difference.ids.tolist(), difference.counts.tolist(), strict=True))


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_report_lists_the_signed_multiplicities(name):
    for left, right, expected in pairs(name, 8):
        assert listed(report(left, right)) == expected


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_limited_report_lists_a_difference_only_if_it_is_small(name):
    for left, right, expected in pairs(name, 8):
        found = report(left, right, limit=100)
        if len(expected) <= 100:
            assert listed(found) == expected
        else:
            assert found is None


@pytest.mark.parametrize("name", STRUCTURES)
def test_an_estimate_counts_the_ids_that_differ(name):
    for left, right, expected in pairs(name, 8):
        assert estimate(left, right, error=0.2) == pytest.approx(len(expected), rel=0.2)
