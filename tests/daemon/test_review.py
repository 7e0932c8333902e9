import pytest

from syncd.errors import SyncdError
from tests.daemon.shops import share, shop


@pytest.fixture
async def clashing(nodes):
    a, b = [await shop(nodes, name, [(key, 1, name) for key in range(1, 6)]) for name in "ab"]
    await share(a, b)
    assert (await a.do("sync"))["conflicts"] == 5
    return a, b


async def test_conflicts_can_be_limited_or_asked_for_by_key(clashing):
    a, _ = clashing
    for arguments, listed, total in (({}, 5, 5), ({"limit": 2}, 2, 5), ({"key": 9}, 0, 0)):
        found = await a.do("conflicts", **arguments)
        assert (len(found["conflicts"]), found["total"]) == (listed, total)
    for key in (4, "4"):
        assert [each["key"] for each in (await a.do("conflicts", key=key))["conflicts"]] == [4]


async def test_a_conflict_that_changed_since_it_was_listed_is_left_alone(clashing):
    a, b = clashing
    (seen,) = (await a.do("conflicts", key=1))["conflicts"]
    a.put(1, 1, "newer here")
    b.put(1, 1, "newer there")
    await a.do("sync")
    with pytest.raises(SyncdError, match="changed meanwhile"):
        await a.do("resolve", key=1, keep=2, tag=seen["tag"])

    (now,) = (await a.do("conflicts", key=1))["conflicts"]
    assert await a.do("resolve", key=1, keep=2, tag=now["tag"]) == {"resolved": 1}
    assert a.rows()[1] == (1, now["revisions"][1]["value"]["note"])


async def test_all_conflicts_are_resolved_only_when_that_is_asked_for(clashing):
    a, _ = clashing
    for arguments in ({}, {"key": None}, {"all": True, "keep": 2}, {"all": True, "key": 1}):
        with pytest.raises(SyncdError, match="--all alone"):
            await a.do("resolve", **arguments)
    assert await a.do("resolve", all=True) == {"resolved": 5}
