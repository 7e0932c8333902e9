"""What users type or paste: bounds, boxes, polygons and invites."""

import base64
import hashlib
from contextlib import suppress
from datetime import UTC, datetime

from hypothesis import given
from hypothesis import strategies as st
from msgspec import msgpack

from syncd.daemon.invites import Token, read_token, write_token
from syncd.errors import SyncdError
from syncd.replica.axis import AXIS_TYPES, Axis, show_coordinate
from syncd.replica.ranges import Range, parse_bound
from syncd.replica.regions import parse_region
from tests.fuzz.mutations import byte_damage, fuzz, msgpack_damage

NOW = datetime(2024, 2, 29, tzinfo=UTC)
TOKEN = Token(bytes(range(32)), bytes(16), ("127.0.0.1:7000",))
VALID = [
    *("0", "-7", "2.5", "1e308", "-1e308", "5e-324", "inf", "nan", "9223372036854775807", "٣", ""),
    *("now", "today", "-30d", "+999999999y", "-24290mo", "2024", "2024-W09-4", "2024-03-01 24:00+01:00"),
    *("0001-01-01T00:00+23:59", "9999-12-31T23:59:60"),
]


def mistyped(damage, text):
    """Bytes that are not UTF-8 reach a program's arguments as surrogates."""
    return damage(text.encode()).decode(errors="surrogateescape")


valid = st.sampled_from(VALID)
bounds = valid | st.builds(mistyped, byte_damage, valid) | st.text(st.characters(), max_size=8)
numbers = st.sampled_from(VALID[:9]) | valid
types = st.sampled_from(AXIS_TYPES)


@fuzz(5)
@given(types, bounds)
def test_a_bound_is_refused_or_reads_back_as_shown(kind, text):
    axis = Axis("x", kind)
    try:
        coordinate = parse_bound(axis, text, NOW)
        shown = show_coordinate(kind, coordinate)
    except SyncdError:
        return
    if kind == "text":
        assert coordinate == text.encode(errors="surrogateescape")
    else:
        assert parse_bound(axis, str(shown), NOW) == coordinate


@fuzz(6)
@given(
    st.sampled_from(["float", "int", "time"]),
    st.lists(st.builds("{}={}..{}".format, st.sampled_from("xyz"), bounds, bounds), max_size=1),
    st.none() | st.lists(st.builds("{},{}".format, numbers, numbers), min_size=3, max_size=4).map(";".join),
    st.none() | byte_damage,
)
def test_a_region_is_refused_or_survives_the_wire(kind, box, polygon, damage):
    if damage:
        polygon = mistyped(damage, "0,0 10,0 10,10 0,10")
    try:
        region = parse_region([Axis("x", kind), Axis("y", "float")], box, polygon, NOW)
    except SyncdError:
        return
    received = msgpack.decode(msgpack.encode(region), type=Range)
    assert received == region
    for place in (bytes(16), b"\x80" * 16, b"\xff" * 16):
        assert received.holds(place) == region.holds(place)


@fuzz(4)
@given(byte_damage)
def test_a_mistyped_invite_is_refused_or_is_the_same_invite(damage):
    with suppress(SyncdError):
        assert read_token(mistyped(damage, write_token(TOKEN))) == TOKEN


@fuzz(4)
@given(msgpack_damage)
def test_a_made_up_invite_with_a_right_checksum_is_refused_or_well_formed(damage):
    body = damage(msgpack.encode(TOKEN))
    digits = base64.b32encode(body + hashlib.sha256(body).digest()[:4]).decode().rstrip("=")
    try:
        token = read_token(f"syncd1{digits}")
    except SyncdError:
        return
    assert len(token.inviter) == 32 and token.addresses
    assert read_token(write_token(token)) == token
