"""Today's code can take either side of a sync that an earlier version recorded."""

import json

import msgpack
import pytest
import zstandard

from syncd.replica.ranges import EVERYTHING
from syncd.wire.responder import Responder
from tests.formats.conftest import V1
from tests.formats.scene import RANGE, drifted

TURNS = [
    (bytes.fromhex(turn["request"]), bytes.fromhex(turn["reply"]))
    for turn in json.loads((V1 / "transcript.json").read_text())
]
MERGED = {key: (key, f"note {key}") for key in range(300) if key not in (3, 6)} | {
    1: (1, "theirs"),
    2: (2, "given " * 100),
    4: (4, "taken " * 100),
    1000: (5, "new"),
}


@pytest.fixture
def sites(tmp_path):
    made = drifted(tmp_path)
    yield made
    for site in made:
        site.replica.close()


def assert_says_the_same(message, recorded):
    """A later version may add fields, and compress differently."""
    new, old = (
        msgpack.unpackb(zstandard.decompress(data[1:]) if data[0] else data[1:])
        for data in (message, recorded)
    )
    assert {name: new.get(name) for name in old} == old


def test_a_responder_answers_the_old_requests(sites):
    _, site = sites
    responder = Responder(site.replica, "a", lambda: EVERYTHING)
    for request, reply in TURNS:
        assert_says_the_same(responder.answer(request), reply)
    responder.close()
    assert site.rows() == MERGED
    assert sorted(site.conflicts()[1]) == ["ours", "theirs"]


def test_an_initiator_follows_the_old_replies(sites):
    site, unused = sites
    turns = list(TURNS)

    def replay(request):
        recorded, reply = turns.pop(0)
        assert_says_the_same(request, recorded)
        return reply

    site.sync(unused, RANGE, through=lambda _: replay)
    assert not turns
    assert site.rows() == MERGED | {280: (280, "outside")}
    assert sorted(site.conflicts()[1]) == ["ours", "theirs"]
