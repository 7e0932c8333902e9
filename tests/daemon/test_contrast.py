import random
from collections import Counter

import pytest

from syncd.errors import SyncdError
from syncd.wire import messages
from tests.daemon.local import command
from tests.daemon.shops import share, shop


def readings(seed):
    chance = random.Random(seed)
    return [(key, key % 4, f"value {chance.randrange(300)}") for key in range(2000)]


def counted(rows, day):
    return Counter(note for _, on, note in rows if on == day)


async def compare(node, left, right, columns=("NOTE",), **options):
    return await command(
        node,
        "compare",
        left={"name": "items", **left},
        right={"name": "items", **right},
        columns=columns,
        **options,
    )


@pytest.mark.parametrize(("peer", "part"), [(None, 10**6), ("b", 10**6), ("b", 100)])
async def test_two_days_differ_by_exactly_their_surplus_rows(nodes, peer, part, monkeypatch):
    monkeypatch.setattr(messages, "PART_ELEMENTS", part)
    a, b = await shop(nodes, "a", readings(1)), await shop(nodes, "b", readings(2))
    await share(a, b)
    result = await compare(a.node, {"at": "1"}, {"at": "2", "peer": peer})
    left, right = counted(readings(1), 1), counted(readings(2 if peer else 1), 2)
    for field, surplus in (("only_left", left - right), ("only_right", right - left)):
        assert {each["values"]["NOTE"]: each["count"] for each in result[field]} == surplus
        assert 2 in surplus.values()


async def test_bytes_follow_the_difference_whatever_the_keys(nodes):
    a = await shop(nodes, "a", readings(1))
    b = await shop(
        nodes, "b", [(key + 5000, day, note) for key, day, note in readings(1)] + [(1, 0, "extra")]
    )
    await share(a, b)
    result = await compare(a.node, {}, {"peer": "b"}, ["day", "note"])
    assert (result["only_left"], result["only_right"]) == (
        [],
        [{"values": {"day": 0, "note": "extra"}, "count": 1}],
    )
    assert result["sketch_bytes"] + result["record_bytes"] < 1600
    assert (await compare(a.node, {}, {"peer": "b"}, max=0))["too_many"]


async def test_what_cannot_be_compared_is_refused_with_the_cause(nodes):
    a, b = await shop(nodes, "a"), await shop(nodes, "b", mode="receive-only")
    await share(a, b)
    for right, columns, cause in [
        ({}, ["note"], "both sides are the same"),
        ({"at": "1"}, ["nope"], 'no column "nope"'),
        ({"peer": "b"}, ["note"], "receive-only"),
    ]:
        with pytest.raises(SyncdError, match=cause):
            await compare(a.node, {}, right, columns)
