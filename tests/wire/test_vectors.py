"""protocol/vectors/exchange.json is what the code does, and what a plain msgpack reader sees."""

import json
from pathlib import Path
from typing import get_args

import msgpack
import msgspec
import pytest

from syncd.replica.axis import Axis
from syncd.replica.coverage import Coverage
from syncd.replica.offer import Head, Offer, Want
from syncd.replica.projection import Tally
from syncd.replica.ranges import Range
from syncd.replica.revision import Revision, advanced, joined, merge, tombstone
from syncd.replica.source import Reference, Schema
from syncd.sketch import RangeFilter
from syncd.wire import messages as m
from syncd.wire.codec import decode_reply, decode_request, encode

VECTORS = Path(__file__).parents[2] / "protocol/vectors/exchange.json"
SCHEMA = Schema("table", ("id",), (Axis("day", "int"),), ("day", "note"))
PLACE = bytes.fromhex("8000000000000005")
FIRST = Revision(bytes(range(16)), b"", PLACE, False)
EDIT = Revision(bytes(range(16, 32)), advanced(joined([FIRST]), b"actor--a", 1000), PLACE, False)
DELETION = tombstone(b"\7", advanced(joined([FIRST]), b"actor--b", 2000), PLACE)
OPENING = ("items", m.schema_hash(SCHEMA), Range(PLACE))
FINGERPRINT = bytes(range(24))
OFFER = Offer(b"\7", EDIT.digest, EDIT.version, PLACE, b"\x81\xa3day\5")
REQUESTS = [
    m.Check(*OPENING, window=True),
    m.Open(*OPENING, FINGERPRINT, bytes(512), 1, 2, stream=True),
    m.More(40, 64),
    m.Look(bytes(range(8)), [b"\7"]),
    m.Trade([OFFER], [Want(b"\7", (EDIT.id,))]),
    m.Retry(*OPENING),
    m.Sample(*OPENING, 16),
    m.Drift(*OPENING, [PLACE, bytes.fromhex("8000000000000009")], [FINGERPRINT] * 3),
    m.Collect(*OPENING, ["ab" * 32], [Head(b"\7", (DELETION,))], drop=True),
    m.Locate(*OPENING, FINGERPRINT),
    m.Sum(*OPENING, 0.25),
    m.Sift(*OPENING, "note", 0.25, bytes(range(8))),
    m.Weigh(*OPENING, "note", [0, 7]),
]
REPLIES = [
    m.Checked(Range(PLACE), FINGERPRINT),
    m.Opened(FINGERPRINT, 2, ids=bytes(range(8))),
    m.Cells(bytes(range(12))),
    m.Heads(FINGERPRINT, [Head(b"\7", (EDIT, DELETION))]),
    m.Traded([OFFER], more=True),
    m.Retried(1, [Reference("days", b"\5")]),
    m.Sampled([(PLACE, 3)]),
    m.Drifted([(2, FINGERPRINT, 8, bytes(64))]),
    m.Tallies([Tally(b"\x91\5", 2)]),
    m.Collected([b"\7"]),
    m.Located(FINGERPRINT, Coverage(True, (PLACE, PLACE), ((1, RangeFilter([0], 1, 0.5).to_bytes()),))),
    m.Summed(3, "note", "day", 2, 1500, [('"late"', 1000), (None, 500)], 1, 1),
    m.Sifted(bytes(range(8)), [7], named=False),
    m.Weighed(bytes(range(8)), {7: '"late"'}),
    m.Mismatch(SCHEMA),
    m.Failure("paused"),
]


def plain(message):
    return b"\0" + msgspec.msgpack.encode(message)


def tag(message):
    return msgpack.unpackb(plain(message)[1:], strict_map_key=False)["t"]


def computed():
    revisions = {"first": FIRST, "edit": EDIT, "deletion": DELETION}
    return {
        "schema_hash": m.schema_hash(SCHEMA).hex(),
        "revisions": {
            name: {
                "digest": each.digest.hex(),
                "version": each.version.hex(),
                "hash": each.hash.hex(),
                "id": str(each.id),
            }
            for name, each in revisions.items()
        },
        "merged": [
            name for each in merge(revisions.values()) for name in revisions if revisions[name] == each
        ],
        "messages": {tag(each): plain(each).hex() for each in REQUESTS + REPLIES},
    }


def test_the_vectors_are_what_the_code_computes():
    assert computed() == json.loads(VECTORS.read_text())


def test_every_kind_of_message_has_a_vector():
    assert set(map(type, REQUESTS + REPLIES)) == {*get_args(m.Request), *get_args(m.Reply)}


@pytest.mark.parametrize("message", REQUESTS + REPLIES, ids=lambda message: type(message).__name__)
def test_a_message_is_read_back_plain_or_compressed(message):
    decode = decode_request if message in REQUESTS else decode_reply
    assert decode(plain(message)) == decode(encode(message)) == message
