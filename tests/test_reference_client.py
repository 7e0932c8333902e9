"""protocol/client.py against a real daemon."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from protocol import client
from tests.nodes import Cluster
from tests.sites import Items

ROWS = {key: {"id": key, "day": key - 100, "note": f"nöte {key}"} for key in range(4000)}
SCHEMA = {
    "kind": "table",
    "key": ["id"],
    "axes": [{"name": "day", "type": "int"}],
    "columns": ["day", "note"],
}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("reference")) as cluster:
        daemon, caller = cluster.node("daemon").start(), cluster.node("caller")
        items = Items(cluster.folder, "shop", [tuple(row.values()) for row in ROWS.values()])
        daemon.call("peer-add", name="caller", id=caller.id)
        source = {"kind": "sqlite", "location": str(items.path), "table": "items", "axes": ["day"]}
        daemon.call("add", name="items", **source, every="manual", peers=["caller"])
        pem = caller.home.identity.read_text()
        certificate = cluster.folder / "certificate.pem"
        end = "-----END CERTIFICATE-----\n"
        certificate.write_text(pem[pem.index("-----BEGIN CERT") : pem.index(end)] + end)
        yield {
            "certificate": str(certificate),
            "key": str(caller.home.identity),
            "address": daemon.address,
            "id": daemon.id,
            "collection": "items",
            "schema": SCHEMA,
            "low": -50,
            "high": 3000,
            "rows": list(ROWS.values()),
        }


@pytest.fixture
def asked(monkeypatch):
    requests, ask = [], client.Channel.ask

    def note(channel, name, **fields):
        requests.append("exact" if fields.get("exact") else name)
        return ask(channel, name, **fields)

    monkeypatch.setattr(client.Channel, "ask", note)
    return requests


def without(keys):
    return [row for key, row in ROWS.items() if key not in keys]


def test_the_script_prints_the_planted_difference_and_needs_no_syncd(job, tmp_path):
    rows = [
        *without({7, 60, 70, 80, 3500}),
        ROWS[70] | {"note": None},
        ROWS[80] | {"day": 9000},
        {"id": 5000, "day": -50, "note": "new"},
        {"id": 5001, "day": 3000, "note": "outside"},
    ]
    (tmp_path / "job.json").write_text(json.dumps(job | {"rows": rows}))
    command = [sys.executable, "-X", "importtime", Path(client.__file__), tmp_path / "job.json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.stdout.splitlines() == ["there 60", "changed 70", "changed 80", "here 5000"], done.stderr[
        -2000:
    ]
    assert "syncd" not in done.stderr


async def test_equal_ranges_take_one_request(job, asked):
    assert (await client.diff(job), asked) == ([], ["open"])


async def test_too_low_an_estimate_is_mended_by_further_cells(job, asked, monkeypatch):
    changed = range(100, 200)
    rows = [*without(changed), *(ROWS[key] | {"note": "other"} for key in changed)]
    hashes = [
        client.xxhash.xxh3_128_intdigest(client.digest_of(ROWS[key], SCHEMA)) for key in range(52, 3100)
    ]
    nearly_theirs = client.estimator([each & client.MASK for each in hashes])
    monkeypatch.setattr(client, "estimator", lambda mine: nearly_theirs)
    assert await client.diff(job | {"rows": rows}) == [f"changed {key}" for key in changed]
    assert set(asked) == {"open", "more", "look"}


async def test_a_client_with_no_rows_lists_the_whole_range(job):
    assert await client.diff(job | {"rows": []}) == [f"there {key}" for key in range(50, 3100)]


async def test_a_wrong_peel_is_caught_by_the_fingerprints(job, asked, monkeypatch):
    monkeypatch.setattr(client, "peel", lambda theirs, mine: {})
    assert await client.diff(job | {"rows": without({60})}) == ["there 60"]
    assert asked == ["open", "exact", "look"]


async def test_another_daemon_or_another_schema_is_an_error(job):
    with pytest.raises(client.aiohttp.ServerFingerprintMismatch):
        await client.diff(job | {"id": "00" * 32})
    with pytest.raises(client.ExchangeError, match="mismatch"):
        await client.diff(job | {"schema": SCHEMA | {"columns": ["day"]}})
