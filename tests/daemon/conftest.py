import logging

import pytest

from tests.daemon.local import LocalNodes


@pytest.fixture
async def nodes(tmp_path, caplog):
    made = LocalNodes(tmp_path)
    yield made
    for node in reversed(made.running):
        await node.__aexit__()
    records = caplog.get_records("call") + caplog.get_records("teardown")
    assert [record.getMessage() for record in records if record.levelno >= logging.ERROR] == []
