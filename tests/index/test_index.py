import numpy as np
import pytest

from syncd.index import Index, IndexInputError
from syncd.index.view import part_of, union
from syncd.sketch import IBF, Elements, Estimator, Fingerprint, FingerprintSketch
from tests.index.test_model import depth


def made(count, seed=0):
    ids, highs = np.random.default_rng(seed).integers(0, 2**64, (2, count), dtype=np.uint64)
    return Elements(ids, highs, np.arange(count))


def filled(elements):
    index = Index(8)
    index.insert(elements.refs.astype(np.uint64), elements)
    return index


def assert_holds(view, expected):
    assert view.fingerprint() == Fingerprint.of(expected)
    assert view.estimator() == Estimator.of(expected.ids, 2048)
    for start, stop in ((0, 1500), (100, 130), (256, 256)):
        assert view.ibf(start, stop) == IBF.of(expected.ids, stop, start=start)
    assert np.array_equal(np.sort(Elements.concatenate(list(view.chunks())).ids), np.sort(expected.ids))


def test_stored_sketches_follow_changes_and_leave_older_views_alone():
    elements, index = made(120_000), Index(8)
    places = np.random.default_rng(1).permutation(120_000).astype(np.uint64)
    for start in range(0, 100_000, 25_000):
        index.insert(places[start : start + 25_000], elements[start : start + 25_000])
    index.warm()
    inside, held, views = (places >= 9_000) & (places < 99_000), elements.refs < 100_000, []
    for start, size in ((0, 1), (1, 90), (100, 5000)):
        views.append((index.view((9_000).to_bytes(8), (99_000).to_bytes(8)), elements[inside & held]))
        going, coming = slice(start, start + size), slice(100_000 + start, 100_000 + start + size)
        index.remove(places[going], elements[going])
        index.insert(places[coming], elements[coming])
        held[going], held[coming] = False, True
    for view, expected in [(index.view(), elements[held]), *views]:
        assert_holds(view, expected)


@pytest.mark.parametrize(
    ("width", "place"),
    [(8, lambda n: n.to_bytes(8)), (8, lambda n: bytes(8)), (None, lambda n: b"p" * 1000 + b"%06d" % n)],
    ids=["sorted appends", "equal coordinates", "long common prefix"],
)
def test_tree_stays_balanced(width, place):
    elements, index = made(30_000), Index(width)
    for start in range(0, 30_000, 500):
        index.insert([place(n) for n in range(start, start + 500)], elements[start : start + 500])
        index.view().close()
    assert depth(index._order._root) <= 5
    index.remove([place(n) for n in range(100, 29_000)], elements[100:29_000])
    assert depth(index._order._root) <= 2
    assert_holds(index.view(place(0), None), elements[(elements.refs < 100) | (elements.refs >= 29_000)])


def test_range_of_a_warm_index_reads_few_elements(monkeypatch):
    index, read = filled(made(100_000)), []
    index.warm()
    index.insert([(50_000).to_bytes(8)], made(1, seed=1))
    monkeypatch.setattr(
        FingerprintSketch, "encode", lambda _, e: read.append(len(e.ids)) or Fingerprint.of(e)
    )
    assert index.view((1234).to_bytes(8), (98_765).to_bytes(8)).fingerprint().count == 97_532
    assert 0 < sum(read) < 2100


def test_rows_of_removed_elements_are_used_again_once_no_view_sees_them():
    index = Index(8)
    for seed in range(20):
        elements = made(1000, seed)
        index.insert(elements.ids, elements)
        with index.view() as view:
            index.remove(elements.ids, elements)
            assert len(view.find(elements.ids)) == 1000
    assert len(index._table.ids) < 1200


def test_chunks_are_bounded_and_survive_changes_between_them():
    elements, others = made(80_000), made(80_000, seed=1)
    index = filled(elements)
    chunks = index.view().chunks()
    seen = [next(chunks)]
    index.remove(elements.refs.astype(np.uint64), elements)
    index.insert(others.ids, others)
    seen += chunks
    assert max(map(len, seen)) < 40_000
    assert Fingerprint.of(Elements.concatenate(seen)) == Fingerprint.of(elements)


def test_parts_of_a_union_divide_it_by_id():
    left, right = made(3000), made(50, seed=1)
    both, whole = Elements.concatenate([left, right]), union(filled(left).view(), filled(right).view())
    for i in range(3):
        with part_of(whole, i, 3) as part:
            assert_holds(part, both[both.ids % 3 == i])
            assert Fingerprint.of(part.find(both.ids)) == part.fingerprint()
    assert_holds(whole, both)


def test_closing_a_union_closes_both_views():
    left, right = Index(8).view(), Index(None).view()
    union(left, right).close()
    for view in (left, right):
        with pytest.raises(IndexInputError, match="closed"):
            view.fingerprint()


@pytest.mark.parametrize(
    "mistake",
    [
        lambda index, held: index.insert([bytes(8)], held[:1]),
        lambda index, held: index.insert([bytes(8)] * 2, made(1, seed=1)[np.array([0, 0])]),
        lambda index, held: index.insert([bytes(8)], made(2, seed=1)),
        lambda index, held: index.insert([bytes(7), bytes(9)], made(2, seed=1)),
        lambda index, held: index.insert(["12345678"], made(1, seed=1)),
        lambda index, held: index.insert(np.array([-1]), made(1, seed=1)),
        lambda index, held: index.remove([bytes(8)], made(1, seed=1)),
        lambda index, held: index.remove([bytes(8), (2999).to_bytes(8)], held[:2]),
        lambda index, held: index.remove(np.minimum(held.refs, 2000).astype(np.uint64), held),
        lambda index, held: index.remove([bytes(8)] * 2, held[np.array([0, 0])]),
        lambda index, held: index.remove([bytes(8)] * 200, held[np.zeros(200, int)]),
        lambda index, held: index.view(b"short", None),
        lambda index, held: index.view(b"\xff" * 8, bytes(8)),
        lambda index, held: part_of(index.view(), 2, 2),
        lambda index, held: Index(4),
    ],
)
def test_mistake_is_refused_and_changes_nothing(mistake):
    held = made(3000)
    index = filled(held)
    with pytest.raises(IndexInputError):
        mistake(index, held)
    assert len(index) == len(index.view().find(held.ids)) == 3000
    assert index.view().fingerprint() == Fingerprint.of(held)
