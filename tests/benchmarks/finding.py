"""What it costs to find a difference: the real exchange between two replicas, wired in memory."""

import random
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime
from statistics import mean, median

from msgspec import msgpack

from syncd.replica.ledger import Ledger
from syncd.replica.ranges import EVERYTHING, parse_range
from syncd.replica.replica import Replica
from syncd.sources import open_source
from syncd.sources.settings import SourceSettings
from syncd.wire.conversation import Cost
from syncd.wire.exchange import Exchange
from syncd.wire.plan import Plan
from syncd.wire.responder import Responder
from tests.benchmarks.kit.cache import scratch
from tests.benchmarks.kit.figures import Figure
from tests.benchmarks.kit.orders import AXIS, HALF, RECORDS, amend, database, keys_in_half, make_orders
from tests.sites import run

RUNS = {1: 100, 10: 200, 100: 200, 1_000: 100, 10_000: 15, 100_000: 4}
"""For each number of differing elements."""
TIMED_UP_TO = 1_000
TIMED_RUNS = 40


class Watched(Exchange):
    """Notes what was peeled and when, which is the moment that finding ends."""

    def _look(self, plan, difference, gap):
        self.found_at = time.process_time()
        self.elements = len(difference.ours.ids) + len(difference.theirs)
        return super()._look(plan, difference, gap)


@dataclass(frozen=True)
class Trial:
    cost: Cost
    find_seconds: float
    diff_seconds: float


class Pair:
    """Two copies of the orders, attached separately. They are equal between trials."""

    def __init__(self, stack, count):
        folder = stack.enter_context(scratch())
        self.paths = [make_orders(folder / f"{name}.db", count) for name in "ab"]
        self.replicas = [stack.enter_context(closing(attach(path))) for path in self.paths]
        self.scope = parse_range(self.replicas[0].ledger.schema.axes[0], *HALF, datetime.now(UTC))
        self.keys = keys_in_half(self.paths[0])
        self.chance = random.Random(count)

    def talk(self, action):
        exchange = Watched(self.replicas[0], "orders", "b", self.scope)
        with closing(Responder(self.replicas[1], "a", lambda: EVERYTHING)) as responder:
            return exchange, run(action(exchange), responder.answer)

    def plant(self, elements):
        """A changed row is two elements and a new row is one. Returns the keys of both."""
        changed, new = self.chance.sample(self.keys, elements // 2), []
        for side, path in enumerate(self.paths):
            amend(path, changed[side::2])
        if elements % 2:
            with database(self.chance.choice(self.paths)) as db:
                copy = (
                    "INSERT INTO orders (placed, customer) SELECT placed, customer FROM orders WHERE id = ?"
                )
                new.append(db.execute(copy, [self.chance.choice(self.keys)]).lastrowid)
        for replica in self.replicas:
            replica.take_in()
        return sorted(changed), new

    def trial(self, elements):
        changed, new = self.plant(elements)
        began = time.process_time()
        plan = Plan()
        exchange, _ = self.talk(lambda each: each.diff(plan))
        trial = Trial(exchange.cost, exchange.found_at - began, time.process_time() - began)
        assert exchange.elements == elements
        assert sorted(map(msgpack.decode, plan.changed)) == changed
        assert list(map(msgpack.decode, plan.only_local + plan.only_peer)) == new
        self.talk(Exchange.sync)
        return trial


def attach(path):
    ledger = Ledger(path.with_suffix(".state"))
    settings = SourceSettings(kind="sqlite", location=str(path), table="orders", axes=(AXIS,))
    replica = Replica(ledger, open_source(settings, ledger.meta.attachment), lambda: time.time_ns() // 10**6)
    replica.take_in()
    ledger.index.warm()
    return replica


def measure():
    with ExitStack() as stack:
        large, small = Pair(stack, RECORDS), Pair(stack, RECORDS // 10)
        yield Figure(f"records in the range, of {RECORDS:,}", len(large.keys))
        yield from check(large)
        trips = []
        for elements, runs in RUNS.items():
            if elements > len(large.keys):
                break
            trials, smaller = [], []
            # The two sizes take turns, so that a busy machine slows both alike.
            for turn in range(runs):
                trials.append(large.trial(elements))
                if elements <= TIMED_UP_TO and turn < TIMED_RUNS:
                    smaller.append(small.trial(elements))
            trips += [trial.cost.find_round_trips for trial in trials]
            yield from summarise(elements, trials, smaller)
        yield Figure(f"found in one round trip, of {len(trips)} runs", share(trips, 1), "%", at_least=90)
        yield Figure("found in at most two", share(trips, 2), "%", at_least=99)


def check(pair):
    exchange, equal = pair.talk(Exchange.check)
    assert equal
    cost = exchange.cost
    yield Figure("check of an equal range: bytes", cost.sketch_bytes + cost.record_bytes, "B", at_most=250)
    yield Figure("check of an equal range: round trips", cost.round_trips, at_most=1)


def summarise(elements, trials, smaller):
    at, costs = f"d = {elements:,}:", [trial.cost for trial in trials]
    sketch, trips = mean(cost.sketch_bytes for cost in costs), [cost.find_round_trips for cost in costs]
    yield Figure(f"{at} finding, mean of {len(trials)} runs", sketch, "B", at_most=1500 + 20 * elements)
    yield Figure(f"{at} found in one round trip", share(trips, 1), "%")
    yield Figure(f"{at} found in at most two", share(trips, 2), "%")
    yield Figure(f"{at} finding, median CPU", 1000 * median(trial.find_seconds for trial in trials), "ms")
    if smaller:
        times = [median(trial.find_seconds for trial in each) for each in (trials[: len(smaller)], smaller)]
        yield Figure(f"{at} finding, against a tenth of the records", times[0] / times[1], "×", at_most=1.5)
    yield Figure(f"{at} whole diff, mean", sketch + mean(cost.record_bytes for cost in costs), "B")
    yield Figure(f"{at} whole diff, mean round trips", mean(cost.round_trips for cost in costs))
    yield Figure(f"{at} whole diff, median CPU", 1000 * median(trial.diff_seconds for trial in trials), "ms")


def share(trips, most):
    return 100 * mean(each <= most for each in trips)
