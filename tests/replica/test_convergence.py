"""Three to five replicas under random edits, syncs and restarts, against a model of who has seen which write."""

import itertools
import tempfile
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from syncd.replica.axis import int_coordinate
from syncd.replica.ranges import EVERYTHING
from tests.sites import Site, days

KEYS = range(6)
sites = st.integers(0, 4)
keys = st.sampled_from(KEYS)
places = st.none() | st.integers(0, 9)
ranges = st.tuples(places, places).filter(lambda ends: None in ends or ends[0] <= ends[1])


class Replicas(RuleBasedStateMachine):
    """Every write has a note of its own, so the model needs no version vectors."""

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.sites = []
        self.numbers = itertools.count()
        self.written = {key: set() for key in KEYS}
        self.replaced = set()

    @initialize(count=st.integers(3, 5), shared=st.dictionaries(keys, places))
    def attach(self, count, shared):
        rows = [(key, day, f"dump {key}") for key, day in shared.items()]
        self.sites = [Site(Path(self.folder.name), f"site{number}", rows) for number in range(count)]
        for key, _, note in rows:
            self.written[key].add(note)

    def at(self, number):
        return self.sites[number % len(self.sites)]

    def notes(self, site, key):
        conflict = site.conflicts().get(key)
        return {note for note in conflict or site.rows().get(key, ())[1:] if note}

    @rule(site=sites, key=keys, day=places)
    def put_or_move(self, site, key, day):
        note = f"write {next(self.numbers)}"
        self.replaced |= self.notes(self.at(site), key)
        self.written[key].add(note)
        self.at(site).put(key, day, note)

    @rule(site=sites, key=keys)
    def delete(self, site, key):
        if key in self.at(site).rows():
            self.replaced |= self.notes(self.at(site), key)
            self.at(site).delete(key)

    @rule(site=sites)
    def restart(self, site):
        self.at(site).restart()

    @rule(site=sites, years=st.sampled_from([-50, -1, 1]))
    def skew_clock(self, site, years):
        self.at(site).now = max(0, self.at(site).now + years * 365 * 86_400_000)

    @rule(site=sites, step=st.integers(1, 2), ends=ranges)
    def sync(self, site, step, ends):
        a, b, scope = self.at(site), self.at(site + step), days(*ends)
        outside = {
            key: [(each.entry(key), each.rows().get(key)) for each in (a, b)]
            for key in KEYS
            if not any(
                scope.holds(revision.place) for each in (a, b) for revision in each.entry(key).revisions
            )
        }
        assert a.sync(b, scope).held == 0

        inside = [
            {key: row for key, row in each.rows().items() if scope.holds(int_coordinate(row[0]))}
            for each in (a, b)
        ]
        assert inside[0] == inside[1]
        for key, before in outside.items():
            assert [(each.entry(key), each.rows().get(key)) for each in (a, b)] == before
        again = b.sync(a, scope)
        assert (again.sent, again.received, again.cost.round_trips) == (0, 0, 1)

    def teardown(self):
        try:
            if self.sites:
                self.check_convergence()
        finally:
            for site in self.sites:
                site.replica.close()
            self.folder.cleanup()

    def check_convergence(self):
        hub, *others = self.sites
        for other in others * 2:
            hub.sync(other, EVERYTHING)
        for other in others:
            assert (other.rows(), other.conflicts()) == (hub.rows(), hub.conflicts())
        # What nobody replaced knowingly is still there, and nothing else is.
        for key in KEYS:
            assert self.notes(hub, key) == self.written[key] - self.replaced


TestReplicas = Replicas.TestCase
TestReplicas.settings = settings(max_examples=25, stateful_step_count=30)
