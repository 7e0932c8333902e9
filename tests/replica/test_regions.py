import json
import random
from datetime import UTC, datetime
from pathlib import Path

import pytest
from msgspec import msgpack

from syncd.errors import SyncdError
from syncd.replica.area import Area
from syncd.replica.axis import COORDINATE, Axis
from syncd.replica.elements import ElementIndex
from syncd.replica.ranges import EVERYTHING, NOTHING, Range
from syncd.replica.regions import parse_region
from syncd.replica.source import Schema
from syncd.sources.records.shape import Shape
from syncd.wire import messages as m
from syncd.wire.codec import decode_reply, encode
from syncd.wire.responder import Responder
from tests.sites import Site

AXES = (Axis("x", "int"), Axis("y", "float"), Axis("t", "time"))
NOW = datetime(2024, 3, 1, tzinfo=UTC)
VECTORS = json.loads((Path(__file__).parents[2] / "protocol/vectors/regions.json").read_text())


def place(point, types=("int", "float", "time")):
    return b"".join(COORDINATE[kind](value) for kind, value in zip(types, point, strict=True))


def region(*box, polygon=None):
    return parse_region(AXES, box, polygon, NOW)


def test_views_and_single_places_agree_with_brute_force():
    rng, index = random.Random(1), ElementIndex(Schema("table", ("id",), AXES))
    points = [(rng.randint(-9, 9), rng.randint(-18, 18) / 2, rng.randrange(9)) for _ in range(3000)]
    points.append((0, float("inf"), 0))
    elements = [(place(point), rng.randbytes(16), row) for row, point in enumerate(points)]
    index.change([], [*elements, (None, rng.randbytes(16), 9999)])
    index.change(elements[:500], [])
    diamond = region(polygon="-6,0 0, 6; 6,0;0,-6")
    for scope, inside in (
        (region("X=-3..4", "y=-2.5..", "y = ..0.5"), lambda x, y, t: -3 <= x < 4 and -2.5 <= y < 0.5),
        (region("t=..1970-01-01T00:00:04Z"), lambda x, y, t: t < 4),
        (diamond, lambda x, y, t: abs(x) + abs(y) <= 6),
        (
            diamond.overlap(region("y=1..", polygon="-20,-20 20,20 -20,20")),
            lambda x, y, t: abs(x) + abs(y) <= 6 and y >= max(x, 1),
        ),
        (region("y=1..2", "y=3..4"), lambda *_: False),
        (diamond.overlap(NOTHING), lambda *_: False),
    ):
        expected = [row for row in range(500, len(points)) if inside(*points[row])]
        with index.view(scope) as view:
            assert sorted(row for chunk in view.chunks() for row in chunk.refs.tolist()) == expected
        assert [row for where, _, row in elements[500:] if scope.holds(where)] == expected
        assert index.admits(scope) and not scope.holds(None)
    assert region("y=..").whole and region() == EVERYTHING


@pytest.mark.parametrize("case", VECTORS, ids=lambda case: case["about"])
def test_vectors_hold(case):
    scope = msgpack.decode(bytes.fromhex(case["range"]), type=Range)
    assert msgpack.encode(scope).hex() == case["range"]
    points = case["inside"] + case["outside"]
    assert [point for point in points if scope.holds(place(point, case["types"]))] == case["inside"]


@pytest.mark.parametrize(
    ("box", "polygon", "words"),
    [
        (["z=1..2"], None, "one of x, y, t"),
        (["y=1"], None, "two dots"),
        (["y=1...5"], None, "two dots"),
        (["y=2..1"], None, "reversed"),
        (["y=nan.."], None, "a number"),
        ([], "", "3 to 256"),
        ([], "0,0 1,1 " * 200, "3 to 256"),
        ([], "0,0 1,1 2,2", "no area"),
        ([], "0,0 4,0 1,1 0,4", "not convex"),
        ([], "0,0 1,0 0,inf", "infinite"),
        ([], "0,0,0 1,0,0 0,1,0", "each as x,y"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_region_is_explained(box, polygon, words):
    with pytest.raises(SyncdError, match=words):
        region(*box, polygon=polygon)


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        (["a", "b:text"], "is text"),
        (["a..b", "c"], "a span"),
        (["a", "A"], "twice"),
        ("abcdefghi", "at most 8"),
    ],
)
def test_axes_that_cannot_go_together_are_refused(axes, words):
    with pytest.raises(SyncdError, match=words):
        Shape(["id"], axes)


def test_shape_that_does_not_fit_the_axes_is_answered_with_a_failure(tmp_path):
    replica = Site(tmp_path, "a").replica
    triangle = Area(("int", "int"), ((0, 0), (1, 0), (0, 1)))
    for scope in (Range(others=((bytes(8), None),)), Range(polygons=(triangle,))):
        request = m.Check("items", m.schema_hash(replica.ledger.schema), scope)
        reply = decode_reply(Responder(replica, "b", lambda: EVERYTHING).answer(encode(request)))
        assert isinstance(reply, m.Failure) and "does not fit" in reply.message
    replica.close()

    index = ElementIndex(Schema("table", ("id",), AXES))
    assert not index.admits(Range(polygons=(triangle,)))
    assert not index.admits(Range(others=((b"short", None),)))
    with pytest.raises(SyncdError, match="NaN"):
        index.admits(Range(polygons=(Area(("int", "float"), ((0, 0), (1, 0), (0, float("nan")))),)))
