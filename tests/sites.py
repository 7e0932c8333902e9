"""Replicas over real SQLite files, wired together in memory."""

import sqlite3
from collections import deque

import pytest
from msgspec import msgpack

from syncd.replica.axis import int_coordinate
from syncd.replica.ledger import Ledger
from syncd.replica.ranges import EVERYTHING, Range
from syncd.replica.replica import Replica
from syncd.replica.state_file import CONFLICT
from syncd.sources import open_source
from syncd.sources.settings import SourceSettings
from syncd.wire.exchange import Exchange
from syncd.wire.plan import Plan
from syncd.wire.responder import Responder

ITEMS = "CREATE TABLE items (id INTEGER PRIMARY KEY, day INTEGER, note TEXT)"
PICKY = ITEMS.replace("note TEXT", "note TEXT CHECK (note != 'bad')")
ROWS = [(key, key, f"note {key}") for key in range(50)]


def days(low=None, high=None):
    return Range(*(None if end is None else int_coordinate(end) for end in (low, high)))


def run(steps, answer):
    """Drives an initiator against a function from request to reply."""
    replies, reply = deque(), None
    try:
        while True:
            request = steps.send(reply)
            reply = replies.popleft() if request is None else replies.append(answer(request))
    except StopIteration as stop:
        return stop.value


class Items:
    """An application's database."""

    def __init__(self, folder, name, rows=(), schema=None):
        self.name = name
        self.path = folder / f"{name}.db"
        self.sql(script=schema or ITEMS)
        self.put_all(rows)

    def sql(self, statement="", parameters=(), many=None, script=None):
        db = sqlite3.connect(self.path)
        try:
            db.execute("PRAGMA synchronous = OFF")
            with db:
                if script:
                    return db.executescript(script)
                if many is not None:
                    return db.executemany(statement, many)
                return db.execute(statement, parameters).fetchall()
        finally:
            db.close()

    def put_all(self, rows):
        self.sql("INSERT OR REPLACE INTO items (id, day, note) VALUES (?, ?, ?)", many=rows)

    def put(self, *row):
        self.put_all([row])

    def delete(self, key):
        self.sql("DELETE FROM items WHERE id = ?", [key])

    def rows(self):
        return {key: (day, note) for key, day, note in self.sql("SELECT id, day, note FROM items")}


class Site(Items):
    """A database with the replica that watches it."""

    def __init__(self, folder, name, rows=(), schema=None):
        super().__init__(folder, name, rows, schema)
        self.state = folder / f"{name}.state"
        self.now = 1_700_000_000_000
        self.start()

    def start(self):
        ledger = Ledger(self.state)
        settings = SourceSettings(kind="sqlite", location=str(self.path), table="items", axes=("day:int",))
        self.replica = Replica(ledger, open_source(settings, ledger.meta.attachment), self.tick)
        if not ledger.meta.pause:
            self.replica.take_in()

    def restart(self):
        self.replica.close()
        self.start()

    def tick(self):
        self.now += 1
        return self.now

    def entry(self, key):
        self.replica.take_in()
        return self.replica.ledger.entries([msgpack.encode(key)])[0]

    def conflicts(self):
        """For each key in conflict, the note of every revision; None for a deletion."""
        self.replica.take_in()
        store = self.replica.ledger.store
        return {
            msgpack.decode(entry.key): [
                value and msgpack.decode(value)["note"] for value in self.replica.values(entry)
            ]
            for entry in store.by_row(store.flagged(CONFLICT))
        }

    def history(self):
        pasts = self.replica.ledger.store.history(None, 10_000)
        return [
            (msgpack.decode(past.key), msgpack.decode(past.value).get("note"), past.cause) for past in pasts
        ]

    def talk(self, peer, action, scope=EVERYTHING, window=EVERYTHING, through=lambda answer: answer):
        """Runs `action(exchange)` against the peer. Returns the exchange, with the action's `result`."""
        self.replica.take_in()
        responder = Responder(peer.replica, self.name, lambda: window)
        exchange = Exchange(self.replica, "items", peer.name, scope)
        try:
            exchange.result = run(action(exchange), through(responder.answer))
        finally:
            responder.close()
        return exchange

    def sync(self, peer, scope=EVERYTHING, direction="both", **options):
        return self.talk(peer, lambda exchange: exchange.sync(direction), scope, **options)

    def diff(self, peer, scope=EVERYTHING, **options):
        """The keys only here, only there, and changed."""
        plan = Plan()
        self.talk(peer, lambda exchange: exchange.diff(plan), scope, **options)
        return tuple(
            sorted(map(msgpack.decode, keys)) for keys in (plan.only_local, plan.only_peer, plan.changed)
        )


@pytest.fixture
def site(tmp_path):
    made = []

    def make(rows=(), schema=ITEMS):
        made.append(Site(tmp_path, "abcdef"[len(made)], rows, schema))
        return made[-1]

    yield make
    for each in made:
        each.replica.close()
