"""Finding a difference beside negentropy: the same planted rows, through the same kind of slow link."""

import hashlib
import json
import math
import os
import socket
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median
from threading import Thread

from msgspec import msgpack

from syncd.replica.ranges import EVERYTHING
from syncd.wire.exchange import Exchange
from syncd.wire.plan import Plan
from syncd.wire.responder import Responder
from tests.benchmarks.finding import Pair, Watched
from tests.benchmarks.kit.cache import cached
from tests.benchmarks.kit.figures import Figure
from tests.benchmarks.kit.orders import RECORDS, database
from tests.sites import run

PACKAGE = "@nostr-dev-kit/sync@1.0.0"
CHART = Path(__file__).parents[2] / "docs/cost.svg"
ROUND_TRIP = 0.1
RUNS = {1: 1, 10: 1, 100: 2, 1_000: 4, 10_000: 2}
"""For each number of differing elements."""
SCATTERED, AT_THE_END = "scattered", "at the end"
THERE, HERE = "peer ahead", "peer behind"
"""At the end too, but with every new row on one side, which matters to negentropy."""
CASES = {SCATTERED: RUNS, AT_THE_END: RUNS, THERE: {1_000: 4}, HERE: {1_000: 2}}
FEWER_BYTES = {(SCATTERED, 1_000): 70, (AT_THE_END, 1_000): 1.8, (THERE, 1_000): 1.8}


@dataclass(frozen=True)
class Trial:
    bytes: float
    round_trips: float
    cpu: float
    seconds: float


def send(end, message):
    end.sendall(len(message).to_bytes(4, "big") + message)


def receive(end):
    """Empty once the other end has closed."""
    length = int.from_bytes(end.recv(4, socket.MSG_WAITALL), "big")
    return end.recv(length, socket.MSG_WAITALL) if length else b""


class Link:
    """A loopback relay that counts and delays each frame. The initiator connects first."""

    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.address = self.listener.getsockname()
        self.delay, self.bytes, self.frames = ROUND_TRIP / 2, 0, 0
        Thread(target=self._relay, daemon=True).start()

    def _relay(self):
        with self.listener, self.listener.accept()[0] as source, self.listener.accept()[0] as target:
            for end in (source, target):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while message := receive(source):
                self.bytes, self.frames = self.bytes + 4 + len(message), self.frames + 1
                time.sleep(self.delay)
                send(target, message)
                source, target = target, source


class Linked(Watched):
    """Reads the link's counts at the moment that finding ends."""

    def start(self, link, plan):
        self.link, self.began = link, (time.process_time(), time.perf_counter())
        return self.diff(plan)

    def _look(self, plan, difference, gap):
        cpu, seconds = time.process_time() - self.began[0], time.perf_counter() - self.began[1]
        self.trial = Trial(self.link.bytes, self.link.frames / 2, cpu, seconds)
        self.link.delay = 0
        return super()._look(plan, difference, gap)


def find_with_syncd(pair, planted):
    for path, rows, replica in zip(pair.paths, planted, pair.replicas, strict=True):
        with database(path) as db:
            insert = (
                "INSERT INTO orders (id, placed) VALUES (?, strftime('%Y-%m-%dT%H:%M:%SZ', ?, 'unixepoch'))"
            )
            db.executemany(insert, rows)
        replica.take_in()
    link, plan, exchange = Link(), Plan(), Linked(pair.replicas[0], "orders", "b", EVERYTHING)
    with (
        socket.create_connection(link.address) as near,
        socket.create_connection(link.address) as far,
        closing(Responder(pair.replicas[1], "a", lambda: EVERYTHING)) as responder,
    ):
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def answer(request):
            send(near, request)
            send(far, responder.answer(receive(far)))
            return receive(near)

        run(exchange.start(link, plan), answer)
    assert exchange.elements == sum(map(len, planted))
    for found, rows in zip((plan.only_local, plan.only_peer), planted, strict=True):
        assert sorted(map(msgpack.decode, found)) == [key for key, _ in rows]
    pair.talk(Exchange.sync)
    return exchange.trial


@contextmanager
def driver():
    """A function that gives negentropy.cjs an order and returns its answer."""

    def install(path):
        quietly = ["--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"]
        subprocess.run(["npm", "install", "--prefix", path, *quietly, PACKAGE], check=True)

    def ask(**order):
        print(json.dumps(order), file=node.stdin, flush=True)
        return json.loads(node.stdout.readline())

    modules = cached("npm-" + PACKAGE.replace("/", "-"), install) / "node_modules"
    command, pipe = ["node", Path(__file__).with_suffix(".cjs")], subprocess.PIPE
    environment = {**os.environ, "NODE_PATH": str(modules)}
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as node:
        yield ask


