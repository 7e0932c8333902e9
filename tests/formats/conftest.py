import shutil
from pathlib import Path

import pytest

from tests.nodes import ProcessNode
from tests.postgres import run_sql

V1 = Path(__file__).with_name("v1")


def open_copy(cluster, name):
    shutil.copytree(V1 / name, cluster.folder / name)
    for path in (cluster.folder / name, *(cluster.folder / name).rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)  # git keeps no permissions
    cluster.nodes.append(ProcessNode(cluster.folder, name))
    return cluster.nodes[-1]


@pytest.fixture
def old(cluster):
    """A node in a copy of the first format's home."""
    return open_copy(cluster, "home")


@pytest.fixture
def old_postgres(cluster, postgres):
    """The same for the PostgreSQL fixture, with the `dsn` of its restored dump."""
    node = open_copy(cluster, "postgres")
    node.dsn = postgres.database()
    run_sql(node.dsn, (V1 / "postgres/dump.sql").read_text())
    node.home.config.write_text(node.home.config.read_text().replace("dbname=shop", node.dsn))
    return node
