from hypothesis import given
from hypothesis import strategies as st

from syncd.replica.revision import (
    Revision,
    advanced,
    first_revision,
    in_conflict,
    joined,
    merge,
    pack,
    tombstone,
    unpack,
)
from syncd.replica.source import Record

A, B = b"a" * 8, b"b" * 8
vectors = st.dictionaries(st.sampled_from([A, B, b"x" * 8]), st.integers(0, 2), max_size=3)
revisions = st.builds(
    lambda digest, vector, place: Revision(digest * 16, pack(vector), place, digest == b"d"),
    st.sampled_from([b"x", b"y", b"d"]),
    vectors,
    st.sampled_from([None, b"", b"1"]),
)
sets = st.lists(revisions, max_size=4).map(merge)


def first(letter, modified=0):
    return first_revision(Record(b"\1", b"v", letter * 16, None, modified))


def edit(base, letter, actor, now):
    return Revision(letter * 16, advanced(joined(base), actor, now), None, False)


@given(sets, sets, sets)
def test_merging_is_commutative_associative_and_idempotent(a, b, c):
    assert merge(a, b) == merge(b, a)
    assert merge(merge(a, b), c) == merge(a, merge(b, c))
    assert merge(a, a) == a


@given(sets.filter(bool), st.integers(0, 5))
def test_an_edit_supersedes_all_that_it_saw_whatever_the_clock_says(seen, now):
    new = edit(seen, b"n", A, now)
    assert merge(seen, [new]) == (new,)


@given(vectors)
def test_a_version_survives_packing(vector):
    assert unpack(pack(vector)) == vector


def test_equal_content_is_the_same_first_revision():
    assert merge([first(b"x")], [first(b"x")]) == (first(b"x"),)


def test_different_first_content_stays_in_conflict_after_one_side_edits():
    edited = edit([first(b"x")], b"z", A, 100)
    assert merge([edited], [first(b"y")]) == (edited, first(b"y"))


def test_live_beats_deleted_then_the_later_change_then_the_larger_digest():
    base = [first(b"x")]
    deleted = tombstone(b"\1", advanced(joined(base), B, 900), None)
    assert merge([deleted], [edit(base, b"y", A, 1)])[0].digest == b"y" * 16
    assert merge([edit(base, b"z", A, 1)], [edit(base, b"y", B, 2)])[0].digest == b"y" * 16
    assert merge([first(b"z", modified=1)], [first(b"y", modified=2)])[0].digest == b"y" * 16
    assert merge([first(b"z")], [first(b"y")])[0].digest == b"z" * 16


def test_the_same_edit_on_two_nodes_is_no_conflict():
    base = [first(b"x")]
    assert not in_conflict(merge([edit(base, b"y", A, 1)], [edit(base, b"y", B, 2)]))
    assert in_conflict(merge([edit(base, b"y", A, 1)], [edit(base, b"z", B, 2)]))