def find_with_negentropy(ask, planted):
    for side, rows in enumerate(planted):
        ask(rows=rows, sides=[side])
    link = Link()
    result = ask(port=link.address[1])
    for side, rows in enumerate(planted):
        ids = [hashlib.sha256(str(key).encode()).hexdigest() for key, _ in rows]
        assert sorted(result["found"][side]) == sorted(ids)
        ask(rows=rows, sides=[1 - side])
    return Trial(link.bytes, link.frames / 2, result["cpu"], result["seconds"])


def measure():
    with ExitStack() as stack:
        ask, pair = stack.enter_context(driver()), Pair(stack, RECORDS)
        pair.scope = EVERYTHING
        with database(pair.paths[0]) as db:
            rows = db.execute("SELECT id, 0 + strftime('%s', placed) FROM orders ORDER BY placed").fetchall()
        ask(rows=rows, sides=[0, 1])
        first, last, key = rows[0][1], rows[-1][1], RECORDS
        del rows

        def trial(place, elements):
            nonlocal last, key
            planted = [], []
            for turn in range(elements):
                key, last = key + 1, last + (place != SCATTERED)
                seconds = pair.chance.randrange(first, last) if place == SCATTERED else last
                planted[{HERE: 0, THERE: 1}.get(place, turn % 2)].append((key, seconds))
            return find_with_syncd(pair, planted), find_with_negentropy(ask, planted)

        trial(SCATTERED, 1_000)  # warms both
        curves = {}
        for place, sizes in CASES.items():
            for elements, runs in sizes.items():
                ours, theirs = map(typical, zip(*(trial(place, elements) for _ in range(runs)), strict=True))
                yield from compare(place, elements, ours, theirs)
                for name, each in (("syncd", ours), ("negentropy", theirs)):
                    curves.setdefault((name, place), []).append((elements, each.bytes))
    if RECORDS == 10**6:
        CHART.write_text(chart(curves), encoding="utf-8")


def typical(trials):
    return Trial(
        mean(each.bytes for each in trials),
        mean(each.round_trips for each in trials),
        median(each.cpu for each in trials),
        median(each.seconds for each in trials),
    )


def compare(place, elements, ours, theirs):
    at = f"d = {elements:,}, {place}:"
    for name, each in (("syncd", ours), ("negentropy", theirs)):
        yield Figure(f"{at} {name}, bytes", each.bytes, "B")
        yield Figure(f"{at} {name}, round trips", each.round_trips)
        yield Figure(f"{at} {name}, CPU", 1000 * each.cpu, "ms")
        yield Figure(f"{at} {name}, time", 1000 * each.seconds, "ms")
    less_cpu, faster = (10, 2.5) if place == SCATTERED and elements >= 100 else (None, None)
    yield Figure(
        f"{at} fewer bytes", theirs.bytes / ours.bytes, "×", at_least=FEWER_BYTES.get((place, elements))
    )
    yield Figure(f"{at} less CPU", theirs.cpu / ours.cpu, "×", at_least=less_cpu)
    yield Figure(f"{at} faster", theirs.seconds / ours.seconds, "×", at_least=faster)


def chart(curves):
    """Log-log, on no background, in mid tones that read on a light page and on a dark one."""

    def x(elements):
        return round(70 + 115 * math.log10(elements))

    def y(size):
        return round(350 - 60 * (math.log10(size) - 2))

    parts = [
        f'<text x="20" y="24" font-size="15">Bytes to find a difference among {RECORDS:,} records</text>'
    ]
    for power, label in enumerate(("100 B", "1 kB", "10 kB", "100 kB", "1 MB", "10 MB"), 2):
        parts.append(f'<path d="M70 {y(10**power)}H530" stroke="#888" opacity=".3"/>')
        parts.append(f'<text x="62" y="{y(10**power) + 4}" text-anchor="end">{label}</text>')
    parts += [f'<text x="{x(each)}" y="370" text-anchor="middle">{each:,}</text>' for each in RUNS]
    parts.append('<text x="300" y="392" text-anchor="middle">Differing elements</text>')
    above, curves = 0, {name: points for name, points in curves.items() if len(points) > 1}
    for (name, place), points in sorted(curves.items(), key=lambda curve: -curve[1][-1][1]):
        colour, dashes = "#2b7de0" if name == "syncd" else "#cc5f14", "none" if place == SCATTERED else "6 4"
        line = " ".join(f"{x(elements)},{y(size)}" for elements, size in points)
        style = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
        parts.append(f'<polyline points="{line}" {style}/>')
        parts += [f'<circle cx="{x(at)}" cy="{y(size)}" r="3" fill="{colour}"/>' for at, size in points]
        above = max(y(points[-1][1]), above + 16)  # labels must not overlap
        parts.append(f'<path d="M542 {above}h18" {style}/>')
        parts.append(f'<text x="566" y="{above + 4}" fill="{colour}">{name}, {place}</text>')
    frame = 'xmlns="http://www.w3.org/2000/svg" width="730" height="404" viewBox="0 0 730 404"'
    return "\n".join(
        [f'<svg {frame} font-family="sans-serif" font-size="13" fill="#7a7f87">', *parts, "</svg>\n"]
    )
