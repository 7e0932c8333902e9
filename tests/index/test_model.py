"""The index against a dict, with nodes so small that a few hundred elements make a deep tree."""

import random
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

from syncd.index import Index, btree, leaves, order, stored, table
from syncd.sketch import IBF, Elements, Estimator, Fingerprint, IBFSketch

NUMBERS = [n.to_bytes(8) for n in (*range(40), 2**63 - 1, 2**63, 2**64 - 2, 2**64 - 1)]
TEXTS = [
    a + b + c
    for a in (b"", b"\0", b"a", b"p" * 1000)
    for b in (b"", b"\0", b"\xff")
    for c in (b"", b"\0", b"z")
]
sizes = st.sampled_from([0, 1, 2, 7, 40, 150])
seeds = st.integers(0, 2**32)


@dataclass(frozen=True)
class SumOfRefs:
    nbytes = 8

    def encode(self, elements):
        return int(elements.refs.sum())


def elements(triples):
    return Elements(*([triple[column] for triple in triples] for column in range(3)))


def triples(batch):
    return list(zip(batch.ids.tolist(), batch.highs.tolist(), batch.refs.tolist(), strict=True))


def depth(node):
    """Checks the sizes of all nodes below, and that the leaves are equally deep."""
    for child in node.children:
        fewest, _, most = btree._BRANCH_SIZES if child.children else btree._LEAF_SIZES
        assert fewest <= (len(child.children) or child.count) <= most
    (below,) = {depth(child) for child in node.children} or {0}
    return below + 1


class Machine(RuleBasedStateMachine):
    def __init__(self, width):
        super().__init__()
        self.index, self.places = Index(width), NUMBERS if width else TEXTS
        self.held, self.gone, self.views = {}, [], []

    @rule(size=sizes, seed=seeds, spread=st.sampled_from([1, 3, 30]), again=st.booleans())
    def insert(self, size, seed, spread, again):
        rng = random.Random(f"{seed} {len(self.held)} {len(self.gone)}")
        places = rng.sample(self.places, spread)
        # A few ids come twice, with different high halves.
        new = [(rng.getrandbits(rng.choice([3, *[64] * 9])), rng.getrandbits(64), ref) for ref in range(size)]
        batch = {triple: rng.choice(places) for triple in (self.gone[-size:] if again else new)}
        batch = {triple: place for triple, place in batch.items() if triple not in self.held}
        self.index.insert(list(batch.values()), elements(batch))
        self.held |= batch

    @rule(size=sizes, seed=seeds, adjacent=st.booleans())
    def remove(self, size, seed, adjacent):
        rng, held = random.Random(seed), sorted(self.held, key=self.held.get)
        size = min(size, len(held))
        batch = held[rng.randint(0, len(held) - size) :][:size] if adjacent else rng.sample(held, size)
        self.index.remove([self.held.pop(triple) for triple in batch], elements(batch))
        self.gone += batch
        assert len(self.index) == len(self.held)
        assert self.index._order._root is None or depth(self.index._order._root) <= 10

    @rule(seed=seeds, keep=st.booleans())
    def look(self, seed, keep):
        rng = random.Random(seed)
        low, high = (rng.choice([None, place, place]) for place in sorted(rng.choices(self.places, k=2)))
        inside = [t for t, at in self.held.items() if (low or b"") <= at and (high is None or at < high)]
        self.views.append((self.index.view(low, high), inside, set(self.held)))
        self.check(*self.views[-1])
        if not keep:
            self.close_view(-1)

    @precondition(lambda self: self.views)
    @rule(seed=seeds)
    def close_view(self, seed):
        view, *expected = self.views.pop(seed % len(self.views))
        with view:
            self.check(view, *expected)

    def teardown(self):
        self.look(0, keep=False)
        while self.views:
            self.close_view(0)

    def check(self, view, inside, held):
        expected = elements(inside)
        assert sorted(triple for chunk in view.chunks() for triple in triples(chunk)) == sorted(inside)
        assert view.fingerprint() == Fingerprint.of(expected)
        assert view.estimator(4) == Estimator.of(expected.ids, 4)
        assert view.sketch(IBFSketch(0, 5)) == IBF.of(expected.ids, 5)
        assert view.sketch(SumOfRefs()) == sum(ref for _, _, ref in inside)
        every_id = np.array([id for id, _, _ in [*self.held, *self.gone]], np.uint64)
        assert sorted(triples(view.find(every_id))) == sorted(held)


@pytest.mark.parametrize("width", [8, None])
def test_views_agree_with_brute_force_while_the_index_changes(width, monkeypatch):
    monkeypatch.setattr(btree, "_LEAF_SIZES", (2, 6, 8))
    monkeypatch.setattr(stored, "_LOG_SIZES", (6, 20))
    monkeypatch.setattr(stored, "_LOG_SHARE", 4)
    monkeypatch.setattr(stored, "_MAX_LAG", 3)
    monkeypatch.setattr(leaves, "_FEW", 3)
    monkeypatch.setattr(table, "_SHORT_RUN", 4)
    monkeypatch.setattr(table, "_REBUILD_STEP", 50)
    monkeypatch.setattr(order, "_STEP", 60)
    quick = settings(derandomize=True, deadline=None, max_examples=40, stateful_step_count=40)
    run_state_machine_as_test(lambda: Machine(width), settings=quick)
