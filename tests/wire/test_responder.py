import msgpack
import pytest
import zstandard
from msgspec.structs import replace

from syncd.replica.offer import Offer
from syncd.replica.ranges import EVERYTHING, Range
from syncd.wire import messages as m
from syncd.wire.codec import MAX_MESSAGE_BYTES, decode_reply, encode
from syncd.wire.responder import Responder

OFFER = Offer(b"\7", b"d" * 16, b"", bytes(8), b"\x80")


@pytest.fixture
def b(site):
    return site([(1, 1, "one")])


def opening(b, **fields):
    return replace(
        m.Open("items", m.schema_hash(b.replica.ledger.schema), EVERYTHING, bytes(24), bytes(512)), **fields
    )


def last_reply(b, *requests):
    responder = Responder(b.replica, "a", lambda: EVERYTHING)
    replies = [responder.answer(each if isinstance(each, bytes) else encode(each)) for each in requests]
    responder.close()
    return decode_reply(replies[-1])


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (b"", "malformed"),
        (b"\0\xc1", "malformed"),
        (b"\1rubbish", "malformed"),
        (b"\0" + msgpack.packb({"t": "dance"}), "dance"),
        (b"\0\x82\xa1t\xa5retry\xa1x" + b"\x91" * 100_000 + b"\0", "malformed"),
        (b"\1" + zstandard.compress(bytes(MAX_MESSAGE_BYTES + 1)), "limit"),
        (m.More(0, 1 << 40), "limit"),
        (m.Look(b"odd"), "cut short"),
        (m.Trade([replace(OFFER, version=b"short")]), "version"),
        (m.Trade([replace(OFFER, version=b"a" * 8 + b"\xff" * 8)]), "version"),
        (m.Trade([replace(OFFER, place=b"1")]), "place"),
        (m.Trade([replace(OFFER, value=None)]), "wrong digest"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_request_gets_a_failure_and_changes_nothing(b, request_, cause):
    assert cause in last_reply(b, opening(b), request_).message
    assert b.rows() == {1: (1, "one")}
    assert b.entry(7).revisions == ()


def test_a_malformed_opening_gets_a_failure(b):
    assert "before Open" in last_reply(b, m.Trade()).message
    assert "axis" in last_reply(b, opening(b, range=Range(b"1"))).message
    assert "no part" in last_reply(b, opening(b, part=2, parts=2)).message


def test_requests_behind_a_failed_one_are_not_carried_out(b):
    assert isinstance(last_reply(b, opening(b), m.More(5, 5), m.Trade([OFFER])), m.Failure)
    assert 7 not in b.rows()
    assert isinstance(last_reply(b, opening(b), m.Trade([OFFER])), m.Traded)
    assert 7 in b.rows()


def test_unknown_fields_are_ignored(b):
    fields = {"t": "trade", "future": [1, {"x": 2}]}
    assert last_reply(b, opening(b), b"\0" + msgpack.packb(fields)) == m.Traded()
